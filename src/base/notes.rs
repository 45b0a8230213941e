//! How a worker tells the user of something without waiting for anyone to listen.

use crossbeam::channel::Sender;

/// The sending side of a channel of messages for the user.
///
/// The channel has no bound, so sending never blocks. It stays small because each sender gives each message only once.
#[derive(Clone)]
pub struct Notes(pub Sender<String>);

impl Notes {
    pub fn say(&self, note: String) {
        // Sending fails only when the run is over and the receiver has gone, and then the note is of no use.
        let _ = self.0.send(note);
    }
}

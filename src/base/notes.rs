//! How a worker tells the user of something without waiting for anyone to listen.

use crossbeam::channel::Sender;

/// Each teller says each thing only once, so the channel stays small.
#[derive(Clone)]
pub struct Notes(pub Sender<String>);

impl Notes {
    pub fn say(&self, note: String) {
        // Nobody listens once the run is over.
        let _ = self.0.send(note);
    }
}

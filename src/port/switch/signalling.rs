//! The rules by which a switch asks for a backup, grants it, refuses it and gives it back.

use super::message::{Kind, Message};
use super::{Output, Path, RequestState, StopIndex, Switch, Task};
use crate::base::units::Time;
use crate::plan::Side;

/// What the end of a section does of its own accord.
impl Switch {
    pub(super) fn check_light(&mut self, end: StopIndex, since: Time, now: Time) {
        let primary = &mut self.stops[end.0].primary;
        if primary.since != since || primary.has_failed == primary.is_dark {
            return;
        }
        primary.has_failed = primary.is_dark;
        let has_failed = primary.has_failed;
        self.stops[end.0].told_by = None;
        if !has_failed {
            return self.withdraw(end, now);
        }
        let request = self.ask(end, now);
        if self.stops[end.0].resends_for.is_some() {
            self.send_on_primary(end, request);
        }
    }

    /// Takes note of what the peer of `end` has said over the primary, or of its release by either path.
    fn follow_peer(&mut self, end: StopIndex, message: &Message, now: Time) {
        let stop = &mut self.stops[end.0];
        let known = stop.requests[message.asker];
        // The same request may have come sooner over the backup, and so may its release.
        let still_stands = message.serial > known.serial || (message.serial == known.serial && known.stands);
        match message.kind {
            Kind::Request if still_stands && !stop.primary.has_failed => {
                let is_news = stop.told_by.replace(message.serial).is_none();
                if is_news {
                    self.ask(end, now);
                }
            }
            Kind::Release if stop.told_by.take_if(|serial| *serial < message.serial).is_some() => {
                self.withdraw(end, now)
            }
            _ => {}
        }
    }

    pub(super) fn retry(&mut self, end: StopIndex, serial: u64, now: Time) {
        let stop = &self.stops[end.0];
        if stop.end().is_some_and(|side| stop.requests[side].serial == serial) {
            self.ask(end, now);
        }
    }

    fn ask(&mut self, end: StopIndex, now: Time) -> Message {
        let request = self.originate(end, Kind::Request);
        if self.grant(end, &request, now) {
            self.send_until_confirmed(end, request, now);
        } else {
            self.retry_later(end, request.serial, now);
        }
        request
    }

    fn withdraw(&mut self, end: StopIndex, now: Time) {
        let release = self.originate(end, Kind::Release);
        self.send_until_confirmed(end, release, now);

        // The backup may have been cut meanwhile, and the peer must not be left on it.
        self.send_on_primary(end, release);
    }

    fn send_on_primary(&mut self, end: StopIndex, message: Message) {
        let stop = &self.stops[end.0];
        let for_peer = Message { to: stop.peer_place, ..message };
        self.outputs.push(Output::SendOnPrimary(stop.section, message.heading(), for_peer.to_bytes()));
        self.counts.messages += 1;
    }

    /// The next message of `end`, which takes the place of all that it has said before.
    fn originate(&mut self, end: StopIndex, kind: Kind) -> Message {
        let stop = &self.stops[end.0];
        let asker = stop.end().expect("only an end watches a primary");
        let serial = stop.requests[asker].serial + 1;
        let message =
            Message { kind, confirms: false, section: stop.section, asker, serial, to: stop.place, wavelength: None };
        self.drop_request(end, &message);
        message
    }

    fn retry_later(&mut self, end: StopIndex, serial: u64, now: Time) {
        self.put_off(now + self.stops[end.0].retry_after, end, Task::Retry(serial));
    }
}

/// What any stop does with a message.
impl Switch {
    pub(super) fn read(&mut self, stop: StopIndex, message: Message, path: Path, now: Time) {
        let known = self.stops[stop.0].requests[message.asker];
        let is_last = self.stops[stop.0].legs[message.heading()].is_none();
        if message.confirms {
            self.read_confirmation(stop, message);
            return;
        }
        if is_last && (path == Path::Primary || message.kind == Kind::Release) {
            self.follow_peer(stop, &message, now);
        }
        match message.kind {
            Kind::Request if message.serial > known.serial && path == Path::Backup => {
                if !self.grant(stop, &message, now) {
                    self.send(stop, Message { kind: Kind::Refusal, ..message });
                    return;
                }
                self.listen(stop, &message);
                if !is_last {
                    self.send_until_confirmed(stop, message, now);
                }
            }
            Kind::Release if message.serial > known.serial => {
                self.drop_request(stop, &message);
                if !is_last {
                    self.send_until_confirmed(stop, message, now);
                }
            }
            Kind::Refusal if message.serial == known.serial && known.stands => {
                self.drop_request(stop, &message);
                if is_last {
                    self.retry_later(stop, message.serial, now);
                } else {
                    self.send_until_confirmed(stop, message, now);
                }
            }
            // It is a repeat, or has been overtaken. Its sender still needs to hear that it came.
            _ => {}
        }
        if path == Path::Backup {
            self.send(stop, Message { confirms: true, ..message });
        }
    }

    fn read_confirmation(&mut self, stop: StopIndex, confirmation: Message) {
        let unconfirmed = &mut self.stops[stop.0].requests[confirmation.asker].unconfirmed;
        let confirmed =
            unconfirmed.take_if(|sent| sent.kind == confirmation.kind && sent.serial == confirmation.serial);
        if confirmed.is_some_and(|sent| sent.kind == Kind::Request) {
            self.listen(stop, &confirmation);
        }
    }

    /// A stop that is joined beforehand notes who holds its wavelengths, and stops only a request that it must refuse.
    pub(super) fn let_through(&mut self, stop: StopIndex, message: Message, now: Time) {
        let known = self.stops[stop.0].requests[message.asker];
        if !message.confirms && message.serial >= known.serial {
            if message.kind != Kind::Request {
                self.drop_request(stop, &message);
            } else if !self.grant(stop, &message, now) {
                self.send(stop, Message { kind: Kind::Refusal, ..message });
                return;
            }
        }
        self.pass_on(stop, message);
    }

    pub(super) fn repeat(&mut self, stop: StopIndex, message: Message, now: Time) {
        if self.stops[stop.0].requests[message.asker].unconfirmed == Some(message) {
            self.send_until_confirmed(stop, message, now);
        }
    }

    /// Lets `request` stand, and starts to switch unless it has already. Returns `false` if a wavelength is taken.
    fn grant(&mut self, stop: StopIndex, request: &Message, now: Time) -> bool {
        let stop = &mut self.stops[stop.0];
        if stop.claim.is_none() {
            let set_at = stop.sets_in.map_or(Time::NEVER, |time| now + time);
            stop.claim = self.fabric.claim(stop.section, stop.legs, set_at);
            let Some(claim) = stop.claim else {
                self.counts.refused += 1;
                return false;
            };
            if let [Some(output), None] | [None, Some(output)] = claim.outputs {
                stop.bridge.set(&self.fabric.recent, set_at, output);
            }
            self.counts.switched += u64::from(stop.sets_in.is_some());
        }
        stop.requests[request.asker] = RequestState { serial: request.serial, stands: true, unconfirmed: None };
        true
    }

    /// Forgets the request that `message` ends. The wavelengths go back unless the other end's stands.
    fn drop_request(&mut self, stop: StopIndex, message: &Message) {
        let stop = &mut self.stops[stop.0];
        stop.requests[message.asker] = RequestState { serial: message.serial, stands: false, unconfirmed: None };
        if let Some(claim) = stop.claim.take_if(|_| !stop.requests[message.asker.other()].stands) {
            self.fabric.release(&claim);
            if stop.end().is_some() {
                stop.bridge.unset(&self.fabric.recent);
            }
        }
    }

    /// Takes the section's frames from the wavelength that the sender of `message` has chosen for them.
    fn listen(&mut self, stop: StopIndex, message: &Message) {
        if let Some((claim, wavelength)) = self.stops[stop.0].claim.as_ref().zip(message.wavelength) {
            self.fabric.listen(claim, message.heading().other(), wavelength);
        }
    }

    fn send_until_confirmed(&mut self, stop: StopIndex, message: Message, now: Time) {
        let state = &mut self.stops[stop.0];
        state.requests[message.asker].unconfirmed = Some(message);
        let repeat_at = now + state.repeat_after;
        self.put_off(repeat_at, stop, Task::Repeat(message));
        self.send(stop, message);
    }

    fn send(&mut self, stop: StopIndex, message: Message) {
        self.counts.messages += 1;
        self.pass_on(stop, message);
    }

    /// Puts `message` on the fibre to the next stop on its way.
    fn pass_on(&mut self, stop: StopIndex, message: Message) {
        let stop = &self.stops[stop.0];
        let heading = message.heading();
        let Some(leg) = stop.legs[heading] else { return };
        let to = if heading == Side::A { stop.place - 1 } else { stop.place + 1 };
        let wavelength = stop.claim.and_then(|claim| claim.outputs[heading]).map(|(_, wavelength)| wavelength);
        self.outputs.push(Output::Send(leg.hop, Message { to, wavelength, ..message }.to_bytes()));
    }
}

//! A node's spare wavelengths: who has claimed each, and where the light on each goes.
//!
//! A node gives out the wavelengths of the fibres that leave it, so two neighbours never give out the same one. It
//! learns from its neighbour's messages which section comes in on which.

use std::ops::Range;

use super::timeline::{Lasting, Timeline};
use crate::base::units::Time;
use crate::plan::{Hop, Leg, SectionId, Side, SpanId, Wavelength};

/// Where a frame goes from a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Out along a spare wavelength.
    Onward(Hop, Wavelength),
    /// It has reached this side of a section.
    End(SectionId, Side),
}

/// One stop's hold on the node: a wavelength towards each side of its section, except at that end.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub section: SectionId,
    pub outputs: [Option<(Hop, Wavelength)>; 2],
    /// When its switch is set. That is never for a stop that is joined beforehand, which has nothing to set.
    pub set_at: Time,
}

/// One spare wavelength of one of the node's spans.
#[derive(Clone, Default)]
struct Channel {
    /// Whether a stop has claimed it for sending, and when that stop's switch has been set to send on it.
    is_claimed: bool,
    sends: Timeline<()>,
    /// The section whose claim takes the light that comes in on it, and where that light has been led.
    listener: Option<SectionId>,
    switched: Timeline<Exit>,
    /// Where that light goes otherwise, if it is joined beforehand.
    joined: Option<(Hop, Wavelength)>,
}

#[derive(Default)]
pub struct Fabric {
    /// A node has few spans, so they are searched in order.
    spans: Vec<(SpanId, Vec<Channel>)>,
    /// From the earliest instant that a frame may still ask about, until now.
    pub recent: Range<Time>,
}

impl Fabric {
    /// Gives `span` at least this many spare wavelengths.
    pub fn equip(&mut self, span: SpanId, wavelengths: u32) {
        if self.channels(span).is_empty() {
            self.spans.push((span, Vec::new()));
        }
        let channels = self.channels_mut(span);
        channels.resize(channels.len().max(wavelengths as usize), Channel::default());
    }

    /// Joins two wavelengths that leave the node, so that light which comes in on either goes out on the other.
    pub fn join(&mut self, a: (Hop, Wavelength), b: (Hop, Wavelength)) {
        self.channel_mut(a.0.span, a.1).joined = Some(b);
        self.channel_mut(b.0.span, b.1).joined = Some(a);
    }

    /// Takes a wavelength on each of `legs`. Returns `None`, having taken none, if one has no wavelength free.
    pub fn claim(&mut self, section: SectionId, legs: [Option<Leg>; 2], set_at: Time) -> Option<Claim> {
        let mut outputs = [None; 2];
        for (output, leg) in outputs.iter_mut().zip(legs) {
            if let Some(leg) = leg {
                *output = Some((leg.hop, self.free_on(leg)?));
            }
        }
        let claim = Claim { section, outputs, set_at };
        for side in Side::BOTH {
            let Some((hop, wavelength)) = outputs[side] else { continue };
            let recent = self.recent.clone();
            let channel = self.channel_mut(hop.span, wavelength);
            channel.is_claimed = true;
            channel.sends.set(&recent, set_at, ());
            if let Some(fixed) = legs[side].and_then(|leg| leg.wavelength) {
                self.listen(&claim, side, fixed);
            }
        }
        Some(claim)
    }

    /// Has `claim` take the light that comes from `side` on `wavelength`, and on no other.
    pub fn listen(&mut self, claim: &Claim, side: Side, wavelength: Wavelength) {
        let Some((hop, _)) = claim.outputs[side] else { return };
        let exit = match claim.outputs[side.other()] {
            Some((onward, wavelength)) => Exit::Onward(onward, wavelength),
            None => Exit::End(claim.section, side.other()),
        };
        self.stop_listening(claim.section, hop.span);
        let recent = self.recent.clone();
        if let Some(channel) = self.channels_mut(hop.span).get_mut(wavelength.0 as usize) {
            channel.listener = Some(claim.section);
            channel.switched.set(&recent, claim.set_at, exit);
        }
    }

    pub fn release(&mut self, claim: &Claim) {
        for (hop, wavelength) in claim.outputs.into_iter().flatten() {
            let recent = self.recent.clone();
            let channel = self.channel_mut(hop.span, wavelength);
            channel.is_claimed = false;
            channel.sends.unset(&recent);
            self.stop_listening(claim.section, hop.span);
        }
    }

    #[inline]
    pub fn exit(&self, span: SpanId, wavelength: Wavelength, instant: Time) -> Lasting<Exit> {
        let Some(channel) = self.channels(span).get(wavelength.0 as usize) else { return (None, Time::NEVER) };
        let (switched, until) = channel.switched.at(instant);
        let Some((hop, onward)) = channel.joined.filter(|_| switched.is_none()) else { return (switched, until) };
        // An end that has switched onto a trail has broken it there.
        let (broken, so_until) = self.channels(hop.span)[onward.0 as usize].sends.at(instant);
        (broken.is_none().then_some(Exit::Onward(hop, onward)), until.min(so_until))
    }

    fn free_on(&self, leg: Leg) -> Option<Wavelength> {
        let channels = self.channels(leg.hop.span);
        let is_free = |wavelength: &Wavelength| !channels[wavelength.0 as usize].is_claimed;
        match leg.wavelength {
            Some(fixed) => Some(fixed).filter(is_free),
            None => (0..channels.len() as u32).map(Wavelength).find(is_free),
        }
    }

    fn stop_listening(&mut self, section: SectionId, span: SpanId) {
        let recent = self.recent.clone();
        for channel in self.channels_mut(span).iter_mut().filter(|channel| channel.listener == Some(section)) {
            channel.listener = None;
            channel.switched.unset(&recent);
        }
    }

    #[inline]
    fn channels(&self, span: SpanId) -> &[Channel] {
        self.spans.iter().find(|(id, _)| *id == span).map_or(&[], |(_, channels)| channels)
    }

    fn channels_mut(&mut self, span: SpanId) -> &mut Vec<Channel> {
        &mut self.spans.iter_mut().find(|(id, _)| *id == span).expect("each leg's span is equipped").1
    }

    fn channel_mut(&mut self, span: SpanId, wavelength: Wavelength) -> &mut Channel {
        &mut self.channels_mut(span)[wavelength.0 as usize]
    }
}

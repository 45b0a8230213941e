//! The clocks of one tree's cards: how far each port has strayed from the timetable, round by round.
//!
//! A port's **phase** is how much later than planned it takes its steps. A line's frames come late by the phase of its
//! sender less that of its receiver, and by whatever its fibre has gained. The ports of a tree at one node share a card.
//!
//! 1. A card with an end runs by its node's clock. If it follows, it slows down to keep each live input within a quarter
//!    of that input's margin.
//! 2. A card of sums alone has no clock. It takes the phase of its latest live input.
//! 3. No card slows down by more than [`SyncMode::PULL`] from the fastest clock, so every other can keep up with it. That
//!    also bounds the chase that a fibre which is too long would start.
//!
//! Phases depend on the faults alone, and not on any frame. So each worker works them out for itself, and gets the same.

use std::collections::VecDeque;

use super::Impairments;
use crate::base::units::{Period, Round, Skew, Time};
use crate::fault::{CardEffect, CardFault, Effect, Faults, SyncMode};
use crate::plan::{Hop, LineConfig, NodeId, Plan, PortIndex, Role, Table, Tree};

/// Phases are worked out once in this many margins of time. Clocks 200 ppm apart drift by 1.3 % of a margin meanwhile.
const MARGINS_IN_AN_UPDATE: u64 = 64;

pub struct Clocks {
    period: Period,
    sync: SyncMode,
    cards: Vec<Card>,
    card_of: Table<PortIndex, usize>,
    links: Vec<Link>,
    rounds_in_an_update: u64,
    /// Each card's phase in each update from the one that starts with the round `oldest`.
    history: VecDeque<Skew>,
    oldest: Round,
    /// The first round of the next update, and when the last was.
    next: Round,
    updated: Option<Time>,
}

#[derive(Default)]
struct Card {
    faults: Vec<CardFault>,
    has_clock: bool,
    /// It has restarted, and has yet to take the time from an input.
    is_lost: bool,
    phase: Skew,
    /// In an update: its phase if nothing pulls it, the most that it can be pulled to, and how far it has been. A card
    /// with no clock has none until an input gives it one.
    unpulled: Skew,
    limit: Skew,
    pulled: Option<Skew>,
}

/// A way for one card's timing to reach another.
struct Link {
    from: usize,
    to: usize,
    quarter_margin: Skew,
    impairments: Impairments,
    /// How much longer than planned it is just now, or `None` while it is dark.
    stretch: Option<Skew>,
}

impl Clocks {
    /// `None` if no fault moves any port of `tree` from the timetable. `impairments` gives those of a line.
    pub fn new(
        plan: &Plan,
        tree: &Tree,
        faults: &Faults,
        (period, first_round): (Period, Round),
        sync: SyncMode,
        impairments: impl Fn(&LineConfig) -> Impairments,
    ) -> Option<Self> {
        let is_clock = |fault: &CardFault| matches!(fault.effect, CardEffect::Clock { .. });
        let is_stretched = |hop: &Hop| faults.on(hop.span).any(|fault| matches!(fault.effect, Effect::Delay { .. }));
        let has_clocks = tree.ends.iter().any(|end| faults.at(plan.sender(end.sends)).any(is_clock));
        if !has_clocks && !tree.lines.values().flat_map(|line| &line.hops).any(is_stretched) {
            return None;
        }

        let mut nodes: Vec<NodeId> = tree.ports().map(|port| tree.node(plan, port)).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let card_of: Table<_, _> =
            tree.ports().map(|port| nodes.partition_point(|&it| it < tree.node(plan, port))).collect();
        let mut cards: Vec<_> =
            nodes.iter().map(|&node| Card { faults: faults.at(node).copied().collect(), ..Card::default() }).collect();
        for port in tree.ports().take(tree.ends.len()) {
            cards[card_of[port]].has_clock = true;
        }

        let link = |line: &LineConfig| Link {
            from: card_of[line.from],
            to: card_of[line.to],
            quarter_margin: (line.margin() / 4).into(),
            impairments: impairments(line),
            stretch: None,
        };
        let lines = || tree.lines.values().filter(|line| card_of[line.from] != card_of[line.to]);
        let mut links: Vec<_> = lines().map(link).collect();
        // A one-way source has no input, so its timing comes back over the other fibre of each span.
        if tree.ends.iter().any(|end| end.role != Role::TwoWay) {
            let back = |line: &LineConfig| {
                let hops = line.hops.iter().rev().map(|hop| hop.reversed()).collect();
                link(&LineConfig { from: line.to, to: line.from, hops, ..line.clone() })
            };
            links.extend(lines().map(back));
        }

        let least_margin = lines().map(LineConfig::margin).min().unwrap_or_default();
        let rounds_in_an_update = ((least_margin * MARGINS_IN_AN_UPDATE).picos() / period.length().picos()).max(1);
        Some(Self {
            period,
            sync,
            history: VecDeque::with_capacity(cards.len() * 4),
            cards,
            card_of,
            links,
            rounds_in_an_update,
            oldest: first_round,
            next: first_round,
            updated: None,
        })
    }

    /// How late the clocks make a frame of `round` from one port to another, and the first later round when that may differ.
    pub(super) fn skew(&mut self, [from, to]: [PortIndex; 2], round: Round) -> (Skew, Round) {
        while self.next <= round {
            self.update();
        }
        let update = round.since(self.oldest) / self.rounds_in_an_update;
        let phase = |port| self.history[update as usize * self.cards.len() + self.card_of[port]];
        (phase(from) - phase(to), self.oldest + (update + 1) * self.rounds_in_an_update)
    }

    /// Promises that no round before `round` will be asked about.
    pub fn forget_before(&mut self, round: Round) {
        while self.oldest + self.rounds_in_an_update <= round.min(self.next) {
            self.history.drain(..self.cards.len());
            self.oldest = self.oldest + self.rounds_in_an_update;
        }
    }

    fn update(&mut self) {
        let now = self.period.start_of(self.next);
        for link in &mut self.links {
            link.impairments.forget_before(self.next);
            link.stretch = link.impairments.stretch(self.next);
        }
        self.run_freely(now);
        self.regain_time(now);
        self.pass_timing_on(self.sync);
        for card in &mut self.cards {
            card.phase = card.pulled.unwrap_or(card.phase);
            // An end reacts to a frame only once it has come, and so is a round behind in its pull.
            let shown = card.phase - (card.phase - card.unpulled).share(1, self.rounds_in_an_update);
            card.pulled = card.has_clock.then_some(shown);
        }
        self.pass_timing_on(SyncMode::Free);
        self.history.extend(self.cards.iter().map(|card| card.pulled.unwrap_or(card.phase)));
        (self.next, self.updated) = (self.next + self.rounds_in_an_update, Some(now));
    }

    /// Moves each clock on to `now` as if nothing pulled it.
    fn run_freely(&mut self, now: Time) {
        let before = self.updated;
        let gained = |card: &Card, by: fn(&CardFault, Time) -> Skew| -> Skew {
            card.faults.iter().map(|fault| by(fault, now) - before.map_or(Skew::ZERO, |then| by(fault, then))).sum()
        };
        let clocked = self.cards.iter().filter(|card| card.has_clock);
        let fastest = clocked.map(|card| gained(card, CardFault::drift)).max().unwrap_or_default();
        let pull = SyncMode::PULL.gain_in(now - before.unwrap_or(now));
        for card in &mut self.cards {
            card.unpulled = card.phase - gained(card, CardFault::lead);
            card.limit = card.unpulled + (pull - fastest + gained(card, CardFault::drift)).max(Skew::ZERO);
            card.pulled = card.has_clock.then_some(card.unpulled);
        }
    }

    /// Has each card that has restarted take the time from its latest input.
    fn regain_time(&mut self, now: Time) {
        for place in 0..self.cards.len() {
            let is_down =
                |fault: &CardFault| fault.effect == CardEffect::Restart && (fault.start..fault.end).contains(&now);
            let is_down = self.cards[place].faults.iter().any(is_down);
            self.cards[place].is_lost |= is_down;
            if is_down || !self.cards[place].is_lost || !self.cards[place].has_clock {
                continue;
            }
            let inputs = self.links.iter().filter(|link| link.to == place);
            if let Some(latest) = inputs.filter_map(|link| link.stretch.map(|_| self.cards[link.from].phase)).max() {
                let card = &mut self.cards[place];
                (card.limit, card.unpulled) = (latest + (card.limit - card.unpulled), latest);
                (card.pulled, card.is_lost) = (Some(latest), false);
            }
        }
    }

    /// Lets each live link move its receiver, until none does. Under `sync` that includes the cards with clocks.
    fn pass_timing_on(&mut self, sync: SyncMode) {
        for _ in 0..=self.cards.len() {
            let mut has_moved = false;
            for link in &self.links {
                let (Some(stretch), Some(sender)) = (link.stretch, self.cards[link.from].pulled) else { continue };
                let receiver = &mut self.cards[link.to];
                let wanted = match (receiver.has_clock, sync) {
                    (false, _) => sender,
                    (true, SyncMode::Follow) => (sender + stretch - link.quarter_margin).min(receiver.limit),
                    (true, SyncMode::Free) => continue,
                };
                has_moved |= Some(wanted) > receiver.pulled;
                receiver.pulled = receiver.pulled.max(Some(wanted));
            }
            if !has_moved {
                return;
            }
        }
    }
}

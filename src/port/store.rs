//! Where a port keeps the open rounds of one line behind sockets.
//!
//! A round stays open for several allowances, but is usually finished with in a tick or two. So frames lie in **pages**,
//! which are taken from the top of a stack of free ones and are thus still in the cache. Idle rounds take no page.

use std::collections::VecDeque;
use std::ops::Range;

use oxcard_kernels::Kernel;

use super::by_round::ByRound;
use crate::base::arena::Arena;
use crate::base::units::{Memory, Round};
use crate::frame::{
    Address, Blank, BlankBurst, Burst, Frame, IdleCode, IdleRun, Layout, LineNumber, Marks, Run, Slots, WIDE,
};

/// So much of a store is brought in before the run. That holds the allowance of a gigabit, and only an outage reaches further.
const TOUCHED: Memory = Memory(8 << 20);

/// A burst ends with its page. But the shorter the pages, the less memory a store cycles through, and several nodes may
/// share one cache.
const LONGEST_PAGE: usize = 16;

/// What a store has of a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Nothing,
    Idle(Marks<WIDE>),
    Frames,
}

impl Content {
    /// The marks of an idle run, and none of anything else.
    pub fn idle_marks<const W: usize>(self) -> Marks<W> {
        if let Self::Idle(marks) = self { marks.resized() } else { Marks::NONE }
    }
}

pub struct RoundStore {
    line: LineNumber,
    code: IdleCode,
    contents: ByRound<Content>,
    slots: Slots,
    /// The rounds in a page. It is a power of two, and each page starts at a multiple of it.
    page_len: usize,
    /// The first round and the first slot of each page in use, in the order of the rounds.
    pages: VecDeque<(Round, usize)>,
    /// The first slot of each other page.
    free: Vec<usize>,
    /// The frames of earlier rounds are no longer needed, and are not kept.
    needed_from: Round,
}

impl RoundStore {
    /// A store with room for the frames of any so many `rounds` in a row. It takes [`RoundStore::slots_for`] them.
    pub fn new(line: LineNumber, layout: Layout, code: IdleCode, rounds: usize, arena: &mut Arena) -> Self {
        let (page_len, slots) = (Self::page_len(rounds), Self::slots_for(rounds));
        Self {
            line,
            code,
            contents: ByRound::new(Content::Nothing),
            slots: Slots::new(arena, layout, slots),
            page_len,
            pages: VecDeque::with_capacity(slots / page_len),
            free: (0..slots).step_by(page_len).rev().collect(),
            needed_from: Round(0),
        }
    }

    /// The rounds may begin and end in the middle of a page.
    pub fn slots_for(rounds: usize) -> usize {
        let page_len = Self::page_len(rounds);
        (rounds.div_ceil(page_len).saturating_add(1)).saturating_mul(page_len)
    }

    /// What a store for so many `rounds` takes beside its frames.
    pub fn bookkeeping(rounds: usize) -> Memory {
        Memory::of((Self::slots_for(rounds) / Self::page_len(rounds)) as u64, 3 * size_of::<usize>())
    }

    /// A small store has shorter pages, so that it wastes little.
    fn page_len(rounds: usize) -> usize {
        1 << (rounds / 4).clamp(1, LONGEST_PAGE).ilog2()
    }

    /// What it has of `round`, and the first later round of which it has something else.
    pub fn content(&self, round: Round) -> (Content, Round) {
        self.contents.get(round)
    }

    pub fn set(&mut self, rounds: Range<Round>, content: Content) {
        self.contents.set(rounds, content);
    }

    /// What it has of the first of `rounds`, for as long as that is of one kind and lies side by side.
    pub fn run(&self, rounds: Range<Round>) -> Option<Run<'_>> {
        let (content, end) = self.content(rounds.start);
        let count = rounds.start.frames_to(end.min(rounds.end));
        match content {
            Content::Nothing => None,
            Content::Idle(marks) => {
                Some(Run::Idle(IdleRun { start: self.address(rounds.start), rounds: count, marks }))
            }
            Content::Frames => Some(Run::Frames(self.burst(rounds.start, count))),
        }
    }

    /// The frames of up to `most` rounds from `first`, or `None` if it has nothing of that round. It must not be idle.
    pub fn frames(&self, first: Round, most: usize) -> Option<Burst<'_>> {
        match self.run(first..first + most as u64)? {
            Run::Frames(burst) => Some(burst),
            Run::Idle(_) => unreachable!("idle rounds are written out before a pass reads them"),
        }
    }

    fn burst(&self, first: Round, most: usize) -> Burst<'_> {
        let page = self.find_page(first).expect("the round has a frame");
        let offset = self.offset_in_page(first);
        self.slots.burst(self.pages[page].1 + offset, self.address(first), most.min(self.page_len - offset))
    }

    /// Whether it can take one more burst, of whatever rounds.
    pub fn has_free_page(&self) -> bool {
        !self.free.is_empty()
    }

    /// Room for the frames of up to `most` rounds from `first`. They count only once they are [set](RoundStore::set).
    pub fn blank(&mut self, first: Round, most: usize) -> BlankBurst<'_> {
        let offset = self.offset_in_page(first);
        let page = self.find_page(first).unwrap_or_else(|place| {
            let slot = self.free.pop().expect("the store has a page for every open round");
            self.pages.insert(place, (Round(first.0 - offset as u64), slot));
            place
        });
        self.slots.blank(self.pages[page].1 + offset, self.address(first), most.min(self.page_len - offset))
    }

    /// If the rounds from `first` are idle, turns up to `most` of them into frames. That is at least one.
    pub fn write_out(&mut self, first: Round, most: usize) {
        if let (Content::Idle(marks), end) = self.content(first) {
            let code = self.code.clone();
            let mut frames = self.blank(first, most.min(first.frames_to(end)));
            code.write_out(marks, &mut frames);
            let end = first.after(frames.count());
            self.set(first..end, Content::Frames);
        }
    }

    /// XORs `run`, which is intact, into what it has of the same rounds.
    pub fn add<const W: usize>(&mut self, run: Run, kernel: &dyn Kernel) {
        let mut rest = Some(run);
        while let Some(run) = rest {
            rest = run.skip(self.add_first::<W>(run, kernel));
        }
    }

    /// Adds the first rounds of `run`, and returns how many. That is none if it had to write its own out first.
    fn add_first<const W: usize>(&mut self, run: Run, kernel: &dyn Kernel) -> usize {
        let first = run.start().round;
        let (content, end) = self.content(first);
        let run = run.before(end);
        match (content, run) {
            // Only the count of missing rounds still depends on these.
            _ if first < self.needed_from => {
                let run = run.before(self.needed_from);
                self.set(run.rounds(), Content::Frames);
                run.count()
            }
            (Content::Nothing | Content::Idle(_), Run::Idle(idle)) => {
                self.set(run.rounds(), Content::Idle(content.idle_marks() ^ idle.marks));
                run.count()
            }
            (Content::Nothing, Run::Frames(_)) => unreachable!("a round's first frame is copied as it is verified"),
            (Content::Idle(_), Run::Frames(burst)) => {
                self.write_out(first, burst.count());
                0
            }
            (Content::Frames, _) => self.add_to_frames::<W>(run, kernel),
        }
    }

    fn add_to_frames<const W: usize>(&mut self, run: Run, kernel: &dyn Kernel) -> usize {
        let (start, code) = (run.start(), self.code.clone());
        let mut sums = self.blank(start.round, run.count());
        let mut sums = sums.frames();
        for index in 0..sums.count() {
            let address = Address { round: start.round.after(index), ..start };
            let before = Frame::<W>::view(sums.row(index));
            let (symbol, marks) = (before.symbol(), before.marks());
            let mut sum = Blank::<W>::new(sums.row(index));
            match run {
                Run::Frames(burst) => {
                    let term = burst.frame::<W>(index);
                    kernel.xor_in_place(sum.payload, &[term.payload()]);
                    sum.header.seal(address, symbol ^ term.symbol(), marks ^ term.marks());
                }
                Run::Idle(idle) => {
                    let term = code.symbol(idle.marks, address.round);
                    sum.header.seal(address, symbol ^ term, marks ^ idle.marks.resized());
                }
            }
        }
        sums.count()
    }

    pub fn needed_from(&self) -> Round {
        self.needed_from
    }

    /// Frees the pages that hold only rounds before `round`.
    pub fn free_before(&mut self, round: Round) {
        self.needed_from = self.needed_from.max(round);
        while let Some(&(_, slot)) = self.pages.front().filter(|(first, _)| first.after(self.page_len) <= round) {
            self.free.push(slot);
            self.pages.pop_front();
        }
    }

    /// Of how many of `rounds` it has nothing.
    pub fn count_missing(&self, rounds: Range<Round>) -> u64 {
        let missing = self.contents.runs(rounds).filter(|(_, content)| *content == Content::Nothing);
        missing.map(|(rounds, _)| rounds.end.since(rounds.start)).sum()
    }

    /// Promises that no round before `round` will be asked about.
    pub fn forget_before(&mut self, round: Round) {
        self.contents.forget_before(round);
        self.free_before(round);
    }

    pub fn touch(&mut self) {
        self.slots.touch_first(TOUCHED);
    }

    fn address(&self, round: Round) -> Address {
        Address { line: self.line, round }
    }

    fn offset_in_page(&self, round: Round) -> usize {
        round.0 as usize & (self.page_len - 1)
    }

    /// The place in `pages` of the one that has `round`, or else the place where it belongs.
    fn find_page(&self, round: Round) -> Result<usize, usize> {
        let wanted = Round(round.0 - self.offset_in_page(round) as u64);
        // Nearly always it is one of the last few.
        match self.pages.iter().rev().take(4).position(|&(first, _)| first == wanted) {
            Some(later) => Ok(self.pages.len() - 1 - later),
            None if self.pages.back().is_none_or(|&(first, _)| first < wanted) => Err(self.pages.len()),
            None => self.pages.binary_search_by_key(&wanted, |&(first, _)| first),
        }
    }
}

/// The first rounds that several stores are to be summed over, and how many they are.
#[derive(Clone, Copy)]
pub enum Aligned {
    /// No store has a frame of them, so their marks say all.
    Idle(usize),
    /// Each store has frames of them or nothing.
    Frames(usize),
}

/// Finds how many of up to `most` rounds from `first` are alike in each of `stores`. Where any store has frames, the
/// idle rounds of the others are written out, so that one pass can read them all.
pub fn align(stores: &mut [&mut RoundStore], first: Round, most: usize) -> Aligned {
    let mut end = first.after(most);
    let mut has_frames = false;
    for store in &*stores {
        let (content, alike_until) = store.content(first);
        end = end.min(alike_until);
        has_frames |= content == Content::Frames;
    }
    let rounds = first.frames_to(end);
    if !has_frames {
        return Aligned::Idle(rounds);
    }
    for store in stores {
        store.write_out(first, rounds);
    }
    Aligned::Frames(rounds)
}

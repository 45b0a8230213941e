//! Which two columns of a list hold the nodes.
//!
//! Headings are only a first guess. Each reading is judged by the network that it makes: a column of link ids gives nodes
//! with one link each, in many parts, and has no name in common with the other column.

use std::collections::{BTreeSet, HashMap};

use super::grid::Row;
use super::numbers::is_quantity;
use crate::base::error::{Error, Result};
use crate::base::units::counted;
use crate::network::format::heading::Heading;
use crate::network::names::NodeLookup;
use crate::network::options::ColumnName;

/// Each pair of so many columns is tried, from the left.
const MOST_COLUMNS_TRIED: usize = 16;
/// The work is bounded by trying fewer columns of a long table.
const MOST_ROWS_READ: usize = 1_000_000;
const MEND: &str = "name the two columns of nodes with --ends, like --ends 2,3, or head them \"from\" and \"to\"";

/// The columns that the headings suggest.
#[derive(Clone, Copy)]
pub struct Guess {
    pub ends: [usize; 2],
    /// The headings say that they are the ends, and are not merely the first that could be.
    pub is_headed: bool,
}

/// The network that two columns make.
struct Reading {
    ends: [usize; 2],
    nodes: usize,
    /// The distinct pairs of nodes.
    pairs: usize,
    /// The nodes with one neighbour.
    leaves: usize,
    parts: usize,
    /// Some name is in both columns.
    shares_names: bool,
    /// Most rows join two different nodes.
    has_links: bool,
    is_numbered: bool,
}

impl Reading {
    fn new(body: &[Row], ends: [usize; 2]) -> Self {
        let mut numbers = HashMap::new();
        let mut sides = [BTreeSet::new(), BTreeSet::new()];
        let mut pairs = BTreeSet::new();
        let mut links = 0;
        for names in body.iter().map(|row| ends.map(|end| row.cell(end))) {
            if names.contains(&"") || names[0] == names[1] {
                continue;
            }
            let [a, b] = names.map(|name| {
                let next = numbers.len();
                *numbers.entry(name).or_insert(next)
            });
            sides[0].insert(a);
            sides[1].insert(b);
            pairs.insert([a.min(b), a.max(b)]);
            links += 1;
        }
        let mut neighbours = vec![Vec::new(); numbers.len()];
        for &[a, b] in &pairs {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        Self {
            ends,
            nodes: numbers.len(),
            pairs: pairs.len(),
            leaves: neighbours.iter().filter(|of_node| of_node.len() == 1).count(),
            parts: count_parts(&neighbours),
            shares_names: !sides[0].is_disjoint(&sides[1]),
            has_links: 4 * links >= 3 * body.len(),
            is_numbered: numbers.keys().all(|name| is_quantity(name)),
        }
    }

    fn is_mostly_leaves(&self) -> bool {
        2 * self.leaves > self.nodes
    }

    fn is_scattered(&self) -> bool {
        self.parts > 2 && (self.is_mostly_leaves() || 4 * self.parts > self.nodes)
    }

    /// The higher, the more it looks like a network. A chain or a star is one too, but is seldom planned.
    fn likeness(&self) -> (bool, bool, bool) {
        (self.has_links && !self.is_scattered(), self.shares_names, !self.is_mostly_leaves())
    }

    fn describe(&self) -> String {
        let Self { ends: [a, b], nodes, leaves, parts, .. } = self;
        let (nodes, parts) = (counted(*nodes, "node"), counted(*parts, "part"));
        format!("columns {} and {} give {nodes} in {parts}, {leaves} of them with one link", a + 1, b + 1)
    }
}

fn count_parts(neighbours: &[Vec<usize>]) -> usize {
    let mut reached = vec![false; neighbours.len()];
    let mut parts = 0;
    for start in 0..neighbours.len() {
        parts += usize::from(!reached[start]);
        let mut frontier = vec![start];
        while let Some(node) = frontier.pop() {
            if !std::mem::replace(&mut reached[node], true) {
                frontier.extend(&neighbours[node]);
            }
        }
    }
    parts
}

/// The columns of a network's links: those of the `guess`, unless two others make a likelier network.
pub fn of_network(header: Option<&Row>, body: &[Row], guess: Guess) -> Result<[usize; 2]> {
    let guessed = Reading::new(body, guess.ends);
    let is_plain = guessed.likeness() == (true, true, true);
    if is_plain || (guess.is_headed && !guessed.is_scattered()) {
        return Ok(guess.ends);
    }
    let mut rivals = header.map_or_else(Vec::new, |header| other_readings(header, body, guess.ends));
    // Numbers make a network by chance, so they must make a good one.
    rivals.retain(|rival| rival.likeness().0 && (!rival.is_numbered || rival.shares_names));
    let best = rivals.iter().map(Reading::likeness).fold(guessed.likeness(), Ord::max);
    rivals.retain(|rival| rival.likeness() == best);
    rivals.sort_by_key(|rival| rival.is_numbered);

    let place = header.unwrap_or(&body[0]).place();
    let doubt = |one: &Reading, other: &Reading| -> Error {
        let problem = format!("the nodes may be in several columns: {}; {}", one.describe(), other.describe());
        place.error(problem).mend(MEND)
    };
    if guessed.likeness() == best {
        return match rivals.first() {
            _ if guess.is_headed => Ok(guess.ends),
            _ if guessed.is_scattered() => {
                Err(place.error(format!("no two columns make a network: {}", guessed.describe())).mend(MEND))
            }
            Some(rival) if !guessed.shares_names => Err(doubt(&guessed, rival)),
            _ => Ok(guess.ends),
        };
    }
    // A table may give each end twice, by its id and by its name. Those readings agree.
    let first = &rivals[0];
    let agrees = |rival: &Reading| first.shares_names && (rival.nodes, rival.pairs) == (first.nodes, first.pairs);
    match rivals[1..].iter().find(|rival| !agrees(rival)) {
        Some(other) => Err(doubt(first, other)),
        None => Ok(first.ends),
    }
}

fn other_readings(header: &Row, body: &[Row], guessed: [usize; 2]) -> Vec<Reading> {
    let affordable = (2 * MOST_ROWS_READ / body.len()).isqrt().min(MOST_COLUMNS_TRIED);
    let may_be_end = |&column: &usize| Heading::new(header.cell(column)).length().is_none();
    let columns: Vec<_> = header.filled().filter(may_be_end).take(affordable).collect();
    let pairs = columns.iter().enumerate().flat_map(|(place, &a)| columns[place + 1..].iter().map(move |&b| [a, b]));
    pairs.filter(|&ends| ends != guessed).map(|ends| Reading::new(body, ends)).collect()
}

/// The columns of a table about a known `network`. Without headings that say so, they are the first two that hold its nodes.
pub fn among_nodes(header: &Row, body: &[Row], guess: Guess, network: &NodeLookup) -> [usize; 2] {
    if guess.is_headed {
        return guess.ends;
    }
    let cells = |column| body.iter().map(move |row| row.cell(column));
    let holds_nodes =
        |&column: &usize| 2 * cells(column).filter(|name| network.find(name).is_some()).count() > body.len();
    let is_quantity = |&column: &usize| Heading::new(header.cell(column)).names_quantity();
    let mut columns: Vec<_> = header.filled().take(MOST_COLUMNS_TRIED).filter(holds_nodes).collect();
    // Where the nodes are numbered, amounts and the rows' own numbers pass for nodes too.
    let counts_rows = |&column: &usize| {
        [0, 1].into_iter().any(|first| cells(column).zip(first..).all(|(cell, row)| cell.parse() == Ok::<u32, _>(row)))
    };
    if columns.iter().filter(|column| !is_quantity(column)).count() >= 2 {
        columns.retain(|column| !is_quantity(column));
    }
    match columns[..] {
        [first, a, b, ..] if counts_rows(&first) && body.len() > 2 => [a, b],
        [a, b, ..] => [a, b],
        _ => guess.ends,
    }
}

/// The columns of `row` that the user has `named`, if it has both.
pub fn find(row: &Row, named: &[ColumnName; 2]) -> Option<[usize; 2]> {
    let [a, b] = named.each_ref().map(|name| match name {
        ColumnName::Number(number) => Some(number.get() - 1).filter(|&column| !row.cell(column).is_empty()),
        ColumnName::Heading(heading) => row.cells.iter().position(|cell| cell.to_lowercase() == heading.to_lowercase()),
    });
    Some([a?, b?]).filter(|[a, b]| a != b)
}

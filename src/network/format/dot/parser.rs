//! Dot's grammar. It unfolds chains, subgraphs and defaults into plain lists of nodes and edges.

use std::collections::{BTreeSet, HashMap};

use super::tokens::{Token, Tokens};
use crate::base::error::{Error, Result};
use crate::network::format::check_count;
use crate::network::listing::Place;
use crate::network::text::LineCounter;

const DEEPEST_SUBGRAPH: usize = 100;
/// A longer value is a part of the drawing. One default can put it on every edge, so it is not kept.
const LONGEST_VALUE: usize = 1_000;

/// Names and values. Of two with the same name, the later counts.
pub type Attributes<'a> = Vec<(&'a str, &'a str)>;

#[derive(Default)]
pub struct Graph<'a> {
    pub attributes: Attributes<'a>,
    pub nodes: Vec<Node<'a>>,
    pub edges: Vec<Edge<'a>>,
}

pub struct Node<'a> {
    pub id: &'a str,
    pub attributes: Attributes<'a>,
    pub place: Place,
}

pub struct Edge<'a> {
    /// Indices of the graph's nodes.
    pub ends: [usize; 2],
    pub attributes: Attributes<'a>,
    pub place: Place,
}

/// What `node [...]` and `edge [...]` have set, which lasts to the end of their subgraph.
#[derive(Clone, Default)]
struct Defaults<'a> {
    node: Attributes<'a>,
    edge: Attributes<'a>,
}

/// Indices of nodes.
type Members = BTreeSet<usize>;

pub struct Parser<'a> {
    tokens: Tokens<'a>,
    lines: LineCounter<'a>,
    graph: Graph<'a>,
    is_strict: bool,
    is_directed: bool,
    node_indices: HashMap<&'a str, usize>,
    /// In a strict graph, the one edge between each two nodes.
    edge_indices: HashMap<[usize; 2], usize>,
    subgraphs: HashMap<&'a str, Members>,
    /// A short statement can stand for a great many values, so they are counted as they are made.
    values: usize,
}

impl<'a> Parser<'a> {
    /// A parser that stands after the graph's opening brace, if `text` opens a graph.
    pub fn open(text: &'a str) -> Option<Self> {
        let mut tokens = Tokens::new(text);
        let is_strict = tokens.next.is_keyword("strict");
        if is_strict {
            tokens.take();
        }
        let kind = tokens.take();
        let is_directed = kind.is_keyword("digraph");
        if tokens.next.id().is_some() {
            tokens.take();
        }
        let opens = (is_directed || kind.is_keyword("graph")) && tokens.accept(Token::Mark('{'));
        opens.then(|| Self {
            tokens,
            lines: LineCounter::new(text),
            graph: Graph::default(),
            is_strict,
            is_directed,
            node_indices: HashMap::new(),
            edge_indices: HashMap::new(),
            subgraphs: HashMap::new(),
            values: 0,
        })
    }

    pub fn parse(mut self) -> Result<Graph<'a>> {
        self.statements(Defaults::default(), 0)?;
        self.tokens.accept(Token::Mark(';'));
        if self.tokens.next != Token::End {
            return Err(self.place().error("more follows the end of the graph").mend("keep one graph in each file"));
        }
        Ok(self.graph)
    }

    /// Takes statements up to and with their closing brace, and returns the nodes that they name.
    fn statements(&mut self, mut defaults: Defaults<'a>, depth: usize) -> Result<Members> {
        let mut members = Members::new();
        while !self.tokens.accept(Token::Mark('}')) {
            let first = self.tokens.next;
            if first == Token::Mark(';') {
                self.tokens.take();
            } else if ["graph", "node", "edge"].iter().any(|keyword| first.is_keyword(keyword)) {
                self.tokens.take();
                let attributes = self.attributes()?;
                match first {
                    _ if first.is_keyword("node") => defaults.node.extend(attributes),
                    _ if first.is_keyword("edge") => defaults.edge.extend(attributes),
                    _ => self.graph.attributes.extend(attributes),
                }
            } else {
                members.extend(self.statement(&defaults, depth)?);
            }
        }
        Ok(members)
    }

    /// Takes a statement of nodes, of edges or of one of the graph's attributes, and returns the nodes that it names.
    fn statement(&mut self, defaults: &Defaults<'a>, depth: usize) -> Result<Members> {
        let place = self.place();
        let is_subgraph = self.is_at_subgraph();
        let mut chain = vec![self.endpoint(defaults, depth)?];
        while self.tokens.accept(Token::Edge) {
            chain.push(self.endpoint(defaults, depth)?);
        }
        let own = self.attributes()?;
        if chain.len() == 1 && !is_subgraph {
            for &node in &chain[0] {
                self.count(own.len())?;
                self.graph.nodes[node].attributes.extend(&own);
            }
        }
        for step in chain.windows(2) {
            for &source in &step[0] {
                for &target in &step[1] {
                    self.add_edge([source, target], &defaults.edge, &own, place)?;
                }
            }
        }
        Ok(chain.into_iter().flatten().collect())
    }

    fn is_at_subgraph(&self) -> bool {
        self.tokens.next == Token::Mark('{') || self.tokens.next.is_keyword("subgraph")
    }

    /// Takes a subgraph, or nodes with commas between them. `name = value` starts like a node, and is taken here too.
    fn endpoint(&mut self, defaults: &Defaults<'a>, depth: usize) -> Result<Members> {
        if self.is_at_subgraph() {
            return self.subgraph(defaults, depth + 1);
        }
        let mut members = Members::new();
        loop {
            let place = self.place();
            let id = self.id("a node")?;
            if self.tokens.accept(Token::Mark('=')) {
                let value = self.id("a value")?;
                self.graph.attributes.push((id, value));
                return Ok(members);
            }
            // A port says only where on the node an edge is drawn.
            while self.tokens.accept(Token::Mark(':')) {
                self.id("a port")?;
            }
            members.insert(self.node(id, &defaults.node, place)?);
            if !self.tokens.accept(Token::Mark(',')) {
                return Ok(members);
            }
        }
    }

    fn subgraph(&mut self, defaults: &Defaults<'a>, depth: usize) -> Result<Members> {
        if depth > DEEPEST_SUBGRAPH {
            return Err(self.place().error("subgraphs are nested over 100 deep").mend("leave the subgraphs out"));
        }
        let mut name = None;
        if self.tokens.take() != Token::Mark('{') {
            name = self.tokens.next.id();
            if name.is_some() {
                self.tokens.take();
            }
            if !self.tokens.accept(Token::Mark('{')) {
                return Err(self.expected("a brace"));
            }
        }
        self.count(1 + defaults.node.len() + defaults.edge.len())?;
        let mut members = self.statements(defaults.clone(), depth)?;
        // Subgraphs with the same name are one.
        if let Some(name) = name {
            let all = self.subgraphs.entry(name).or_default();
            all.append(&mut members);
            members = all.clone();
        }
        self.count(members.len())?;
        Ok(members)
    }

    /// Takes any lists of attributes in square brackets.
    fn attributes(&mut self) -> Result<Attributes<'a>> {
        let mut attributes = Attributes::new();
        while self.tokens.accept(Token::Mark('[')) {
            while !self.tokens.accept(Token::Mark(']')) {
                let name = self.id("an attribute")?;
                let value = if self.tokens.accept(Token::Mark('=')) { self.id("a value")? } else { "true" };
                if value.len() <= LONGEST_VALUE {
                    attributes.push((name, value));
                }
                if matches!(self.tokens.next, Token::Mark(',' | ';')) {
                    self.tokens.take();
                }
            }
        }
        Ok(attributes)
    }

    fn node(&mut self, id: &'a str, defaults: &Attributes<'a>, place: Place) -> Result<usize> {
        if let Some(&index) = self.node_indices.get(id) {
            return Ok(index);
        }
        place.check_room(self.graph.nodes.len(), "nodes")?;
        self.count(defaults.len())?;
        self.node_indices.insert(id, self.graph.nodes.len());
        self.graph.nodes.push(Node { id, attributes: defaults.clone(), place });
        Ok(self.graph.nodes.len() - 1)
    }

    fn add_edge(&mut self, ends: [usize; 2], defaults: &Attributes<'a>, own: &Attributes<'a>, at: Place) -> Result<()> {
        self.count(2 + defaults.len() + own.len())?;
        let edges = &mut self.graph.edges;
        let mut index = edges.len();
        if self.is_strict {
            let [a, b] = ends;
            let key = if self.is_directed { ends } else { [a.min(b), a.max(b)] };
            index = *self.edge_indices.entry(key).or_insert(index);
        }
        if index == edges.len() {
            at.check_room(edges.len(), "links")?;
            edges.push(Edge { ends, attributes: defaults.clone(), place: at });
        }
        edges[index].attributes.extend(own);
        Ok(())
    }

    fn id(&mut self, noun: &str) -> Result<&'a str> {
        let Some(id) = self.tokens.next.id() else { return Err(self.expected(noun)) };
        self.tokens.take();
        self.count(1)?;
        Ok(id)
    }

    fn count(&mut self, values: usize) -> Result<()> {
        self.values += values;
        check_count(self.values)
    }

    fn place(&mut self) -> Place {
        Place::Line(self.lines.at(self.tokens.offset))
    }

    fn expected(&mut self, noun: &str) -> Error {
        let problem = match self.tokens.next {
            Token::End => "the file ends inside the graph".to_owned(),
            Token::Unclosed => "a string or a comment opens here and never ends".to_owned(),
            Token::Mark(mark) => format!("{noun} should come here, not {mark:?}"),
            _ => format!("{noun} should come here"),
        };
        self.place().error(problem).mend("check that the file is whole, and quote any name that is more than one word")
    }
}

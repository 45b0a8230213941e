//! Links as they are listed into spans as they lie in the ground.
//!
//! A link listed once each way must become one span. As two, it would give paths that only look disjoint.

use std::collections::{BTreeMap, HashSet};

use super::listing::{Link, undirected};
use super::names;
use super::notes::Notes;
use super::options::Repeats;
use crate::plan::{Node, NodeId, Span, SpanId, Table};

/// One link for each span, in the order of `listed`.
pub fn distinct(
    listed: &[Link],
    nodes: &Table<NodeId, Node>,
    repeats: Option<Repeats>,
    notes: &mut Notes,
) -> Vec<Link> {
    let (loops, mut links): (Vec<Link>, Vec<Link>) = listed.iter().partition(|link| link.nodes[0] == link.nodes[1]);
    notes.add_if_any(loops, "link", |count, link| {
        format!("Dropped {count} from a node to itself, like that at {:?}.", nodes[link.nodes[0]].name)
    });

    let repeats = repeats.unwrap_or_default();
    let merges = merges(&links, repeats);
    let name = |link: &Link| names::pair(nodes, link.nodes);
    notes.add_if_any(&merges, "link record", |count, _| match repeats {
        Repeats::Merge => format!("Merged {count} with an earlier one between the same nodes."),
        _ => {
            format!("Paired {count} with the other direction, as one span; --repeated-links parallel keeps them apart.")
        }
    });
    let unequal = merges.iter().filter(|&&[a, b]| links[a].length.zip(links[b].length).is_some_and(|(a, b)| a != b));
    notes.add_if_any(unequal, "link", |count, &[kept, _]| {
        format!("Took the longer length for {count} listed with two, like {:?}.", name(&links[kept]))
    });
    for &[kept, repeat] in &merges {
        if links[repeat].length > links[kept].length {
            links[kept].length = links[repeat].length;
        }
    }
    let merged: HashSet<_> = merges.iter().map(|&[_, repeat]| repeat).collect();
    let links: Vec<_> = (0..links.len()).filter(|index| !merged.contains(index)).map(|index| links[index]).collect();

    let mut joined = HashSet::new();
    notes.add_if_any(
        links.iter().filter(|link| !joined.insert(undirected(link.nodes))),
        "parallel span",
        |count, link| {
            format!("Kept {count}, like {:?}; if they share a duct, give --repeated-links merge.", name(link))
        },
    );
    links
}

/// Each link that repeats an earlier one, as the index of the earlier and its own.
fn merges(links: &[Link], repeats: Repeats) -> Vec<[usize; 2]> {
    let mut bundles = BTreeMap::<_, Vec<usize>>::new();
    links.iter().enumerate().for_each(|(index, link)| bundles.entry(undirected(link.nodes)).or_default().push(index));
    let within = |(nodes, mut bundle): ([NodeId; 2], Vec<usize>)| match repeats {
        Repeats::Parallel => Vec::new(),
        Repeats::Merge => bundle[1..].iter().map(|&repeat| [bundle[0], repeat]).collect(),
        Repeats::Pair => {
            // Among parallel spans, the two directions of each are those nearest in length.
            let km = |index: usize| links[index].length.unwrap_or_default().0;
            bundle.sort_by(|&a, &b| km(a).total_cmp(&km(b)));
            let (out, back): (Vec<usize>, Vec<usize>) = bundle.iter().partition(|&&index| links[index].nodes == nodes);
            out.into_iter().zip(back).map(|(a, b)| [a.min(b), a.max(b)]).collect()
        }
    };
    bundles.into_iter().flat_map(within).collect()
}

/// The spans of `links`, which all have their lengths.
pub fn named(links: &[Link], nodes: &Table<NodeId, Node>) -> Table<SpanId, Span> {
    let names: Vec<_> = links.iter().map(|link| names::pair(nodes, link.nodes)).collect();
    let span = |(name, link): (String, &Link)| Span {
        name,
        nodes: link.nodes,
        length: link.length.expect("a span without a length is refused"),
    };
    names::distinct(&names).into_iter().zip(links).map(span).collect()
}

//! Turns the links that a file lists into the spans that lie in the ground.
//!
//! A link listed once each way must become one span. As two, it would give paths that only look disjoint.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::listing::{Link, Listing, undirected};
use super::names;
use super::notes::Notes;
use super::options::Repeats;
use crate::base::units::counted;
use crate::plan::{Id, Node, NodeId, Risk, Span, SpanId, Table};

/// One link for each span, in the order of `listed`. Beside them is the span that each of `listed` became, if any.
pub fn distinct(
    listed: &[Link],
    nodes: &Table<NodeId, Node>,
    repeats: Option<Repeats>,
    notes: &mut Notes,
) -> (Vec<Link>, Vec<Option<SpanId>>) {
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
    let lengths_differ = |merge: &&Merge| match (links[merge.kept].length, links[merge.repeat].length) {
        (Some(kept), Some(repeat)) => kept != repeat,
        _ => false,
    };
    notes.add_if_any(merges.iter().filter(lengths_differ), "link", |count, merge| {
        format!("Took the longer length for {count} listed with two, like {:?}.", name(&links[merge.kept]))
    });
    for &Merge { kept, repeat } in &merges {
        // `None` compares as less than any length, so a length that only the repeat has is taken too.
        if links[repeat].length > links[kept].length {
            links[kept].length = links[repeat].length;
        }
    }
    let merged: HashMap<_, _> = merges.iter().map(|merge| (merge.repeat, merge.kept)).collect();
    let kept: Vec<_> = (0..links.len()).filter(|index| !merged.contains_key(index)).collect();
    let mut spans = (0..links.len()).map(|index| kept.binary_search(merged.get(&index).unwrap_or(&index)).ok());
    let became =
        |link: &Link| if link.nodes[0] == link.nodes[1] { None } else { spans.next()?.map(SpanId::from_index) };
    let span_of = listed.iter().map(became).collect();
    let links: Vec<_> = kept.iter().map(|&index| links[index]).collect();

    let mut joined = HashSet::new();
    notes.add_if_any(
        links.iter().filter(|link| !joined.insert(undirected(link.nodes))),
        "parallel span",
        |count, link| {
            format!("Kept {count}, like {:?}; if they share a duct, give --repeated-links merge.", name(link))
        },
    );
    (links, span_of)
}

/// Whether any two of `links` join the same nodes.
pub fn has_repeats(links: &[Link]) -> bool {
    let mut joined = HashSet::new();
    !links.iter().all(|link| joined.insert(undirected(link.nodes)))
}

/// Two links that are one span, by their indices. The earlier is the one kept.
struct Merge {
    kept: usize,
    repeat: usize,
}

fn merges(links: &[Link], repeats: Repeats) -> Vec<Merge> {
    let mut by_nodes = BTreeMap::<_, Vec<usize>>::new();
    for (index, link) in links.iter().enumerate() {
        // Lines of different course are not the two directions of one span.
        let course = link.course.filter(|_| repeats == Repeats::Pair);
        by_nodes.entry((undirected(link.nodes), course)).or_default().push(index);
    }
    let mut merges = Vec::new();
    for ((nodes, _), mut indices) in by_nodes {
        match repeats {
            Repeats::Parallel => {}
            Repeats::Merge => merges.extend(indices[1..].iter().map(|&repeat| Merge { kept: indices[0], repeat })),
            Repeats::Pair => {
                let km = |index: usize| links[index].length.unwrap_or_default().0;
                indices.sort_by(|&a, &b| km(a).total_cmp(&km(b)));
                let (out, back): (Vec<usize>, Vec<usize>) =
                    indices.iter().partition(|&&index| links[index].nodes == nodes);
                merges.extend(nearest_pairs(&out, &back, km));
            }
        }
    }
    merges
}

/// Pairs the links that run `out` with those that run `back`, both in order of `km`. Where one direction has more links,
/// those left single are the ones that no link of the other is nearest to in length.
fn nearest_pairs(out: &[usize], back: &[usize], km: impl Fn(usize) -> f64) -> Vec<Merge> {
    let (fewer, more) = if out.len() <= back.len() { (out, back) } else { (back, out) };
    let mut pairs = Vec::new();
    let mut next = 0;
    for (paired, &link) in fewer.iter().enumerate() {
        let difference = |place: usize| (km(more[place]) - km(link)).abs();
        // Beyond this, a later link would be left with no partner.
        let last_choice = more.len() - fewer.len() + paired;
        while next < last_choice && difference(next) > 0.0 && difference(next + 1) <= difference(next) {
            next += 1;
        }
        pairs.push(Merge { kept: link.min(more[next]), repeat: link.max(more[next]) });
        next += 1;
    }
    pairs
}

/// The spans of `links`, which all have their lengths.
pub fn named(links: &[Link], nodes: &Table<NodeId, Node>) -> Table<SpanId, Span> {
    let names: Vec<_> = links.iter().map(|link| names::pair(nodes, link.nodes)).collect();
    let span = |(name, link): (String, &Link)| Span {
        name,
        nodes: link.nodes,
        length: link.length.expect("a span without a length is refused"),
        most_wavelengths: None,
    };
    names::distinct(&names).into_iter().zip(links).map(span).collect()
}

/// Gives `spans` their limits on wavelengths. A span that is listed twice gets the lower.
pub fn limit_wavelengths(spans: &mut Table<SpanId, Span>, listing: &Listing, span_of: &[Option<SpanId>]) {
    for (span, limit) in listing.wavelength_limits.iter().filter_map(|&(link, limit)| Some((span_of[link]?, limit))) {
        spans[span].most_wavelengths = spans[span].most_wavelengths.into_iter().chain([limit]).min();
    }
}

/// The shared risks of `listing`, in the order in which they are first named.
pub fn risks(listing: &Listing, span_of: &[Option<SpanId>], notes: &mut Notes) -> Vec<Risk> {
    let mut risks: Vec<Risk> = Vec::new();
    let mut places = HashMap::new();
    for (name, span) in listing.risks.iter().filter_map(|(name, link)| Some((name, span_of[*link]?))) {
        let place = *places.entry(name).or_insert(risks.len());
        if place == risks.len() {
            risks.push(Risk::listed(name.clone(), [].into()));
        }
        risks[place].spans.insert(span);
    }
    if let Some(largest) = risks.iter().rev().max_by_key(|risk| risk.spans.len()) {
        let [found, spans] = [counted(risks.len(), "shared risk"), counted(largest.spans.len(), "span")];
        notes.add(format!("Found {found}; the largest is {:?}, with {spans}.", largest.name));
    }
    let spellings: HashMap<_, _> = risks.iter().map(|risk| (risk.name.to_lowercase(), &risk.name)).collect();
    let slips = risks.iter().map(|risk| (&risk.name, spellings[&risk.name.to_lowercase()])).filter(|(a, b)| a != b);
    notes.warn_if_any(slips, "risk", |count, (one, other)| {
        format!(
            "Kept apart {count} whose name differs from another's only in its capitals, like {one:?} and {other:?}."
        )
    });
    risks
}

//! Finds each span's length: in a file of lengths, in the network file, from coordinates, or else by default.

use std::collections::{HashMap, VecDeque};

use super::listing::{Link, Listing, undirected};
use super::map::NodeMap;
use super::names::{self, NodeLookup};
use super::notes::Notes;
use super::options::Options;
use super::plausibility::{self, Evidence, Verdict};
use super::{format, spans, text};
use crate::base::error::{Error, Result};
use crate::base::units::{Km, counted};

/// Gives each of `links` a length, or says which flag would.
pub fn supply(
    links: &mut [Link],
    listing: &Listing,
    lookup: &NodeLookup,
    options: &Options,
    notes: &mut Notes,
) -> Result<()> {
    let map = NodeMap::new(listing, options);
    if options.coordinate_unit.is_some() && map.unit.is_none() {
        return Err(Error::new("its coordinates are not degrees, since some lie off the globe")
            .mend("list longitude before latitude, or give --coordinate-unit the km in one unit"));
    }
    notes.add_if_any(&map.unplaced, "node", |count, &node| {
        format!("Gave no place to {count} at latitude and longitude 0, like {:?}.", lookup.nodes[node].name)
    });
    let uniform = plausibility::uniform(links);
    let evidence = Evidence { sources: &listing.length_sources, uniform, map: &map, nodes: lookup.nodes, options };
    let overruled = overrule_from_file(links, lookup, options, notes)?;
    let own = links.iter_mut().zip(overruled).filter(|(link, overruled)| link.length.is_some() && !overruled);
    let verdict = evidence.review(&mut own.map(|(link, _)| link).collect::<Vec<_>>(), notes);
    for link in links.iter() {
        link.length.map(|Km(km)| link.place.length(km)).transpose()?;
    }

    let measured = fill(links, |link| map.distance(link.nodes))?;
    notes.add_if_any(0..measured, "span", |count, _| map.describe(&count));
    if options.coordinate_unit.is_some() && measured == 0 {
        let has_positions = map.positions.values().any(Option::is_some);
        let cause = if has_positions { "no span needed measuring" } else { "no node has coordinates" };
        notes.warn(format!("--coordinate-unit had no effect on the lengths: {cause}."));
    }
    if let Some(Km(km)) = options.default_km {
        match fill(links, |_| Some(km))? {
            0 => notes.warn("--default-km had no effect: every span has another length."),
            defaulted => notes.add(format!("Gave the default of {km} km to {}.", counted(defaulted, "span"))),
        }
    }
    let mut unknown = links.iter().filter(|link| link.length.is_none());
    if let Some(first) = unknown.next() {
        let count = 1 + unknown.count();
        return Err(listing.length_fault.clone().unwrap_or_else(|| refusal(first, count, verdict, &map, lookup)));
    }
    notes.add_if_any(links.iter().filter(|link| link.length == Some(Km(0.0))), "span", |count, link| {
        format!("Kept {count} of 0 km, like {:?}.", names::pair(lookup.nodes, link.nodes))
    });
    Ok(())
}

/// The refusal of `count` spans that have no length, of which `link` is the first.
fn refusal(link: &Link, count: usize, verdict: Verdict, map: &NodeMap, lookup: &NodeLookup) -> Error {
    let others = "--lengths FILE, a CSV of a,b,km, or --default-km KM";
    let (cause, mend) = match link.nodes.into_iter().find(|&node| map.positions[node].is_none()) {
        Some(node) if map.unplaced.contains(&node) => {
            let cause = format!("{:?} is at latitude and longitude 0, which is no place", lookup.nodes[node].name);
            (cause, format!("correct its coordinates, or give {others}"))
        }
        Some(node) => (format!("{:?} has no coordinates", lookup.nodes[node].name), format!("give {others}")),
        None => (
            "the coordinates do not look like degrees".to_owned(),
            format!("give --coordinate-unit with the km in one unit or with \"degrees\"; or {others}"),
        ),
    };
    let given = if verdict == Verdict::SetAside { "only weights" } else { "none" };
    let count = counted(count, "span");
    let name = names::pair(lookup.nodes, link.nodes);
    link.place.error(format!("no length for {count}, like {name:?}: the file gives {given}, and {cause}")).mend(mend)
}

/// Gives the links that lack a length the one that `km` finds, and counts them.
fn fill(links: &mut [Link], km: impl Fn(&Link) -> Option<f64>) -> Result<usize> {
    let mut filled = 0;
    for link in links.iter_mut().filter(|link| link.length.is_none()) {
        if let Some(km) = km(link) {
            link.length = Some(link.place.length(km).map_err(|error| error.mend("give a smaller --coordinate-unit"))?);
            filled += 1;
        }
    }
    Ok(filled)
}

/// Sets the lengths that `--lengths` gives, and returns whether it gave one for each of `links`.
fn overrule_from_file(
    links: &mut [Link],
    lookup: &NodeLookup,
    options: &Options,
    notes: &mut Notes,
) -> Result<Vec<bool>> {
    let Some(path) = &options.lengths else { return Ok(vec![false; links.len()]) };
    text::with_file(path, notes, |bytes, notes| {
        let rows = format::lengths(bytes, options.encoding, lookup, notes)?;
        let (rows, _) = spans::distinct(&rows, lookup.nodes, options.repeated_links, notes);
        notes.add(format!("Set the length of {}.", counted(rows.len(), "span")));
        overrule(links, &rows, lookup)
    })
}

/// Each row sets the length of one span. Parallel spans take their rows in order.
fn overrule(links: &mut [Link], rows: &[Link], lookup: &NodeLookup) -> Result<Vec<bool>> {
    let mut overruled = vec![false; links.len()];
    let mut waiting = HashMap::<_, VecDeque<_>>::new();
    for (index, link) in links.iter().enumerate() {
        waiting.entry(undirected(link.nodes)).or_default().push_back(index);
    }
    for row in rows {
        let index = waiting.get_mut(&undirected(row.nodes)).and_then(VecDeque::pop_front).ok_or_else(|| {
            let name = names::pair(lookup.nodes, row.nodes);
            row.place
                .error(format!("the network has no span {name:?} for this row"))
                .mend("list each span at most once")
        })?;
        links[index].length = row.length;
        overruled[index] = true;
    }
    Ok(overruled)
}

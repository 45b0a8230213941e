//! The demands in node-link JSON, which has no standard place or shape for them.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::fields::Services;
use super::graph::{self, Element};
use super::heading::Heading;
use super::json;
use crate::base::error::{Error, Result};
use crate::network::listing::{ListedDemand, Listing, Measure, Place, Traffic};
use crate::network::notes::Notes;
use crate::network::units::{RateUnit, Volume};
use crate::plan::NodeId;

/// The keys that demands are taken from, the likeliest first.
const KEYS: [&str; 9] =
    ["demands", "demand", "traffic", "traffic_matrix", "demand_matrix", "requests", "services", "flows", "commodities"];

/// Gives `listing` the demands beside its nodes or under "graph", and names any others that it leaves.
pub fn add(root: &Value, listing: &mut Listing, notes: &mut Notes) {
    let holders = [root, &root["graph"]];
    let mut candidates = KEYS.into_iter().flat_map(|key| holders.map(|holder| (key, &holder[key])));
    let mut taken = None;
    if let Some((key, demands)) = candidates.find(|(_, demands)| has_entries(demands)) {
        let traffic = read(key, demands, listing, notes);
        // Under any other key there may well be something else, such as the settings of a simulation.
        if traffic.is_ok() || key == KEYS[0] {
            notes.add(format!("Its own demands are under {key:?}."));
            listing.set_traffic(traffic);
            taken = Some(demands);
        }
    }
    let fields = holders.into_iter().filter_map(Value::as_object).flatten();
    let left = fields.filter(|(key, value)| {
        let is_taken = taken.is_some_and(|taken| std::ptr::eq(taken, *value));
        has_entries(value) && !is_taken && !["nodes", "edges", "links"].contains(&key.as_str())
    });
    // The fields of "graph" are among those left, each by itself.
    let suspects = left.filter(|(key, value)| *key != "graph" && may_hold_demands(key, value, listing));
    let nodes = root["nodes"].as_array().into_iter().flatten();
    let node_fields = nodes.filter_map(Value::as_object).flatten();
    let on_nodes = node_fields.filter(|(key, value)| has_entries(value) && Heading::new(key).names_demands());
    graph::warn_of_demands(suspects.chain(on_nodes).map(|(key, _)| key.as_str()), notes);
}

/// Whether `value`, or anything within it, has the name of demands or one of their shapes.
fn may_hold_demands(key: &str, value: &Value, listing: &Listing) -> bool {
    let is_node = |key: &str| listing.node(key).is_some();
    match value {
        _ if !has_entries(value) => false,
        _ if Heading::new(key).names_demands() => true,
        Value::Array(entries) => {
            let first = &entries[0];
            let starts_with_two_nodes = first.is_array() && [0, 1].iter().all(|&end| is_node(&json::text(&first[end])));
            let has_ends = json::element(first, Place::Key("")).ends().is_some();
            starts_with_two_nodes || has_ends || is_matrix(entries, listing.nodes.len())
        }
        Value::Object(fields) => fields.iter().any(|(name, inner)| {
            let leads_to_nodes = inner.as_object().is_some_and(|targets| targets.keys().any(|target| is_node(target)));
            (is_node(name) && leads_to_nodes) || may_hold_demands(name, inner, listing)
        }),
        _ => false,
    }
}

fn has_entries(value: &Value) -> bool {
    value.as_array().is_some_and(|items| !items.is_empty())
        || value.as_object().is_some_and(|fields| !fields.is_empty())
}

fn read(key: &'static str, demands: &Value, listing: &mut Listing, notes: &mut Notes) -> Result<Traffic> {
    let place = Place::Key(key);
    let records = match demands {
        Value::Array(rows) if is_matrix(rows, listing.nodes.len()) => {
            notes.add(format!("Took {key:?} for a matrix, with its rows in the order of the nodes."));
            return matrix(key, rows, listing);
        }
        Value::Array(entries) => {
            let record = |(index, entry)| json::pair(entry, "volume", Place::Entry(key, index));
            entries.iter().enumerate().map(record).collect()
        }
        Value::Object(fields) if fields.values().all(|entry| has_named_ends(entry, listing)) => {
            fields.values().map(|entry| json::element(entry, place)).collect()
        }
        Value::Object(sources) => table(sources, place)?,
        _ => return Err(misshapen(place)),
    };
    list(&records, listing, notes)
}

/// Whether `entry` is one demand, and not the volumes from one source to targets that are called "a" and "b".
fn has_named_ends(entry: &Value, listing: &Listing) -> bool {
    let is_keyed_on_nodes =
        entry.as_object().is_some_and(|fields| fields.keys().all(|key| listing.node(key).is_some()));
    !is_keyed_on_nodes && json::element(entry, Place::Key("")).ends().is_some()
}

fn misshapen(place: Place) -> Error {
    place
        .error("is not a list or a table of volumes")
        .mend(r#"write it like [{"source": "A", "target": "B", "volume": 10}] or {"A": {"B": 10}}, or give --demands"#)
}

/// Whether `rows` have a number for each pair of so many `nodes`.
fn is_matrix(rows: &[Value], nodes: usize) -> bool {
    let is_full =
        |row: &Value| row.as_array().is_some_and(|row| row.len() == nodes && row.iter().all(Value::is_number));
    // Three demands of a source, a target and a volume are square too.
    let has_empty_diagonal = || rows.iter().enumerate().all(|(node, row)| row[node].as_f64() == Some(0.0));
    rows.len() == nodes && rows.iter().all(is_full) && (nodes > 3 || has_empty_diagonal())
}

fn matrix(key: &'static str, rows: &[Value], listing: &Listing) -> Result<Traffic> {
    let nodes: Vec<NodeId> = listing.nodes.ids().collect();
    let mut traffic = Traffic::default();
    for (row, &source) in nodes.iter().enumerate() {
        let place = Place::Entry(key, row);
        for (column, &target) in nodes.iter().enumerate() {
            let volume = place.volume(&json::text(&rows[row][column]))?;
            if volume.amount != 0.0 {
                traffic.demands.push(ListedDemand { nodes: [source, target], volume, place });
            }
        }
    }
    if traffic.demands.is_empty() {
        return Err(Place::Key(key).error("holds only zeros").mend("add a demand, or give --demands all"));
    }
    Ok(traffic)
}

/// TopoHub's `demands[source][target]`.
fn table(sources: &Map<String, Value>, place: Place) -> Result<Vec<Element<'_>>> {
    let mut records = Vec::new();
    for (source, targets) in sources {
        for (target, volume) in targets.as_object().ok_or_else(|| misshapen(place))? {
            let mut record = json::element(volume, place);
            record.add("source", source.as_str());
            record.add("target", target.as_str());
            if !volume.is_object() {
                record.add("volume", json::text(volume));
            }
            records.push(record);
        }
    }
    Ok(records)
}

fn list(records: &[Element], listing: &mut Listing, notes: &mut Notes) -> Result<Traffic> {
    let amount = records.iter().find_map(Element::amount);
    let measure = amount.map_or(Measure::PairsOnly, |(_, measure)| measure);
    let name = amount.map(|(name, _)| name);
    let fields = graph::fields_of(records.iter());
    let services = Services::among(&fields);
    let of_services = services.as_ref().map(Services::field_names).unwrap_or_default();
    let services = services.map(|it| it.read(records.iter().map(|record| record.place), notes)).transpose()?;
    let unit = name.and_then(|name| Heading::new(name).rate_unit());
    let mut traffic = Traffic { demands: Vec::new(), measure, unit, services: services.unwrap_or_default() };
    // A file of demands alone has no list of nodes.
    let implies_nodes = listing.nodes.len() == 0;
    let keys_by_label = keys_by_label(listing);
    for record in records {
        let place = record.place;
        let ends = record.ends().ok_or_else(|| misshapen(place))?;
        // Links may use the nodes' ids, and demands their names.
        let key_of = |label| keys_by_label.get(label).and_then(Option::as_deref);
        let ends = ends.map(|end| key_of(end).filter(|_| listing.node(end).is_none()).unwrap_or(end));
        if implies_nodes {
            listing.imply_nodes(ends, place)?;
        }
        let volume = match name {
            Some(name) if of_services.contains(&name) && record.get(&[name]).is_none() => Volume::bare(1.0),
            Some(name) => place.volume(record.require("demand", &[name])?)?,
            None => Volume::bare(1.0),
        };
        let stated_unit = record.units().find_map(RateUnit::parse).filter(|_| measure == Measure::Volume);
        let volume = Volume { unit: volume.unit.or(stated_unit), ..volume };
        if measure == Measure::Wavelengths && (volume.amount.fract() != 0.0 || volume.unit.is_some()) {
            return Err(place.error("its wavelengths are not a whole number").mend("round it, or call it \"volume\""));
        }
        traffic.demands.push(ListedDemand { nodes: listing.ends(ends, place)?, volume, place });
    }
    if let Some(name) = name {
        notes.add(format!("The demands' amounts are from {name:?}."));
    }
    graph::note_unused("demands' attribute", records.iter(), |it| Some(it) == name || of_services.contains(&it), notes);
    Ok(traffic)
}

/// The key of the node with each label, or `None` where several share the label.
fn keys_by_label(listing: &Listing) -> HashMap<String, Option<String>> {
    let mut keys = HashMap::new();
    for node in listing.nodes.values() {
        keys.entry(node.label.clone()).and_modify(|key| *key = None).or_insert_with(|| Some(node.key.clone()));
    }
    keys
}

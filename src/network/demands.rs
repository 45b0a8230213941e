//! Chooses the demands, and turns their volumes into wavelengths.

use std::collections::HashMap;
use std::iter;

use super::listing::{ListedDemand, ListedService, Listing, Measure, Traffic, undirected};
use super::names::{self, NodeLookup};
use super::notes::Notes;
use super::options::{Demands, Options};
use super::pairs::Pairs;
use super::units::{RateUnit, Volume};
use super::{Demand, format, text};
use crate::base::error::{Error, Result};
use crate::base::units::{Rate, counted, grouped};
use crate::plan::{MOST_CONNECTIONS, Node, NodeId, Service, Span, SpanId, Table};

/// A quotient is shrunk by this share before it is rounded up. In floating point 2.1 / 0.3 is a little over 7, and
/// would otherwise take eight wavelengths.
const ROUNDING_ERROR: f64 = 1e-12;

/// The demands that `--demands` asks for, or else the network file's own, or else one for each pair of nodes.
pub fn choose(
    lookup: &NodeLookup,
    spans: &Table<SpanId, Span>,
    options: &Options,
    seed: u64,
    notes: &mut Notes,
) -> Result<Vec<Demand>> {
    let pairs = Pairs::new(lookup.nodes.len(), spans);
    let listed = |traffic: &Traffic, notes: &mut Notes| wavelengths(traffic, options, lookup.nodes, &pairs, notes);
    let Listing { traffic: own, traffic_fault, .. } = lookup.listing;
    if let (Some(fault), None) = (traffic_fault, &options.demands) {
        return Err(fault.clone());
    }
    if options.demands.is_some() && (traffic_fault.is_some() || !own.demands.is_empty()) {
        notes.add("Set aside the network file's own demands.");
    }
    let both_ways = |ends: Vec<[NodeId; 2]>| ends.into_iter().map(|nodes| unnamed(nodes, false)).collect();
    let needs = match &options.demands {
        Some(Demands::File(path)) => text::with_file(path, notes, |bytes, notes| {
            listed(&format::traffic(bytes, options.encoding, lookup, notes)?, notes)
        })?,
        None if !own.demands.is_empty() => listed(own, notes)?,
        _ if options.per_wavelength.is_some() => return Err(no_volumes()),
        _ if options.directed => {
            return Err(Error::new("no demands are listed, so --directed has no directions to follow")
                .mend("leave it out, or give --demands a CSV of source,target"));
        }
        Some(Demands::Random(count)) => {
            check_limit(count.get() as f64, "ask --demands for fewer")?;
            notes.add(format!("Drew {} at random from {}.", counted(count.get(), "connection"), choice(&pairs)));
            both_ways(pairs.sample(count.get() as u64, seed))
        }
        Some(Demands::AllPairs) | None => {
            check_limit(pairs.count() as f64, "give --demands FILE or --demands random:N")?;
            notes.add(format!("Made one connection for each of {}.", choice(&pairs)));
            both_ways(pairs.all())
        }
    };
    Ok(named(needs, notes))
}

/// A demand for which [`named`] is to choose a name.
fn unnamed(nodes: [NodeId; 2], one_way: bool) -> Demand {
    Demand { name: String::new(), nodes, one_way, service: Service::default() }
}

/// `demands`, each with a name that no other has.
fn named(demands: Vec<Demand>, notes: &mut Notes) -> Vec<Demand> {
    let own_or_number = |(demand, number): (&Demand, usize)| match &*demand.name {
        "" => format!("c{number}"),
        name => name.to_owned(),
    };
    let wanted: Vec<_> = demands.iter().zip(1..).map(own_or_number).collect();
    let names = names::distinct(&wanted);
    notes.add_if_any(
        names.iter().zip(&wanted).filter(|(name, wanted)| name != wanted),
        "connection",
        |count, (name, _)| format!("Numbered {count} whose name is taken, like {name:?}."),
    );
    demands.into_iter().zip(names).map(|(demand, name)| Demand { name, ..demand }).collect()
}

/// For a note: how many pairs of nodes there were to choose from.
fn choice(pairs: &Pairs) -> String {
    let count = counted(pairs.count() as usize, "node pair");
    match pairs.parts() {
        1 => count,
        parts => format!("{count}, leaving out those that no path joins: the network is in {parts} separate parts"),
    }
}

/// All that is asked between two nodes, or by one service.
struct PairTotal<'a> {
    first: ListedDemand,
    /// If it is one service, what that asks for.
    service: Option<&'a ListedService>,
    /// The sum of the amounts in the direction of the first demand.
    forwards: f64,
    backwards: f64,
}

/// Each wavelength that `traffic` needs, in the order in which pairs are first listed.
fn wavelengths(
    traffic: &Traffic,
    options: &Options,
    nodes: &Table<NodeId, Node>,
    pairs: &Pairs,
    notes: &mut Notes,
) -> Result<Vec<Demand>> {
    let has_services = !traffic.services.is_empty();
    // The volumes of services matter only if they are to be divided.
    let rate_unit = if has_services && options.per_wavelength.is_none() { None } else { rate_unit(traffic)? };
    let totals = totals(traffic, rate_unit, notes)?;
    if let Some(PairTotal { first, .. }) = totals.iter().find(|total| !pairs.joins(total.first.nodes)) {
        let problem = format!("no path joins the ends of the demand {:?}", names::pair(nodes, first.nodes));
        return Err(first.place.error(problem).mend("add the missing link, or remove the demand"));
    }
    // The amount that fills one wavelength, or `None` if each pair gets one whatever its amount.
    let unit = match (traffic.measure, options.per_wavelength) {
        (Measure::Volume, volume) => volume.map(|volume| wavelength_amount(volume, rate_unit)).transpose()?,
        (_, Some(_)) => return Err(no_volumes()),
        (Measure::Wavelengths, None) => Some(1.0),
        (Measure::PairsOnly, None) => None,
    };
    let wavelength_gbps = rate_unit.zip(unit).map(|(rate_unit, amount)| rate_unit.convert(amount, RateUnit::Gigabit));
    let wavelength_rate = wavelength_gbps.map(|gbps| Rate::from_bps((gbps * 1e9).round() as u64));
    let rule = match (traffic.measure, unit) {
        (Measure::Volume, Some(unit)) => {
            let unit = rate_unit.map_or_else(|| unit.to_string(), |rate_unit| format!("{unit} {rate_unit}"));
            format!("one for each {unit} of volume, or part of it, in the busier direction")
        }
        (Measure::Volume, None) => "one each, whatever the volume; --per-wavelength sets a unit".to_owned(),
        (Measure::Wavelengths, _) => "the wavelengths listed for the busier direction".to_owned(),
        (Measure::PairsOnly, _) => "one each".to_owned(),
    };
    let mend = match (traffic.measure, unit) {
        (Measure::Wavelengths, _) => "list fewer wavelengths",
        (_, Some(_)) => "give a larger --per-wavelength",
        (_, None) => "give --demands random:N",
    };
    let filled_by = |amount: f64| match unit {
        _ if amount == 0.0 => 0.0,
        Some(unit) => (amount / unit * (1.0 - ROUNDING_ERROR)).ceil().max(1.0),
        None => 1.0,
    };
    // The busier direction decides how many wavelengths there are.
    check_limit(totals.iter().map(|total| filled_by(total.forwards.max(total.backwards))).sum(), mend)?;
    let mut needs = Vec::new();
    for total in &totals {
        let [a, b] = total.first.nodes;
        let forwards = filled_by(total.forwards) as usize;
        let backwards = filled_by(total.backwards) as usize;
        let two_way = if options.directed { forwards.min(backwards) } else { forwards.max(backwards) };
        let need = |nodes, one_way| match total.service.cloned() {
            None => unnamed(nodes, one_way),
            Some(ListedService { name, rate, max_latency, is_left_unprotected }) => {
                // A service that is divided among wavelengths runs no faster than one of them.
                let rate = rate.map(|rate| wavelength_rate.map_or(rate, |full| rate.min(full)));
                let service = Service { rate, max_latency, is_left_unprotected };
                Demand { name: name.unwrap_or_default(), nodes, one_way, service }
            }
        };
        needs.extend(iter::repeat_n(need([a, b], false), two_way));
        needs.extend(iter::repeat_n(need([a, b], true), forwards.saturating_sub(two_way)));
        needs.extend(iter::repeat_n(need([b, a], true), backwards.saturating_sub(two_way)));
    }
    let made = counted(needs.len(), "connection");
    let asking = counted(totals.len(), if has_services { "service" } else { "node pair" });
    notes.add(format!("Made {made} for {asking}: {rule}."));
    notes.add_if_any(needs.iter().filter(|need| need.one_way), "connection", |count, _| {
        format!("Found {count} with traffic one way only. Every scheme but diversity coding lights both ways even so.")
    });
    if options.directed && needs.iter().all(|need| !need.one_way) {
        notes.warn("--directed had no effect: each pair of nodes asks for as many wavelengths each way.");
    }
    Ok(needs)
}

/// The unit in which the volumes are added up: the one that the file uses, or Gb/s if it uses several.
fn rate_unit(traffic: &Traffic) -> Result<Option<RateUnit>> {
    let mut units = traffic.demands.iter().filter_map(|demand| demand.volume.unit);
    let (None, Some(first)) = (traffic.unit, units.next()) else { return Ok(traffic.unit) };
    if let Some(bare) =
        traffic.demands.iter().find(|demand| demand.volume.unit.is_none() && demand.volume.amount != 0.0)
    {
        let problem = format!("the volume {} has no unit, though others have", bare.volume.amount);
        return Err(bare.place.error(problem).mend("give every volume a unit, like 100 Gb/s, or none"));
    }
    Ok(Some(if units.all(|unit| unit == first) { first } else { RateUnit::Gigabit }))
}

/// The amount of `volume` in the `unit` of the demands.
fn amount_in(volume: Volume, unit: Option<RateUnit>) -> f64 {
    volume.unit.zip(unit).map_or(volume.amount, |(own, unit)| own.convert(volume.amount, unit))
}

/// What `--per-wavelength` gave, in the `unit` of the demands.
fn wavelength_amount(volume: Volume, unit: Option<RateUnit>) -> Result<f64> {
    if volume.unit.is_some() && unit.is_none() {
        return Err(Error::new("--per-wavelength has a unit, but the demands' volumes have none")
            .mend("give it as a bare number, in the unit of the volumes"));
    }
    Ok(amount_in(volume, unit))
}

fn totals<'a>(traffic: &'a Traffic, unit: Option<RateUnit>, notes: &mut Notes) -> Result<Vec<PairTotal<'a>>> {
    if let Some(demand) = traffic.demands.iter().find(|demand| demand.volume.amount < 0.0) {
        return Err(demand
            .place
            .error(format!("a demand of {} is below zero", demand.volume.amount))
            .mend("correct it"));
    }
    let is_idle =
        |(_, demand): &(usize, &ListedDemand)| demand.volume.amount == 0.0 || demand.nodes[0] == demand.nodes[1];
    let (idle, demands): (Vec<_>, Vec<_>) = traffic.demands.iter().enumerate().partition(is_idle);
    notes.add_if_any(idle, "demand record", |count, _| format!("Dropped {count} of zero, or from a node to itself."));

    let mut totals = Vec::new();
    let mut indices = HashMap::new();
    for &(record, &demand) in &demands {
        let service = traffic.services.get(record);
        let index = *indices.entry((undirected(demand.nodes), service.map(|_| record))).or_insert_with(|| {
            totals.push(PairTotal { first: demand, service, forwards: 0.0, backwards: 0.0 });
            totals.len() - 1
        });
        let total = &mut totals[index];
        if demand.nodes == total.first.nodes {
            total.forwards += amount_in(demand.volume, unit);
        } else {
            total.backwards += amount_in(demand.volume, unit);
        }
    }
    notes.add_if_any(totals.len()..demands.len(), "demand record", |count, _| {
        format!("Merged {count} with an earlier one between the same nodes.")
    });
    if totals.is_empty() {
        return Err(Error::new("none of its demands asks for anything between two nodes")
            .mend("add one, or give --demands all"));
    }
    Ok(totals)
}

fn check_limit(connections: f64, mend: &str) -> Result<()> {
    if connections > MOST_CONNECTIONS as f64 {
        let count = grouped(connections as u64);
        return Err(Error::new(format!("the demands come to {count} connections, and the limit is 100,000")).mend(mend));
    }
    Ok(())
}

fn no_volumes() -> Error {
    Error::new("the demands have no volumes for --per-wavelength to divide")
        .mend("leave it out, or give --demands a CSV of a,b,volume")
}

//! GNPy's workbook. Its sheet of links runs from site to site, and only some sites are ROADMs. The others amplify or
//! splice, and lie along a span.

use std::collections::HashMap;

use crate::base::error::{Error, Result};
use crate::network::format::csv::{Grid, Row};
use crate::network::listing::{
    Axes, Certainty, LengthSource, ListedDemand, Listing, Measure, Place, Position, Traffic,
};
use crate::network::notes::Notes;
use crate::network::suggest;
use crate::network::units::{RateUnit, Volume};

/// What GNPy takes for a link whose distance is blank.
const DEFAULT_KM: f64 = 80.0;
const SITE_TYPES: [&str; 3] = ["ROADM", "ILA", "FUSED"];

/// The rows of a sheet under its header.
struct Table<'a> {
    header: &'a Row,
    body: &'a [Row],
}

impl<'a> Table<'a> {
    /// Under the first row that has all of `headings`.
    fn find(grid: &'a Grid, headings: &[&str]) -> Option<Self> {
        let has_all = |row: &Row| headings.iter().all(|heading| columns(row, heading).next().is_some());
        let index = grid.rows.iter().position(has_all)?;
        Some(Self { header: &grid.rows[index], body: &grid.rows[index + 1..] })
    }

    fn column(&self, heading: &str) -> Option<usize> {
        columns(self.header, heading).next()
    }

    fn name_unused(&self, noun: &str, used: &[&str], notes: &mut Notes) {
        let used: Vec<_> = used.iter().flat_map(|heading| columns(self.header, heading)).collect();
        self.header.name_unused(noun, &used, notes);
    }
}

/// The columns of `row` whose cells start with `heading`.
fn columns(row: &Row, heading: &str) -> impl Iterator<Item = usize> {
    let starts_with = move |cell: &str| cell.get(..heading.len()).is_some_and(|own| own.eq_ignore_ascii_case(heading));
    row.filled().filter(move |&column| starts_with(row.cell(column)))
}

/// The cell of `row` in a column that its sheet may lack.
fn cell(row: &Row, column: Option<usize>) -> &str {
    column.map_or("", |column| row.cell(column))
}

struct Site<'a> {
    city: &'a str,
    kind: &'a str,
    position: Option<Position>,
    place: Place,
    /// The fibres that leave it.
    fibres: Vec<Fibre>,
}

impl Site<'_> {
    /// As in GNPy, a site that is not between exactly two others is a ROADM whatever its type.
    fn is_roadm(&self) -> bool {
        self.kind.eq_ignore_ascii_case("ROADM") || self.fibres.len() != 2
    }
}

/// One direction of a row of links.
#[derive(Clone, Copy)]
struct Fibre {
    /// The index of the row.
    link: usize,
    /// The index of the site at its far end.
    to: usize,
    km: f64,
    place: Place,
}

/// The network in the sheets of `nodes` and `links`, or `None` if they are not laid out as GNPy's are.
pub fn read(nodes: &Grid, links: &Grid, notes: &mut Notes) -> Result<Option<Listing>> {
    let Some(cables) = Table::find(links, &["Node A", "Node Z"]) else { return Ok(None) };
    let mut above_header = links.rows.iter().take_while(|row| row.line < cables.header.line);
    let has_directions = above_header.any(|row| columns(row, "east").next().is_some());
    let cities = match Table::find(nodes, &["City"]) {
        Some(cities) => cities,
        None if has_directions => {
            return Err(Error::new("has GNPy's sheet of links, but no column \"City\" on its sheet of nodes")
                .mend("add one, with the name of each site"));
        }
        None => return Ok(None),
    };
    let kind = cities.column("Type");
    let has_types = cities.body.iter().any(|row| SITE_TYPES.contains(&cell(row, kind)));
    if !has_directions && !has_types {
        return Ok(None);
    }

    cities.name_unused("sites' column", &["City", "Type", "Longitude", "Latitude"], notes);
    cables.name_unused("links' column", &["Node A", "Node Z", "Distance (km)"], notes);
    let mut sites = sites(&cities);
    add_fibres(&cables, &mut sites, notes)?;
    let mut listing = Listing::default();
    for site in sites.iter().filter(|site| site.is_roadm()) {
        listing.add_node(site.city, None, site.position, site.place)?;
    }
    if listing.nodes.len() == 0 {
        return Err(Error::new("has no ROADM, so it is a line system and not a network")
            .mend("give each node the Type ROADM on the sheet of nodes"));
    }
    let mut carrying = vec![false; cables.body.len()];
    for roadm in sites.iter().filter(|site| site.is_roadm()) {
        for &first in &roadm.fibres {
            let (end, km) = follow(&sites, first, &mut carrying);
            listing.add_link([roadm.city, end.city], Some(km), first.place)?;
        }
    }
    listing.length_sources.push(LengthSource::new(
        "the sums of the fibres from ROADM to ROADM",
        Certainty::Stated,
        1.0,
    ));
    notes.add_if_any(sites.iter().filter(|site| !site.is_roadm()), "site", |count, site| {
        format!("Took {count} of a Type other than ROADM to lie along a span, like {:?}.", site.city)
    });
    let stray = cables.body.iter().zip(carrying).filter(|(_, carrying)| !carrying);
    notes.add_if_any(stray, "link", |count, (row, _)| {
        format!("Dropped {count} not between ROADMs, like {}.", row.place())
    });
    Ok(Some(listing))
}

fn sites<'a>(table: &Table<'a>) -> Vec<Site<'a>> {
    let [city, kind, x, y] = ["City", "Type", "Longitude", "Latitude"].map(|heading| table.column(heading));
    let site = |row: &'a Row| {
        let place = row.place();
        let [x, y] = [x, y].map(|column| place.number("coordinate", cell(row, column)).ok());
        // Despite their names, these often hold places on a grid.
        let position = x.zip(y).map(|(x, y)| Position { x, y, axes: Axes::Unstated });
        Site { city: cell(row, city), kind: cell(row, kind), position, place, fibres: Vec::new() }
    };
    table.body.iter().map(site).filter(|site| !site.city.is_empty()).collect()
}

fn add_fibres(table: &Table, sites: &mut [Site], notes: &mut Notes) -> Result<()> {
    let mut indices = HashMap::new();
    for (index, site) in sites.iter().enumerate() {
        if indices.insert(site.city, index).is_some() {
            return Err(site.place.error(format!("the city {:?} is listed twice", site.city)).mend("rename one"));
        }
    }
    let ends = ["Node A", "Node Z"].map(|heading| table.column(heading));
    let [east, west] = [0, 1].map(|direction| columns(table.header, "Distance (km)").nth(direction));
    if east.is_none() {
        return Err(table.header.place().error("no column is headed \"Distance (km)\"").mend("add one, as GNPy needs"));
    }
    let mut defaulted = Vec::new();
    for (link, row) in table.body.iter().enumerate() {
        let place = row.place();
        let [a, z] = ends.map(|column| {
            let city = cell(row, column);
            indices.get(city).copied().ok_or_else(|| {
                let choices = suggest::choices(city, sites.iter().map(|site| site.city));
                place.error(format!("the sheet of nodes has no city {city:?}")).mend(choices)
            })
        });
        let (a, z) = (a?, z?);
        let km_or = |column, default| match cell(row, column) {
            "" => Ok(default),
            text => place.length(place.number("distance", text)?).map(|km| km.0),
        };
        if cell(row, east).is_empty() {
            defaulted.push(place);
        }
        let east_km = km_or(east, DEFAULT_KM)?;
        let west_km = km_or(west, east_km)?;
        sites[a].fibres.push(Fibre { link, to: z, km: east_km, place });
        sites[z].fibres.push(Fibre { link, to: a, km: west_km, place });
    }
    notes.warn_if_any(defaulted, "link", |count, place| {
        format!("Gave GNPy's default of 80 km to {count} with no distance, like {place}.")
    });
    Ok(())
}

/// The next ROADM along `fibre`, and the km to it. Each row of links on the way is marked as `carrying`.
fn follow<'s, 'a>(sites: &'s [Site<'a>], mut fibre: Fibre, carrying: &mut [bool]) -> (&'s Site<'a>, f64) {
    let mut km = 0.0;
    loop {
        km += fibre.km;
        carrying[fibre.link] = true;
        let site = &sites[fibre.to];
        match site.fibres.iter().find(|onward| onward.link != fibre.link) {
            Some(&onward) if !site.is_roadm() => fibre = onward,
            // To the metre, so that the two directions agree whatever the order of their sums.
            _ => return (site, (km * 1e3).round() / 1e3),
        }
    }
}

/// The demands on GNPy's sheet of services, or `None` if `grid` is laid out otherwise.
pub fn services(grid: &Grid, listing: &Listing, notes: &mut Notes) -> Result<Option<Traffic>> {
    let Some(table) = Table::find(grid, &["Source", "Destination", "TRX type"]) else { return Ok(None) };
    let [source, destination, bandwidth] = ["Source", "Destination", "path bandwidth"].map(|name| table.column(name));
    table.name_unused("services' column", &["Source", "Destination", "path bandwidth"], notes);
    let has_volumes = table.body.iter().all(|row| !cell(row, bandwidth).is_empty());
    let mut traffic = Traffic { unit: Some(RateUnit::Gigabit), ..Traffic::default() };
    if has_volumes {
        notes.add("The services' volumes are from \"path bandwidth\".");
    } else {
        notes.add("Took only the ends of the services, since some have no \"path bandwidth\".");
        traffic.measure = Measure::PairsOnly;
    }
    for row in table.body {
        let place = row.place();
        let cities = [source, destination].map(|column| cell(row, column).trim_start_matches("trx "));
        let volume = if has_volumes { place.volume(cell(row, bandwidth))? } else { Volume::bare(1.0) };
        traffic.demands.push(ListedDemand { nodes: listing.ends(cities, place)?, volume, place });
    }
    Ok(Some(traffic))
}

//! Excel workbooks. Their [`sheets`] are known by their names, and read as [`gnpy`]'s or else as CSV would be.

mod bounds;
mod gnpy;
mod sheets;

use self::sheets::Sheet;
pub use self::sheets::Workbook;
use super::csv::{self, Grid};
use super::heading::Heading;
use crate::base::error::{Error, Result};
use crate::network::listing::{Link, Listing, Traffic};
use crate::network::names::{self, NodeLookup};
use crate::network::notes::Notes;
use crate::network::options::ColumnName;

/// How many sheets are searched for a table, where no name says which has it.
const MOST_SHEETS_SEARCHED: usize = 8;

/// What a sheet's name says that it holds.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Links,
    Nodes,
    Demands,
}

fn role(sheet: &Sheet) -> Option<Role> {
    const LINKS: &[&str] =
        &["link", "links", "edge", "edges", "span", "spans", "fibres", "fibers", "lengths", "distances"];
    const NODES: &[&str] = &["node", "nodes", "sites", "cities", "locations", "coordinates"];
    match Heading::new(&sheet.name) {
        name if name.names_demands() => Some(Role::Demands),
        name if name.has(LINKS) => Some(Role::Links),
        name if name.has(NODES) => Some(Role::Nodes),
        _ => None,
    }
}

/// The name of the workbook's format, and the network in it.
pub fn network(
    mut book: Workbook,
    ends: Option<&[ColumnName; 2]>,
    notes: &mut Notes,
) -> Result<(&'static str, Listing)> {
    let (links_sheet, links) = main_table(&mut book, Role::Links)?;
    let nodes = named_table(&mut book, Role::Nodes)?.filter(|(sheet, _)| *sheet != links_sheet);
    let demands = named_table(&mut book, Role::Demands)?.filter(|(sheet, _)| *sheet != links_sheet);
    notes.add(format!("Links are from the sheet {:?}.", links_sheet.name));
    let mut used = vec![links_sheet];

    let gnpy = nodes
        .as_ref()
        .filter(|_| ends.is_none())
        .map(|(_, nodes)| gnpy::read(nodes, &links, notes))
        .transpose()?
        .flatten();
    let is_gnpy = gnpy.is_some();
    let mut listing = gnpy.map_or_else(|| csv::network(&links, ends, notes), Ok)?;
    if let Some((sheet, grid)) = nodes
        && (is_gnpy || csv::place_nodes(&grid, &mut listing, notes)?)
    {
        notes.add(format!("The nodes' coordinates are from the sheet {:?}.", sheet.name));
        used.push(sheet);
    }
    if let Some((sheet, grid)) = demands {
        notes.add(format!("Its own demands are on the sheet {:?}.", sheet.name));
        let nodes = names::unplaced(&listing, &mut Notes::default());
        let traffic = sheet_traffic(&grid, &NodeLookup::new(&listing, &nodes), notes);
        listing.set_traffic(traffic);
        used.push(sheet);
    }
    name_unused(&book, &used, notes);
    Ok((if is_gnpy { "a GNPy workbook" } else { "a workbook" }, listing))
}

pub fn lengths(mut book: Workbook, lookup: &NodeLookup, notes: &mut Notes) -> Result<Vec<Link>> {
    let (sheet, grid) = main_table(&mut book, Role::Links)?;
    name_unused(&book, &[sheet], notes);
    csv::lengths(&grid, lookup, notes)
}

pub fn traffic(mut book: Workbook, lookup: &NodeLookup, notes: &mut Notes) -> Result<Traffic> {
    let (sheet, grid) = main_table(&mut book, Role::Demands)?;
    name_unused(&book, &[sheet], notes);
    sheet_traffic(&grid, lookup, notes)
}

fn sheet_traffic(grid: &Grid, lookup: &NodeLookup, notes: &mut Notes) -> Result<Traffic> {
    match gnpy::services(grid, lookup.listing, notes)? {
        Some(traffic) => Ok(traffic),
        None => csv::traffic(grid, lookup, notes),
    }
}

/// The first sheet whose name gives it the `wanted` role, unless it is empty.
fn named_table(book: &mut Workbook, wanted: Role) -> Result<Option<(Sheet, Grid)>> {
    let Some(sheet) = book.sheets.iter().find(|sheet| role(sheet) == Some(wanted)).cloned() else { return Ok(None) };
    let grid = book.grid(&sheet)?;
    Ok((!grid.rows.is_empty()).then_some((sheet, grid)))
}

/// The sheet that is named for the `wanted` role. Failing that, it is the first with a table of pairs and no other
/// role, or the only sheet that there is.
fn main_table(book: &mut Workbook, wanted: Role) -> Result<(Sheet, Grid)> {
    if let Some(named) = named_table(book, wanted)? {
        return Ok(named);
    }
    let mut candidates = book.sheets.clone();
    if candidates.len() > 1 {
        candidates.retain(|sheet| role(sheet).is_none());
    }
    let mut first_filled = None;
    for sheet in candidates.into_iter().take(MOST_SHEETS_SEARCHED) {
        let grid = book.grid(&sheet)?;
        if csv::holds_numbered_pairs(&grid) {
            return Ok((sheet, grid));
        }
        if first_filled.is_none() && !grid.rows.is_empty() {
            first_filled = Some((sheet, grid));
        }
    }
    let name = if wanted == Role::Demands { "Demands" } else { "Links" };
    first_filled.ok_or_else(|| {
        Error::new(format!("has no sheet of {}", name.to_lowercase()))
            .mend(format!("list two nodes and a number to a row, on a sheet named {name:?}"))
    })
}

fn name_unused(book: &Workbook, used: &[Sheet], notes: &mut Notes) {
    let unused = book.sheets.iter().filter(|sheet| !used.contains(sheet));
    notes.add_unused("sheet", unused.map(|sheet| sheet.name.as_str()));
}

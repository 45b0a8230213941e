//! A table with a row and a column for each node. Their names may be on both sides, on one, or on neither.

use std::collections::HashSet;

use super::grid::{Grid, MOST_COLUMNS, Row};
use super::numbers::{self, is_quantity};
use super::record::Record;
use crate::base::error::Result;
use crate::base::units::counted;
use crate::network::format::heading::Heading;
use crate::network::listing::Place;
use crate::network::names::{NodeLookup, is_node};
use crate::network::notes::Notes;

/// With fewer nodes, a matrix can seldom be told from a list.
const FEWEST_NODES: usize = 3;
/// A list with no header has at most this many columns.
const WIDEST_BARE_LIST: usize = 3;
/// Besides zero, a blank and a dash, these stand for "nothing between these two nodes".
const GAPS: [&str; 12] = ["inf", "+inf", "infinity", "∞", "nan", "na", "n/a", "none", "null", "x", "-1", "-1.0"];

pub struct Matrix<'a> {
    /// The first row of the grid that it takes up.
    pub top: &'a Row,
    /// The cell above the rows' names, which may say what the matrix holds.
    pub corner: Option<&'a str>,
    /// The node of each column.
    pub columns: Vec<String>,
    rows: Vec<MatrixRow<'a>>,
}

struct MatrixRow<'a> {
    node: String,
    cells: &'a [String],
    place: Place,
}

impl<'a> Matrix<'a> {
    /// The matrix whose header is the first of `rows`, if the first column names the same nodes as that does.
    pub fn named_on_both_sides(
        rows: &'a [Row],
        network: Option<&NodeLookup>,
        notes: &mut Notes,
    ) -> Result<Option<Self>> {
        let Some((header, mut body)) = rows.split_first().filter(|_| rows.len() <= MOST_COLUMNS) else {
            return Ok(None);
        };
        let indent = indent(body);
        let mut headings = from_column(header, indent);
        let has_total_column = headings.last().is_some_and(|name| is_total(name));
        let has_total_row = body.last().is_some_and(|row| is_total(row.cell(indent)));
        headings = &headings[..headings.len() - usize::from(has_total_column)];
        body = &body[..body.len() - usize::from(has_total_row)];
        let Some((corner, after_corner)) = headings.split_first().filter(|_| body.len() > 1) else { return Ok(None) };

        let down: Vec<_> = body.iter().map(|row| row.cells[indent].clone()).collect();
        // Two nodes make a matrix only under a blank corner or with an empty diagonal, since a list may look the same.
        let has_empty_diagonal = || body.iter().zip(indent + 1..).all(|(row, column)| is_gap(row.cell(column)));
        let is_large_enough = down.len() >= FEWEST_NODES || corner.is_empty() || has_empty_diagonal();
        let (corner, across) = if is_large_enough && are_same_nodes(after_corner, &down) {
            // The first row of a symmetric matrix with no names is the same as its first column too.
            if are_distances(corner, after_corner, body[0].cell(indent + 1)) {
                return Ok(None);
            }
            (Some(corner.as_str()), after_corner)
        } else if down.len() >= FEWEST_NODES
            && are_same_nodes(headings, &down)
            && are_names(headings)
            && from_column(&body[body.len() - 1], indent).len() >= headings.len() + usize::from(are_counted(headings))
        {
            // R writes no corner, and a blank one is lost between spaces.
            (None, headings)
        } else if is_oblong(header, after_corner, &down, body, network)? {
            (Some(corner.as_str()), after_corner)
        } else {
            return Ok(None);
        };

        if has_total_column || has_total_row {
            notes.add("Skipped the totals of the matrix.");
        }
        let mut rows = Vec::new();
        for (row, node) in body.iter().zip(down) {
            let cells = from_column(row, indent + 1);
            if cells.len() > across.len() + usize::from(has_total_column) {
                return Err(row.overlong());
            }
            rows.push(MatrixRow { node, cells: &cells[..cells.len().min(across.len())], place: row.place() });
        }
        Ok(Some(Self { top: header, corner, columns: across.to_vec(), rows }))
    }

    /// The matrix that `rows` are, if its names are on one side or on neither.
    pub fn square(rows: &'a [Row], network: Option<&NodeLookup>, notes: &mut Notes) -> Result<Option<Self>> {
        let Some((first, below)) = rows.split_first().filter(|_| rows.len() <= MOST_COLUMNS) else { return Ok(None) };
        let indent = indent(rows);
        let first_column: Vec<_> = rows.iter().map(|row| row.cell(indent).to_owned()).collect();
        let are_nodes = |names: &[String]| names.iter().all(|name| !is_value(name) && is_node(network, name));

        if let Some(block) = Block::new(rows, indent, network) {
            // Traffic from a node to itself fills the diagonal. A list that numbers its rows may be square by chance.
            let fits_network = network.is_some_and(|network| network.nodes.len() == rows.len());
            let is_traffic = fits_network && block.is_full() && block.is_wide() && !are_counted(&first_column);
            if block.is_matrix() || is_traffic {
                return Ok(Some(block.named(first, node_order(rows.len(), first.place(), network, notes)?)));
            }
        }
        let across = from_column(first, indent);
        if across.len() == below.len()
            && are_names(across)
            && (across.len() >= FEWEST_NODES || across[0].len() == 1 || !Heading::new(&across[0]).names_end(0))
            && let Some(block) = Block::new(below, indent, network)
        {
            let is_list = across.iter().map(|name| Heading::new(name)).any(|heading| heading.names_quantity());
            if are_nodes(across) || (block.is_matrix() && (!is_list || block.is_symmetric())) {
                notes.add("Read a matrix, with its rows in the order of the names above its columns.");
                return Ok(Some(block.named(first, across.to_vec())));
            }
        }
        if are_names(&first_column)
            && let Some(block) = Block::new(rows, indent + 1, network)
            && block.width() >= WIDEST_BARE_LIST
            && (block.is_matrix() || (block.is_full() && are_nodes(&first_column)))
        {
            notes.add("Read a matrix, with its columns in the order of the names beside its rows.");
            return Ok(Some(block.named(first, first_column)));
        }
        Ok(None)
    }

    /// Refuses a matrix whose blank cells were lost between spaces, since the others would be in the wrong columns.
    pub fn check_columns(&self, grid: &Grid) -> Result<()> {
        let is_lower_triangle = |(index, row): (usize, &MatrixRow)| (index..=index + 1).contains(&row.cells.len());
        if grid.delimiter != b' ' || self.rows.iter().enumerate().all(is_lower_triangle) {
            return Ok(());
        }
        match self.rows.iter().find(|row| row.cells.len() != self.columns.len()) {
            Some(row) => Err(row
                .place
                .error(format!("this row of the matrix has {}", counted(row.cells.len(), "number")))
                .mend(format!("give it {}, with 0 for none", self.columns.len()))),
            None => Ok(()),
        }
    }

    pub fn records(&self) -> Vec<Record<'_>> {
        let mut records = Vec::new();
        for MatrixRow { node, cells, place } in &self.rows {
            let listed = cells.iter().zip(&self.columns).filter(|(cell, _)| !is_gap(cell));
            records.extend(listed.map(|(number, other)| Record {
                row: None,
                ends: [node, other],
                number,
                unit: "",
                place: *place,
            }));
        }
        records
    }
}

/// Rows that hold only values, and none more of them than there are rows.
struct Block<'a> {
    rows: &'a [Row],
    /// The column of the first value.
    left: usize,
}

impl<'a> Block<'a> {
    fn new(rows: &'a [Row], left: usize, network: Option<&NodeLookup>) -> Option<Self> {
        let fits = |cells: &[String]| cells.len() <= rows.len() && cells.iter().all(|cell| is_value(cell));
        let block = Self { rows, left };
        let is_of_two_nodes = rows.len() == 2
            && network.is_none_or(|network| network.nodes.len() == 2)
            && is_gap(block.cell(0, 0))
            && is_gap(block.cell(1, 1));
        let is_large_enough = rows.len() >= FEWEST_NODES || is_of_two_nodes;
        (is_large_enough && rows.iter().all(|row| fits(from_column(row, left)))).then_some(block)
    }

    fn cell(&self, row: usize, column: usize) -> &str {
        self.rows[row].cell(self.left + column)
    }

    fn width(&self) -> usize {
        self.rows.iter().map(|row| from_column(row, self.left).len()).max().unwrap_or(0)
    }

    fn is_wide(&self) -> bool {
        self.width() > WIDEST_BARE_LIST
    }

    fn is_full(&self) -> bool {
        self.rows.iter().all(|row| from_column(row, self.left).len() == self.rows.len())
    }

    fn is_symmetric(&self) -> bool {
        (0..self.rows.len()).all(|row| (0..row).all(|column| self.cell(row, column) == self.cell(column, row)))
    }

    /// Whether it has the marks of a matrix, which a list of numbered nodes lacks.
    fn is_matrix(&self) -> bool {
        let size = self.rows.len();
        let mut diagonal = (0..size).map(|node| self.cell(node, node));
        if !self.is_wide() {
            // It is narrow enough for a list, so the evidence has to be clear.
            let corner = self.cell(0, 0);
            let is_even = diagonal.all(|cell| cell == corner);
            return self.width() == size && is_even && (is_gap(corner) || self.is_symmetric());
        }
        // A lower triangle with a blank diagonal has nothing in its last column.
        (diagonal.all(is_gap) && self.width() + 1 >= size) || (self.is_full() && self.is_symmetric())
    }

    fn named(&self, top: &'a Row, nodes: Vec<String>) -> Matrix<'a> {
        let row = |(row, node): (&'a Row, &String)| MatrixRow {
            node: node.clone(),
            cells: from_column(row, self.left),
            place: row.place(),
        };
        Matrix { top, corner: None, rows: self.rows.iter().zip(&nodes).map(row).collect(), columns: nodes }
    }
}

/// The nodes of a matrix with no names and `size` rows: those of the `network`, or else new ones.
fn node_order(size: usize, place: Place, network: Option<&NodeLookup>, notes: &mut Notes) -> Result<Vec<String>> {
    let Some(network) = network else {
        notes.add(format!("Read a matrix with no names, and numbered its nodes from 0 to {}.", size - 1));
        return Ok((0..size).map(|node| node.to_string()).collect());
    };
    let mut names: Vec<_> = network.nodes.values().map(|node| node.name.clone()).collect();
    if names.len() != size {
        return Err(place
            .error(format!("this matrix has {size} rows and no names, but the network has {} nodes", names.len()))
            .mend("give it a row and a column for each node, or put the nodes' names above its columns"));
    }
    // An edge list meets its nodes in any order, so their numbers are the better guide.
    if names.iter().all(|name| name.parse::<u64>().is_ok()) {
        names.sort_by_key(|name| name.parse::<u64>().ok());
        notes.add(format!("The matrix has no names. Took its rows for the nodes {} to {}.", names[0], names[size - 1]));
    } else {
        let names = names.join(", ");
        notes.warn(format!("The matrix has no names. Took its rows in the order of the network file: {names}."));
    }
    Ok(names)
}

/// Whether a table has different nodes `across` and `down`, as one of demands may. Otherwise that is a slip.
fn is_oblong(
    header: &Row,
    across: &[String],
    down: &[String],
    body: &[Row],
    network: Option<&NodeLookup>,
) -> Result<bool> {
    if across.len() < FEWEST_NODES || across.iter().all(|name| is_value(name)) {
        return Ok(false);
    }
    let left = indent(body) + 1;
    let has_values = || body.iter().all(|row| from_column(row, left).iter().all(|cell| is_value(cell)));
    if across.iter().chain(down).all(|name| is_node(network, name)) && has_values() {
        return Ok(true);
    }
    let [above, beside] = [across, down].map(|names| {
        names.iter().filter(|name| !is_quantity(name)).map(|name| name.to_lowercase()).collect::<HashSet<_>>()
    });
    let shared = above.intersection(&beside).count();
    let is_meant_as_matrix = 2 * shared > across.len() && (shared >= FEWEST_NODES || has_values());
    if !is_meant_as_matrix {
        return Ok(false);
    }
    let sides = [across, down].map(HashSet::<&String>::from_iter);
    let problem = match sides[0].symmetric_difference(&sides[1]).min() {
        Some(name) => format!("this matrix has {name:?} on one side only"),
        None => "this matrix has a name twice on one side".to_owned(),
    };
    Err(header.place().error(problem).mend("name each node once across and once down, spelt the same"))
}

/// Whether the numbers `across` the top of a table are the first row of a matrix, and not the numbers of its nodes.
fn are_distances(corner: &str, across: &[String], next_on_diagonal: &str) -> bool {
    if !across.iter().all(|cell| is_value(cell)) || are_counted(across) || !is_gap(corner) {
        return false;
    }
    let ascend = across.iter().map(|name| name.parse::<u64>().ok()).is_sorted_by(|a, b| a.is_some() && a < b);
    !corner.is_empty() || (next_on_diagonal.is_empty() && !ascend)
}

fn are_same_nodes(across: &[String], down: &[String]) -> bool {
    let sides = [across, down].map(HashSet::<&String>::from_iter);
    let are_distinct = sides[0].len() == across.len() && sides[1].len() == down.len();
    are_distinct && sides[0] == sides[1]
}

/// Whether `cells` can name the nodes of a matrix.
fn are_names(cells: &[String]) -> bool {
    let distinct: HashSet<_> = cells.iter().filter(|cell| !cell.is_empty()).collect();
    distinct.len() == cells.len() && (are_counted(cells) || !cells.iter().all(|cell| is_value(cell)))
}

/// Whether `cells` count up from 0 or from 1.
fn are_counted(cells: &[String]) -> bool {
    [0, 1].into_iter().any(|first| cells.iter().zip(first..).all(|(cell, number)| cell.parse() == Ok::<u32, _>(number)))
}

fn is_total(name: &str) -> bool {
    ["total", "totals", "sum", "grand total"].iter().any(|total| name.eq_ignore_ascii_case(total))
}

/// Whether `cell` says that there is nothing between two nodes.
fn is_gap(cell: &str) -> bool {
    cell.chars().all(|c| "0.,-–—".contains(c))
        || GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap))
        || numbers::is_zero(cell)
}

fn is_value(cell: &str) -> bool {
    is_quantity(cell) || is_gap(cell)
}

/// How many columns at the left of `rows` are blank all the way down.
fn indent(rows: &[Row]) -> usize {
    rows.iter().filter_map(|row| row.filled().next()).min().unwrap_or(0)
}

fn from_column(row: &Row, column: usize) -> &[String] {
    row.cells.get(column..).unwrap_or_default()
}

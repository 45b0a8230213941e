//! Excel workbooks, plain and GNPy's.

use super::*;
use crate::network::samples;

/// A workbook of these sheets, each with its name and its rows as CSV.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let cell = |text: &str| match text.strip_prefix('=') {
        Some(formula) => format!("<c><f>{formula}</f></c>"),
        None => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let row = |line: &str| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>());
    let sheet = |csv: &str| {
        format!("<worksheet><sheetData>{}</sheetData></worksheet>", csv.lines().map(row).collect::<String>())
    };
    let xml: Vec<_> = sheets.iter().map(|(_, csv)| sheet(csv)).collect();
    samples::xlsx(&Vec::from_iter(sheets.iter().zip(&xml).map(|(&(name, _), xml)| (name, xml.as_bytes()))))
}

#[test]
fn sheets_give_links_nodes_and_demands_and_the_others_are_named() {
    for book in WORKBOOKS {
        let read = read(book, &["--per-wavelength", "100G"]);
        assert_eq!(read.spans(), SPANS);
        assert_eq!(read.demands(), ["Lisbon/Paris", "Lisbon/Paris", "Lisbon/Paris", "Madrid/Zürich"]);
        assert_eq!(read.network.nodes.values().next().unwrap().lat, Some(38.72));
        read.assert_noted("Did not use the sheet \"About\"");
    }
}

#[test]
fn a_workbook_may_give_the_demands_or_the_lengths() {
    let book = Saved::new(WORKBOOKS[0]);
    let read = read(CSV.replace("1053", "9"), &["--demands", book.path(), "--lengths", book.path()]);
    assert_eq!(read.spans(), SPANS);
    assert_eq!(read.demands(), ["Lisbon/Paris", "Madrid/Zürich"]);
}

#[test]
fn with_no_telling_name_the_first_table_is_taken() {
    assert_eq!(read(workbook(&[("Cover", "Our network\nBy,us"), ("Sheet2", CSV)]), &[]).spans(), SPANS);
    assert_eq!(read(workbook(&[("Sheet1", ",,X,Y,Z\n,X,0,5,\n,Y,5,0,7\n,Z,,7,0")]), &[]).spans(), ["X/Y 5", "Y/Z 7"]);
    assert_refused(workbook(&[("Sheet1", "")]), &[], "has no sheet of links");
}

#[test]
fn a_formula_gives_its_saved_value_and_one_with_none_is_refused() {
    assert_eq!(read(samples::xlsx(&[("Links", SHEET_XML)]), &[]).spans(), SPANS);
    assert_refused(
        workbook(&[("Links", "a,b,km\nX,Y,=2+3")]),
        &[],
        "sheet 1, row 2: \"=(a formula with no saved value)\"",
    );
}

#[test]
fn gnpy_sites_between_roadms_lie_along_spans() {
    for book in GNPY_WORKBOOKS {
        let read = read(book, &["--per-wavelength", "100"]);
        assert_eq!(read.spans(), ["A/B 100.5", "A/C 70", "B/C 60"]);
        assert_eq!(read.demands(), ["A/B"; 2]);
        read.assert_noted("Read as a GNPy workbook: 3 nodes");
    }
    let nodes = ("Nodes", "City,Type\nA,ROADM\nB,\nC,");
    let blank = read(workbook(&[nodes, ("Links", "Node A,Node Z,Distance (km)\nA,B,\nB,C,5")]), &[]);
    assert_eq!(blank.spans(), ["A/C 85"]);
    blank.assert_warned("GNPy's default of 80 km");
    assert_refused(workbook(&[nodes, ("Links", "Node A,Node Z,Distance (km)\nA,Q,5")]), &[], "no city \"Q\"");
    let links = ("Links", ",,east\nNode A,Node Z,Distance (km)\nA,B,5");
    assert_refused(workbook(&[("Nodes", "Type\nROADM"), links]), &[], "no column \"City\"");
}

#[test]
fn a_damaged_workbook_is_told_so() {
    for book in WORKBOOKS {
        assert_refused(&book[..book.len() / 2], &[], "cannot be read as a workbook");
    }
    // A table of shared strings whose one string says that it has phonetics, and ends before their size.
    let records = [&[0xfc, 0, 13, 0][..], &[0; 8], &[1, 0, 0b100, 0, 0]].concat();
    assert_refused(samples::xls(&records), &[], "one of its texts is cut short");
}

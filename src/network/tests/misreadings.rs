//! Files that invite a wrong reading.

use serde_json::{Value, json};

use super::{Saved, assert_refused, read, sample};

const TRIANGLE: [&str; 3] = ["Oak/Elm 10", "Elm/Ash 20", "Ash/Oak 30"];

/// `table` with each separator, in each letter case, and with and without a title.
fn variants(table: &str) -> Vec<String> {
    let (header, body) = table.split_once('\n').unwrap();
    let mut all = Vec::new();
    for header in [header.to_owned(), header.to_uppercase(), header.to_lowercase()] {
        for title in ["", "Fibre plant\n", "Fibre plant,second draft\n\n"] {
            all.extend([",", ";", "\t", "|"].map(|mark| format!("{title}{header}\n{body}").replace(',', mark)));
        }
    }
    all
}

#[test]
fn the_ends_are_the_columns_that_make_a_network() {
    let tables = [
        sample!("link-id-before-ends.csv"),
        sample!("units-row.csv"),
        "Circuit,Head,Tail,Length\n,,,[m]\nL1,Oak,Elm,10000\nL2,Elm,Ash,20000\nL3,Ash,Oak,30000\n",
        "Seq,Owner,Head,Tail,Fibres,km\n1,us,Oak,Elm,2,10\n2,us,Elm,Ash,4,20\n3,them,Ash,Oak,2,30\n",
        "Code,Head ref,Head name,Tail ref,Tail name,km\nx,1,Oak,2,Elm,10\ny,2,Elm,3,Ash,20\nz,3,Ash,1,Oak,30\n",
        "Head,Cable,Tail,km\nOak,x,Elm,10\nElm,y,Ash,20\nAsh,z,Oak,30\n",
        "A,B,C,km\nL1,Oak,Elm,10\nL2,Elm,Ash,20\nL3,Ash,Oak,30\n",
        // An id that comes once for each direction gives no node with one link.
        "Cable,Head,Tail,km\nx,Oak,Elm,10\nx,Elm,Oak,10\ny,Elm,Ash,20\ny,Ash,Elm,20\nz,Ash,Oak,30\nz,Oak,Ash,30\n",
    ];
    for table in tables.into_iter().flat_map(variants) {
        let spans = read(&table, &[]).spans();
        // The numbers of the nodes are as right as their names.
        assert!(spans == TRIANGLE || spans == ["1/2 10", "2/3 20", "3/1 30"], "{spans:?} from:\n{table}");
    }
    let chain = read("Cable,Head,Tail,km\nx,Oak,Elm,10\ny,Elm,Ash,20\n", &[]);
    assert_eq!(chain.spans(), TRIANGLE[..2]);
    chain.assert_noted("Took the nodes from the columns \"Head\" and \"Tail\"");
}

#[test]
fn a_table_that_leaves_its_ends_in_doubt_is_refused_until_they_are_named() {
    let one_row = "Cable,Head,Tail,km\nx,Oak,Elm,10\n";
    assert_refused(one_row, &[], "--ends");
    for named in ["2,3", "head, TAIL"] {
        assert_eq!(read(one_row, &["--ends", named]).spans(), TRIANGLE[..1]);
    }
    assert_refused(one_row, &["--ends", "Head,Foot"], "choose from");
    assert_refused(sample!("ring.dot"), &["--ends", "1,2"], "--ends is for a table");

    assert_refused("Cable,Route,km\nx,Oak-Elm,10\ny,Elm-Ash,20\nz,Ash-Oak,30\n", &[], "6 nodes in 3 parts");
    assert_refused("L1,1,2\nL2,2,3\nL3,3,1\n", &[], "no two columns make a network");
    assert_eq!(read("x,Oak,Elm,10\ny,Elm,Ash,20\nz,Ash,Oak,30\n", &["--ends", "2,3"]).spans(), TRIANGLE);
}

#[test]
fn the_ends_of_demands_are_the_columns_that_hold_nodes() {
    let demands = Saved::new("Order,Head,Tail,Gb/s\n1,2,3,10\n2,3,4,10\n3,2,4,10\n");
    let read = read("a,b,km\n1,2,5\n2,3,6\n3,4,7\n4,1,8\n", &["--demands", demands.path()]);
    assert_eq!(read.demands(), ["2/3", "3/4", "2/4"]);
    read.assert_noted("Did not use the column \"Order\"");
}

#[test]
fn every_unused_column_and_attribute_is_named() {
    let headings: Vec<_> = ('a'..='t').map(|letter| format!("Remark {letter}{letter}")).collect();
    let table = read(format!("Link id,From,To,km,{}\nx,Oak,Elm,10,text\n", headings.join(",")), &[]);
    for heading in headings.iter().map(String::as_str).chain(["Link id"]) {
        table.assert_noted(&format!("the column {heading:?}"));
    }
    let graph = read("graph { A [owner=us]; A -- B [km=5, colour=blue] }", &[]);
    graph.assert_noted("edge attribute \"colour\"");
    graph.assert_noted("node attribute \"owner\"");
}

#[test]
fn a_likely_slip_in_a_name_is_a_warning() {
    read(sample!("respelt.csv"), &[]).assert_warned("\"ASH\" and \"Ash\"");
    for slip in ["Zurich", "Zürcih", "Züric", "Zü rich"] {
        read(format!("a,b,km\nBern,Zürich,1\nZürich,Basel,2\nBasel,Bern,3\nBern,{slip},4\n"), &[]).assert_warned(slip);
    }
    read("graph { edge [km=5]; Oak -- Elm -- Ash -- Oka }", &[]).assert_warned("Oka");
    assert_eq!(read("a,b,km\nNode1,Node2,3\nNode2,Node3,4\nNode3,A,5\nNode3,B,6\n", &[]).warnings, "");
}

#[test]
fn latitude_and_longitude_0_is_no_place() {
    let message = assert_refused(sample!("unknown-place.graph"), &[], "no length for 2 spans");
    assert!(message.contains("\"2_Unplaced\" is at latitude and longitude 0"), "{message}");
    let completed = read(sample!("unknown-place.graph"), &["--default-km", "7"]);
    assert_eq!(completed.spans(), ["0_North/1_South 111.19", "1_South/2_Unplaced 7", "2_Unplaced/0_North 7"]);
    assert_eq!(completed.network.nodes.values().filter(|node| node.lat.is_none()).count(), 1);

    let gml = "graph [ node [ id 1 Latitude 0 Longitude 0 ] node [ id 2 Latitude 3 Longitude 4 ] edge [ source 1 target 2 ] ]";
    assert_refused(gml, &[], "which is no place");
    assert_eq!(read(gml, &["--coordinate-unit", "1"]).spans(), ["1/2 5"], "a flat map has an origin");
    assert_refused(lines([json!([[10.5, 50.5], [0, 0]])]), &[], "which is no place");
}

/// A GeoJSON file with a feature for each of these lines, or sets of lines.
fn lines(all: impl IntoIterator<Item = Value>) -> String {
    let feature = |coordinates: Value| {
        let kind = if coordinates[0][0].is_array() { "MultiLineString" } else { "LineString" };
        json!({"type": "Feature", "properties": {}, "geometry": {"type": kind, "coordinates": coordinates}})
    };
    json!({"type": "FeatureCollection", "features": Vec::from_iter(all.into_iter().map(feature))}).to_string()
}

fn lengths(content: &str) -> Vec<f64> {
    read(content, &[]).network.spans.values().map(|span| span.length.0).collect()
}

#[test]
fn lines_are_one_span_only_if_they_take_the_same_course() {
    assert_eq!(lengths(sample!("two-routes-drawn-opposite.geojson")), [131.90, 84.18]);
    let out = json!([[10, 50], [10.5, 50.2], [11, 50]]);
    let mirrored = json!([[10, 1], [11, 2], [12, 1]]);
    assert_eq!(lengths(&lines([out, json!([[11, 50], [10.5, 50.2001], [10, 50]])])).len(), 1);
    assert_eq!(lengths(&lines([mirrored, json!([[12, 1], [11, 0], [10, 1]])])).len(), 2);
}

#[test]
fn a_line_cut_at_the_antimeridian_is_one() {
    let pacific = read(sample!("antimeridian.geojson"), &[]);
    assert_eq!(pacific.spans(), ["Tokyo/LA 9600", "Osaka/LA 9900", "Osaka/Tokyo 500"]);
    assert_eq!(pacific.network.nodes.len(), 3);

    let whole = lengths(&lines([json!([[170, 10], [180, 11], [-170, 10]])]));
    let (west, east) = (json!([[170, 10], [180, 11]]), json!([[-180, 11], [-170, 10]]));
    let east_reversed = json!([[-170, 10], [-180, 11]]);
    for features in [vec![json!([east, west])], vec![json!([west, east_reversed])], vec![west, east]] {
        assert_eq!(lengths(&lines(features)), whole);
    }
}

#[test]
fn dot_joins_strings_and_keeps_the_numbers_of_its_lines() {
    assert_eq!(read(sample!("joined-strings.dot"), &[]).spans(), ["Port East/B 100", "B/C 100", "C/Port East 120"]);
    let joined = "graph \"a\" + \"b\" {\n\"x\" /* and */ +\n\"y\" + \"z\" -- B [km=\"1\" + \"2\\\r\n5\"]\n";
    assert_eq!(read(format!("{joined}}}"), &[]).spans(), ["xyz/B 125"]);
    assert_refused(format!("{joined}B -- ]\n}}"), &[], "line 5");
}

#[test]
fn a_matrix_may_have_two_nodes() {
    for matrix in
        [sample!("two-node-matrix.txt"), "0,80\n80,0\n", "Oak Elm\n0 80\n80 0\n", "km,Oak,Elm\nOak,0,80\nElm,80,0\n"]
    {
        assert_eq!(lengths(matrix), [80.0], "{matrix}");
    }
}

#[test]
fn open_fibre_data_is_read_as_geojson_and_otherwise_refused_by_its_name() {
    assert_eq!(read(sample!("ofds-names.geojson"), &[]).spans(), ["Oak/Elm 71.33"]);
    let table = "id,spans/0/id,spans/0/start,spans/0/end,spans/0/fibreLength\nn,1,a,b,5\n";
    for content in [table, r#"{"networks": [{"nodes": [], "spans": []}]}"#] {
        assert_refused(content, &[], "Open Fibre Data Standard");
    }
}

//! How links become spans, and where their lengths come from.

use super::*;

fn sndlib(x: &str, y: &str) -> String {
    format!("NODES (\nX ( {x} )\nY ( {y} )\n)\nLINKS (\nL ( X Y )\n)\n")
}

#[test]
fn a_link_listed_both_ways_is_one_span() {
    let both_ways = "X,Y,5\nY,X,6\n";
    let paired = read(both_ways, &[]);
    assert_eq!(paired.spans(), ["X/Y 6"]);
    paired.assert_noted("Paired 1 link record");
    paired.assert_noted("Took the longer length");
    assert_eq!(read(both_ways, &["--repeated-links", "parallel"]).spans(), ["X/Y 5", "Y/X 6"]);
}

#[test]
fn a_link_listed_twice_one_way_is_two_spans() {
    let parallel = read("X,Y,5\nX,Y,9\nY,X,9\nY,X,5\n", &[]);
    assert_eq!(parallel.spans(), ["X/Y 5", "X/Y#2 9"]);
    parallel.assert_noted("Kept 1 parallel span");
    assert_eq!(read("X,Y,5\nX,Y,9\n", &["--repeated-links", "merge"]).spans(), ["X/Y 9"]);
}

#[test]
fn of_parallel_spans_only_the_one_listed_both_ways_is_paired() {
    assert_eq!(read("X,Y,5\nX,Y,9\nY,X,9\n", &[]).spans(), ["X/Y 5", "X/Y#2 9"]);
    assert_eq!(read("X,Y,5\nX,Y,9\nY,X,5\n", &[]).spans(), ["X/Y 5", "X/Y#2 9"]);
    assert_eq!(read("X,Y,8\nY,X,2\nY,X,2\nY,X,9\nY,X,30\n", &[]).spans(), ["X/Y 9", "Y/X 2", "Y/X#2 2", "Y/X#3 30"]);
}

#[test]
fn self_loops_are_dropped_and_spans_of_no_length_are_kept() {
    let read = read("X,X,5\nX,Y,0\n", &[]);
    assert_eq!(read.spans(), ["X/Y 0"]);
    read.assert_noted("Dropped 1 link");
    read.assert_noted("Kept 1 span of 0 km");
    assert_refused("X,X,5\n", &[], "has no link between two nodes");
}

#[test]
fn pixels_are_never_taken_for_degrees() {
    let drawings = [
        sndlib("100.5 200.5", "130.5 240.5"),
        sndlib("10 20", "40 60"),
        sndlib("0.1 0.2", "0.4 0.6"),
        SNDLIB_XML.replace("geographical", "pixel"),
        "graph [ node [ id 1 graphics [ x 1.5 y 2 ] ] node [ id 2 graphics [ x 5 y 6 ] ] edge [ source 1 target 2 ] ]"
            .to_owned(),
    ];
    for drawing in drawings {
        assert!(assert_refused(drawing, &[], "do not look like degrees").contains("--coordinate-unit"));
    }
}

#[test]
fn a_flag_says_what_coordinates_count() {
    let flat = read(sndlib("10 20", "40 60"), &["--coordinate-unit", "2"]);
    assert_eq!(flat.spans(), ["X/Y 100"]);
    assert!(flat.network.nodes.values().all(|node| node.lat.is_none()));
    // A quarter of a circle of 6,371 km radius.
    assert_eq!(read(sndlib("10 0", "100 0"), &["--coordinate-unit", "degrees"]).spans(), ["X/Y 10007.54"]);
    assert_refused(sndlib("0 0", "0 200"), &["--coordinate-unit", "degrees"], "off the globe");
}

#[test]
fn a_node_without_coordinates_needs_a_flag() {
    let unplaced = GML.replace("length", "speed").replace("Longitude 2.35 Latitude 48.86", "");
    let message = assert_refused(&unplaced, &[], "no length for 2 spans");
    assert!(["\"Paris\" has no coordinates", "--lengths", "--default-km"].iter().all(|words| message.contains(words)));
    let defaulted = read(&unplaced, &["--default-km", "77"]);
    assert_eq!(defaulted.network.spans.values().filter(|span| span.length.0 == 77.0).count(), 2);
    let lengths = Saved::new("Paris;Madrid;1270,5\n2;3;600\n");
    let supplied = read(&unplaced, &["--lengths", lengths.path()]);
    assert_eq!(supplied.spans()[1..3], ["Madrid/Paris 1270.5", "Paris/Zürich 600"]);
}

#[test]
fn a_file_of_lengths_overrules_the_network_and_names_only_its_spans() {
    assert_eq!(read(CSV, &["--lengths", Saved::new("Madrid,Lisbon,630\n").path()]).spans()[0], "Lisbon/Madrid 630");
    let stray = Saved::new("Paris,Lisbon,630\n");
    assert_refused(CSV, &["--lengths", stray.path()], &format!("{}: line 1: the network has no span", stray.path()));
}

#[test]
fn a_weight_is_a_length_only_where_nothing_better_is_known() {
    let weighted = GML.replace("length", "weight");
    assert_eq!(read(&weighted, &[]).spans(), read(SNDLIB, &[]).spans());
    let unplaced = read(weighted.replace("Latitude", "Height"), &[]);
    assert_eq!(unplaced.spans(), SPANS);
    unplaced.assert_noted("\"weight\", taken as km");
}

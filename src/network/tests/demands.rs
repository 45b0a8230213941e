//! Where demands come from, and how volumes become wavelengths.

use std::collections::HashSet;

use super::*;

fn listed(demands: &str, flags: &[&str]) -> Read {
    read(CSV, &[&["--demands", Saved::new(demands).path()], flags].concat())
}

#[track_caller]
fn assert_list_refused(demands: &str, flags: &[&str], words: &str) -> String {
    assert_refused(CSV, &[&["--demands", Saved::new(demands).path()], flags].concat(), words)
}

#[test]
fn with_no_demands_each_pair_gets_a_connection() {
    assert_eq!(read("X,Y,1\nY,Z,1\n", &[]).demands(), ["X/Y", "X/Z", "Y/Z"]);
    assert_eq!(read(SNDLIB, &["--demands", "all"]).demands(), read(CSV, &[]).demands());
}

#[test]
fn each_pair_with_a_demand_gets_one_connection_whatever_its_volume() {
    for read in [read(SNDLIB, &[]), read(SNDLIB_XML, &[]), read(NODE_LINK, &[]), listed(DEMANDS, &[])] {
        assert_eq!(read.demands(), ["Lisbon/Paris", "Madrid/Zürich"]);
        read.assert_noted("one each, whatever the volume; --per-wavelength");
    }
}

#[test]
fn the_busier_direction_decides_the_wavelengths() {
    let by_unit = read(SNDLIB, &["--per-wavelength", "100"]);
    assert_eq!(by_unit.demands(), ["Lisbon/Paris", "Lisbon/Paris", "Lisbon/Paris", "Madrid/Zürich"]);
    by_unit.assert_noted("one for each 100 of volume");
    let repeated = "Lisbon,Paris,1\nParis,Lisbon,3\nParis,Lisbon,2\n";
    assert_eq!(listed(repeated, &["--per-wavelength", "1"]).demands().len(), 5);
    assert_eq!(listed("Lisbon,Paris,2.1\n", &["--per-wavelength", "0.3"]).demands().len(), 7);
}

#[test]
fn directed_demands_run_both_ways_only_as_far_as_both_directions_ask() {
    let unequal = "a,b,wavelengths\nLisbon,Paris,1\nParis,Lisbon,3\nMadrid,Paris,1\n";
    let one_way = |read: &Read| Vec::from_iter(read.network.demands.iter().map(|demand| demand.one_way));
    let directed = listed(unequal, &["--directed"]);
    assert_eq!(directed.demands(), ["Lisbon/Paris", "Paris/Lisbon", "Paris/Lisbon", "Madrid/Paris"]);
    assert_eq!(one_way(&directed), [false, true, true, true]);
    directed.assert_noted("3 connections with traffic one way only");
    assert_eq!(one_way(&listed(unequal, &[])), [false; 4]);
    assert_refused(CSV, &["--directed"], "no directions to follow");
}

#[test]
fn a_csv_lists_pairs_or_volumes_or_wavelengths() {
    for pairs in ["Lisbon,Paris\n", "from,to\nLisbon,Paris\n", "Traffic\nVon;Nach;Gbit/s\n\nLisbon;Paris;2,5\n"] {
        assert_eq!(listed(pairs, &[]).demands(), ["Lisbon/Paris"], "{pairs}");
    }
    assert_eq!(listed("a,b,wavelengths\nLisbon,Paris,2\n", &[]).demands(), ["Lisbon/Paris"; 2]);
    let matrix = ",Lisbon,Madrid,Paris\nLisbon,0,0,20\nMadrid,0,0,0\nParis,5,0,0\n";
    assert_eq!(listed(matrix, &["--per-wavelength", "10"]).demands(), ["Lisbon/Paris"; 2]);
}

#[test]
fn demands_for_nothing_are_dropped_aloud() {
    let read = listed("Lisbon,Paris,0\nParis,Paris,4\nMadrid,Paris,1\n", &[]);
    assert_eq!(read.demands(), ["Madrid/Paris"]);
    read.assert_noted("Dropped 2 demand records");
    assert_list_refused("Lisbon,Paris,0\n", &[], "none of its demands asks for anything");
}

#[test]
fn a_bad_demand_is_refused_with_its_line() {
    assert!(assert_list_refused("Lisbon,Paris,1\nMadird,Paris,1\n", &[], "line 2").contains("mean \"Madrid\""));
    assert_list_refused("Lisbon,Paris,-1\n", &[], "line 1: a demand of -1 is below zero");
    assert_list_refused("a,b,wavelengths\nLisbon,Paris,1.5\n", &[], "line 2: 1.5 is not a whole number");
    assert_list_refused("Lisbon,Paris,1\nMadrid,Paris,\n", &[], "line 2: this demand has no amount");
    assert_list_refused("Lisbon,Paris\n", &["--per-wavelength", "1"], "no volumes");
    assert_refused(CSV, &["--per-wavelength", "1"], "no volumes");
}

#[test]
fn a_misspelt_first_row_is_not_taken_for_a_header_in_silence() {
    assert_list_refused("Lisboa,Paris\nMadrid,Paris\n", &[], "line 1: the network has no node \"Lisboa\"");
    listed("Lisboa,Pariss\nMadrid,Paris\n", &[]).assert_noted("Took line 1 for a header: \"Lisboa Pariss\"");
}

#[test]
fn a_demand_with_no_path_is_an_error_and_a_pair_with_none_is_left_out() {
    let islands = "W,X,1\nY,Z,1\n";
    let across = Saved::new("W,X\nW,Z\n");
    assert_refused(islands, &["--demands", across.path()], "line 2: no path joins the ends of the demand \"W/Z\"");
    let all = read(islands, &[]);
    assert_eq!(all.demands(), ["W/X", "Y/Z"]);
    all.assert_noted("2 separate parts");
}

#[test]
fn a_random_sample_follows_the_seed_and_repeats_no_pair_needlessly() {
    let sample = |flag, seed| Read::new(parse(CSV.as_bytes(), "net", &options(&["--demands", flag]), seed).unwrap());
    let pairs = |flag, seed| sample(flag, seed).demands().into_iter().collect::<HashSet<_>>();
    assert_eq!(sample("random:3", 7).demands(), sample("random:3", 7).demands());
    assert!((0..20).all(|seed| pairs("random:4", seed).len() == 4));
    assert_eq!((0..50).flat_map(|seed| pairs("random:1", seed)).collect::<HashSet<_>>().len(), 6);
    assert_eq!((sample("random:14", 1).demands().len(), pairs("random:14", 1).len()), (14, 6));
}

#[test]
fn flags_refuse_values_that_mean_nothing() {
    for flag in ["--demands=random:0", "--per-wavelength=0", "--default-km=-1", "--coordinate-unit=0", "--encoding=x"] {
        assert!(Command::try_parse_from(["plan", flag]).is_err(), "{flag}");
    }
}

#[test]
fn volumes_may_have_units() {
    let demands = Saved::new(sample!("demands-100G.csv"));
    let count =
        |flags: &[&str]| read(sample!("ring.csv"), &[&["--demands", demands.path()], flags].concat()).demands().len();
    assert_eq!([count(&[]), count(&["--per-wavelength", "100"]), count(&["--per-wavelength", "0.2T"])], [2, 5, 3]);

    let mixed = listed("Lisbon,Paris,1.2 Tb/s\nMadrid,Paris,400GbE\nMadrid,Lisbon,0\n", &["--per-wavelength", "400"]);
    assert_eq!(mixed.demands().len(), 4);
    mixed.assert_noted("one for each 400 Gb/s");
    assert_eq!(listed("a,b,Rate (Mbps)\nLisbon,Paris,25000\n", &["--per-wavelength", "10G"]).demands().len(), 3);
    for text in [
        "a,b,volume,unit\nLisbon,Paris,1,Tbps\nMadrid,Paris,100,Gbps\n",
        "Lisbon Paris 1 Tbps\nMadrid Paris 100 Gbps\n",
        r#"[{"a": "Lisbon", "b": "Paris", "rate": 1, "unit": "Tbps"}, {"a": "Madrid", "b": "Paris", "rate": "100G"}]"#,
    ] {
        assert_eq!(listed(text, &["--per-wavelength", "100"]).demands().len(), 11, "{text}");
    }
    assert_list_refused("Lisbon,Paris,1T\nMadrid,Paris,5\n", &[], "line 2: the volume 5 has no unit");
    assert_list_refused("Lisbon,Paris,5\n", &["--per-wavelength", "100G"], "the demands' volumes have none");
}

#[test]
fn a_column_of_amounts_is_used_or_named() {
    listed("a,b,rate\nLisbon,Paris,OTU4\n", &[]).assert_warned("Did not use the column \"rate\"");
    listed("a,b,now,later\nLisbon,Paris,1,2\n", &[]).assert_warned("\"now\" or the");
    listed("a,b,volume,wavelengths\nLisbon,Paris,1,2\n", &[]).assert_noted("Did not use the column \"volume\"");
    assert_list_refused("a,b,volume\nLisbon,Paris,1\nMadrid,Paris,4x100G\n", &[], "\"4x100G\" is not a number");
}

/// A ring of the nodes A to D, with `demands` among its keys.
fn ring_json(demands: &str) -> String {
    let (ring, _) = sample!("demands-list.json").split_once("\"demands\"").unwrap();
    format!("{ring}{demands}}}")
}

#[test]
fn json_demands_are_read_in_each_usual_shape() {
    assert_eq!(read(sample!("demands-list.json"), &[]).demands(), ["A/C", "B/D"]);
    for demands in [
        r#""demands": [{"id": 7, "src": "A", "dst": "C", "demand_value": 20}]"#,
        r#""graph": {"demands": [{"from": "A", "to": "C", "rate": "20 Gbps"}]}"#,
        r#""demands": {"d1": {"source": "A", "target": "C", "volume": 20}}"#,
        r#""demands": {"A": {"C": 20}}"#,
        r#""traffic": [["A", "C", 20]]"#,
        r#""traffic_matrix": [[0, 0, 20, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]"#,
    ] {
        assert_eq!(read(ring_json(demands), &["--per-wavelength", "10"]).demands(), ["A/C"; 2], "{demands}");
    }
    let by_name =
        r#"{"nodes": [{"id": 0, "name": "X"}, {"id": 1, "name": "Y"}], "links": [[0, 1, 5]], "demands": [["Y", "X"]]}"#;
    assert_eq!(read(by_name, &[]).demands(), ["Y/X"]);
    let counted = ring_json(r#""demands": [{"source": "A", "target": "C", "wavelengths": 3}]"#);
    assert_eq!(read(counted, &[]).demands(), ["A/C"; 3]);
}

#[test]
fn demands_that_cannot_be_read_are_refused_or_named() {
    let stray = ring_json(r#""demands": [{"source": "A", "target": "Q"}]"#);
    assert_refused(&stray, &[], "demands[0]: unknown node \"Q\"");
    read(&stray, &["--demands", "all"]).assert_noted("Set aside");
    read(ring_json(r#""wishes": [{"source": "A", "target": "C"}]"#), &[]).assert_warned("Did not use \"wishes\"");
    read(ring_json(r#""traffic": {"load": 5}"#), &[]).assert_warned("Did not use \"traffic\"");
    read(GML.replacen("node [", "demands [ a 1 ] node [", 1), &[]).assert_warned("Did not use \"demands\"");
}

#[test]
fn the_flag_takes_the_demands_of_any_format() {
    let repetita = "DEMANDS 2\nlabel src dest bw\nd0 0 2 250\nd1 1 3 40\n";
    let json = r#"{"demands": [["Lisbon", "Paris", 250], ["Madrid", "Zürich", 40]]}"#;
    for text in [SNDLIB, SNDLIB_XML, NODE_LINK, NET2PLAN, repetita, json] {
        assert_eq!(listed(text, &[]).demands(), ["Lisbon/Paris", "Madrid/Zürich"]);
    }
    listed(&NET2PLAN.replace("Lisbon", "Node 0"), &[]).assert_warned("matched by their order");
    assert_list_refused(GML, &[], "is GML, and lists no demands");
}

#[test]
fn the_flag_keeps_apart_two_nodes_with_one_label() {
    let twins = r#"{
        "nodes": [{"id": 1, "name": "X"}, {"id": 2, "name": "Y"}, {"id": 3, "name": "Y"}],
        "links": [{"source": 1, "target": 2, "km": 5}, {"source": 1, "target": 3, "km": 6}],
        "demands": [{"source": 1, "target": 3}]
    }"#;
    let file = Saved::new(twins);
    let flags = ["--demands", file.path()];
    assert_eq!(read(twins, &flags).demands(), ["X/Y#2"]);
    assert_refused("X,Y,5\n", &flags, "the network has no node \"Y#2\"");
}

#[test]
fn whatever_has_the_name_or_the_shape_of_demands_in_json_is_named_if_it_is_not_used() {
    let links = r#""links": [["A", "B", 1], ["B", "C", 2], ["C", "D", 3]]"#;
    let warnings = |field: &str| read(format!("{{{links}, {field}}}"), &["--default-km", "5"]).warnings;
    for (field, name) in [
        (r#""network": {"demands": [{"source": "A", "target": "C"}]}"#, "network"),
        (r#""od_pairs": [["A", "C", 10]]"#, "od_pairs"),
        (r#""graph": {"tm": [[0, 0, 5, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]}"#, "tm"),
        (r#""matrix": {"A": {"C": 10}}"#, "matrix"),
        (r#""nodes": [{"id": "A", "demands": {"C": 100}}, "B", "C", "D"]"#, "demands"),
    ] {
        assert!(warnings(field).contains(&format!("{name:?}, which may hold demands")), "{field}");
    }
    assert!(!warnings(r#""style": {"colours": [[1, 2, 3]], "A": {"size": 4}}"#).contains("may hold demands"));
}

#[test]
fn a_count_of_something_else_is_not_one_of_wavelengths() {
    let connections = |table: &str| {
        let demands = Saved::new(table);
        read("a,b,km\nA,B,1\nB,C,2\n", &["--demands", demands.path()]).demands().len()
    };
    assert_eq!(connections("source,target,volume,hop_count\nA,C,400,2\n"), 1);
    assert_eq!(connections("source,target,volume,channel_count\nA,C,400,2\n"), 2);
}

#[test]
fn demands_or_counts_among_a_list_of_links_are_not_taken_for_links() {
    let ring = "1 2 120\n2 3 210\n3 4 150\n4 1 340\n";
    assert_refused(format!("# links\n{ring}# demands\n1 3 10\n"), &[], "start a table of demands");
    assert_refused(format!("4 4 1\n{ring}1 3 10\n"), &[], "may count 4 nodes and 4 links");
    assert_refused(format!("4 5 1\n{ring}1 3 200\n"), &[], "may count 4 nodes and 5 links");
    // A ring's own first link may happen to count the others.
    assert_eq!(read("4 3 150\n1 2 120\n2 3 210\n4 1 340\n", &[]).spans().len(), 4);
}

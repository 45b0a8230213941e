//! Nothing is taken for km without a word if it may be something else, and no flag is passed over in silence.

use super::*;

/// Between the three cities of the samples.
const GREAT_CIRCLES: [&str; 3] = ["A/B 304.12", "A/C 423.44", "B/C 503.83"];

#[test]
fn ones_give_way_to_coordinates_or_to_the_default() {
    let ones = sample!("weight-one-with-pos.json");
    for flags in [&["--coordinate-unit", "degrees"][..], &[]] {
        let read = read(ones, flags);
        assert_eq!(read.spans(), GREAT_CIRCLES);
        read.assert_noted("Took no lengths from the attribute \"weight\", since all are 1");
    }
    let adjacency = sample!("adjacency-ones.csv");
    assert_eq!(read(adjacency, &["--default-km", "100"]).spans(), ["A/B 100", "A/D 100", "B/C 100", "C/D 100"]);
    read(adjacency, &[]).assert_warned("Every length in the matrix is 1");
}

#[test]
fn networkx_keeps_a_position_under_pos() {
    assert_eq!(read(sample!("networkx-pos.gml"), &[]).spans(), GREAT_CIRCLES);
    let as_text = sample!("networkx-pos.gml").replace("pos 8.68\n    pos 50.11", "pos \"(8.68, 50.11)\"");
    assert_eq!(read(as_text, &[]).spans(), GREAT_CIRCLES);
}

#[test]
fn weights_are_km_only_with_a_warning_and_give_way_to_the_flag() {
    let weights = sample!("weight-one-with-pos.json").replacen("\"weight\": 1", "\"weight\": 10", 1);
    let kept = read(&weights, &[]);
    assert_eq!(kept.spans(), ["A/B 10", "A/C 1", "B/C 1"]);
    kept.assert_warned("if they are routing weights");
    kept.assert_warned("far from what the coordinates give");
    assert_eq!(read(&weights, &["--coordinate-unit", "degrees"]).spans(), GREAT_CIRCLES);
}

#[test]
fn metres_are_known_by_the_coordinates() {
    let metres = read(sample!("metres.graphml"), &[]);
    assert_eq!(metres.spans(), ["1/2 1.85", "2/3 1.79", "3/1 2.46"]);
    metres.assert_warned("for metres");
    let long = ["502.5", "1053", "488.25", "1724", "1247"]
        .into_iter()
        .fold(GML.to_owned(), |text, km| text.replace(&format!("length {km}"), &format!("length {km}e3")));
    assert_eq!(read(long, &[]).spans(), SPANS);
    assert_eq!(read("A B {'osmid': 5, 'length': 1500.0}\n", &[]).spans(), ["A/B 1.5"]);
    assert_refused("A,B,100001\n", &[], "line 1: a length of 100001.0 km");
    read("A,B,45000\n", &[]).assert_warned("if they are metres");
}

#[test]
fn a_length_far_from_the_coordinates_is_pointed_out() {
    assert_eq!(read(GML, &[]).warnings, "");
    read(GML.replace("1053", "105.3"), &[])
        .assert_warned("1 length far from what the coordinates give, like \"Madrid/Paris\"");
}

#[test]
fn lengths_that_a_file_of_lengths_replaces_are_not_doubted() {
    let lengths = Saved::new("X,Y,5\nY,Z,7\n");
    let read = read("X,Y,1\nY,Z,1\n", &["--lengths", lengths.path()]);
    assert_eq!((read.spans(), read.warnings), (vec!["X/Y 5".to_owned(), "Y/Z 7".to_owned()], String::new()));
}

#[test]
fn a_flag_with_no_effect_is_warned_of() {
    for flag in ["--default-km=5", "--coordinate-unit=degrees", "--repeated-links=merge", "--encoding=gbk"] {
        let (name, _) = flag.split_once('=').unwrap();
        read(GML, &[flag]).assert_warned(&format!("{name} had no effect"));
    }
    let even = Saved::new("Lisbon,Paris,1\nParis,Lisbon,1\n");
    read(CSV, &["--directed", "--demands", even.path()]).assert_warned("--directed had no effect");
}

#[test]
fn numbers_that_are_not_used_are_named() {
    read("a,b,km,demand\nX,Y,5,40\n", &[]).assert_noted("Did not use the column \"demand\"");
    read("a,b,cost\nX,Y,3\n", &["--default-km", "9"]).assert_noted("Did not use the column \"cost\"");
    read("X Y {'km': 5, 'weight': 2, 'delay': 1, 'owner': 'us'}\n", &[])
        .assert_noted("attribute \"delay\", \"owner\" or \"weight\".");
}

#[test]
fn a_unit_may_stand_apart_from_its_length() {
    let texts = [
        "a,b,length,unit\nX,Y,1500,m\n",
        "X Y 1500 metres\n",
        "X Y {'length': 1500, 'length_units': 'm'}\n",
        r#"{"graph": {"length_unit": "m"}, "links": [{"source": "X", "target": "Y", "length": 1500}]}"#,
        r#"graph [ units "m" edge [ source "X" target "Y" length 1500 ] ]"#,
        "graph { unit=m; X -- Y [len=1500] }",
    ];
    for text in texts {
        assert_eq!(read(text, &[]).spans(), ["X/Y 1.5"], "{text}");
    }
    read("a,b,length,unit\nX,Y,1500,yd\n", &[]).assert_warned("Did not use the unit of 1 row, like \"yd\"");
}

#[test]
fn of_several_lengths_the_plainest_is_taken_and_a_close_call_is_warned_of() {
    let edge = r#"{"links": [{"source": "X", "target": "Y", "queue_length": 13, "length": 120}]}"#;
    for text in [edge, "a,b,queue_length,length\nX,Y,13,120\n", "a,b,miles,km\nX,Y,75,120\n"] {
        let read = read(text, &[]);
        assert_eq!((read.spans(), read.warnings.as_str()), (vec!["X/Y 120".to_owned()], ""), "{text}");
    }
    for (text, rival) in [
        ("a,b,span_length_km,total_length_km\nX,Y,60,120\n", "span_length_km"),
        ("a,b,straight_line_km,fibre_km\nX,Y,100,120\n", "straight_line_km"),
        ("a,b,length,distance\nX,Y,120,100\n", "distance"),
        ("X Y {'air_km': 100, 'route_km': 120}\n", "air_km"),
    ] {
        let read = read(text, &[]);
        assert_eq!(read.spans(), ["X/Y 120"], "{text}");
        read.assert_warned(&format!("not {rival:?}"));
    }
}

#[test]
fn a_unit_in_a_heading_is_converted_refused_or_warned_of() {
    assert_eq!(read("a,b,Länge in Metern\nX,Y,1500\n", &[]).spans(), ["X/Y 1.5"]);
    for heading in ["length_yards", "distance_nmi"] {
        assert_refused(format!("a,b,{heading}\nX,Y,1500\n"), &[], "no column is headed as a length");
    }
    read("a,b,length_leagues\nX,Y,15\n", &[]).assert_warned("if it is in another unit");
    assert_eq!(read("a,b,span_length\nX,Y,1500 m\n", &[]).warnings, "");
}

#[test]
fn a_drawing_gives_its_labels_and_not_the_lengths_that_it_is_drawn_at() {
    let labelled = r#"graph { X -- Y [label="120", len=1.2]; Y -- Z [label="210", len=2.1] }"#;
    assert_eq!(read(labelled, &[]).spans(), ["X/Y 120", "Y/Z 210"]);
    let mixed = r#"graph { X -- Y [label="120 km"]; Y -- Z [label="800 m"] }"#;
    assert_eq!(read(mixed, &[]).spans(), ["X/Y 120", "Y/Z 0.8"]);
    assert_refused(r#"graph { X -- Y [label="1,200 km"] }"#, &["--default-km", "9"], "\"1,200\" is not a number");

    let evenly_drawn = "graph { edge [len=2]; X -- Y -- Z }";
    read(evenly_drawn, &[]).assert_warned("Every length");
    assert_eq!(read(evenly_drawn, &["--default-km", "9"]).spans(), ["X/Y 9", "Y/Z 9"]);
}

//! The formats that planning, drawing and mapping tools save.

use super::*;

const TRIANGLE: [&str; 3] = ["A/B 120", "B/C 210", "C/A 340"];

#[test]
fn each_format_gives_the_same_spans() {
    let formats =
        [(DOT, "Graphviz dot"), (EDGE_LIST, "a NetworkX edge list"), (GEOJSON, "GeoJSON"), (NET2PLAN, "Net2Plan")];
    for (text, format) in formats {
        let read = read(text, &[]);
        assert_eq!(read.spans(), SPANS);
        read.assert_noted(&format!("Read as {format}: 4 nodes"));
    }
    for text in [sample!("triangle.n2p"), sample!("ring.dot"), sample!("networkx-default.edgelist")] {
        assert_eq!(read(text, &[]).spans(), TRIANGLE);
    }
    assert_eq!(read(sample!("src-dst.json"), &[]).spans(), ["0/1 120", "1/2 210", "2/0 340"]);
}

#[test]
fn json_links_come_in_several_shapes() {
    for link in [
        r#"{"nodeA": "X", "nodeZ": "Y", "km": 5}"#,
        r#"["X", "Y", 5]"#,
        r#"{"source": {"id": "X"}, "target": {"id": "Y"}, "data": {"length": "5 km"}}"#,
    ] {
        assert_eq!(read(format!(r#"{{"links": [{link}]}}"#), &[]).spans(), ["X/Y 5"], "{link}");
    }
}

#[test]
fn gnpy_may_be_wrapped_as_yang() {
    let yang = sample!("gnpy-yang.json");
    let prefixed =
        yang.replace("\"Roadm", "\"gnpy-network-topology:Roadm").replace("\"km", "\"gnpy-network-topology:km");
    for text in [yang, &prefixed, &format!("{{\"gnpy-api:api\": {yang}}}")] {
        assert_eq!(read(text, &[]).spans(), ["A/B 60", "A/C 80", "B/C 70"]);
    }
}

#[test]
fn repetita_lengths_are_great_circles_and_not_weights() {
    assert_eq!(read(sample!("igp-weight.graph"), &[]).spans(), ["A/B 111.19", "B/C 157.25", "C/A 111.19"]);
    assert_eq!(read(REPETITA, &[]).spans(), read(SNDLIB, &[]).spans());
    let unmapped = "NODES\nlabel x y\nA 0 0\nB 0 0\nEDGES\nlabel src dest weight bw delay\ne 0 1 10 5 5\n";
    assert_refused(unmapped, &[], "\"A\" has no coordinates");
    assert_refused(REPETITA.replace("EDGES 10", "EDGES 12"), &[], "line 8: this section counts 12 rows, but has 10");
}

#[test]
fn net2plan_spans_are_those_of_the_lowest_layer() {
    let layered = read(NET2PLAN, &["--per-wavelength", "100G"]);
    assert_eq!(layered.demands().len(), 4);
    layered.assert_warned("only the links of \"WDM\" and the demands of \"IP\"");
    let coupling = r#"<layerCouplingDemand lowerLayerDemandId="9" upperLayerLinkId="20"/></network>"#;
    assert_eq!(read(NET2PLAN.replace("WDM", "").replace("</network>", coupling), &[]).spans(), SPANS);

    let anycast = r#"<node id="7"><tag value="$$$TAGNODE_INDICATIONVIRTUALORIGINNODE"/></node>
        <layer><link originNodeId="7" destinationNodeId="1" lengthInKm="1"/>"#;
    assert_eq!(read(sample!("triangle.n2p").replace("<layer id=\"4\">", anycast), &[]).spans(), TRIANGLE);
}

#[test]
fn net2plan_first_knew_nodes_by_their_order() {
    let first = r#"<network><physicalTopology><node name="X"/><node name="Y"/>
        <link originNodeId="1" destinationNodeId="0" linkLengthInKm="5"/></physicalTopology>
        <demandSet><demandEntry ingressNodeId="1" egressNodeId="0" offeredTrafficInErlangs="2"/></demandSet></network>"#;
    let read = read(first, &["--per-wavelength", "1"]);
    assert_eq!(read.spans(), ["Y/X 5"]);
    assert_eq!(read.demands(), ["Y/X"; 2]);
}

#[test]
fn dot_unfolds_chains_subgraphs_and_defaults() {
    let spans = |text: &str| read(text, &[]).spans();
    assert_eq!(spans("graph { a -- b -- c [len=5] }"), ["a/b 5", "b/c 5"]);
    assert_eq!(
        spans("graph{edge[len=5]a--{b c} subgraph s {edge[len=7]b:n--c} c--d}"),
        ["a/b 5", "a/c 5", "b/c 7", "c/d 5"]
    );
    assert_eq!(spans("strict graph { a -- b [len=5]; b -- a [len=6] }"), ["a/b 6"]);
    assert_eq!(
        spans("/* x */ DiGraph \"g\" { graph [rankdir=LR]; size=4\n# y\na -> b [len=5]; b -> a [len=5] }"),
        ["a/b 5"]
    );
    assert_eq!(
        spans(r#"graph { 1 [label="New\nYork"]; 2 [label=<<b>x</b>>]; 1 -- 2 [label="5 km", len=2] }"#),
        ["New York/2 5"]
    );
    assert_eq!(spans("graph { a -- b [label=5]; a -- c [style=invis] }"), ["a/b 5"]);
}

#[test]
fn dot_that_is_broken_or_only_a_drawing_is_refused() {
    assert_refused("graph {\na -- b [len=5]\n", &[], "the file ends inside the graph");
    assert_refused("graph {\na -- b-c }", &[], "line 2: a node should come here, not '-'");
    assert_refused("graph { a -- b } graph { c }", &[], "keep one graph");
    let laid_out = r#"graph { graph [bb="0,0,54,90"]; a [pos="27.5,72"]; b [pos="27,18"]; a -- b }"#;
    assert_refused(laid_out, &[], "do not look like degrees");
}

#[test]
fn an_edge_list_may_have_any_delimiter_and_python_values() {
    assert_eq!(read("New York,Boston,{'a': [1, 2], 'km': np.float64(5.5)}\n", &[]).spans(), ["New York/Boston 5.5"]);
    assert_eq!(read("(0, 0) (0, 1) {}\n", &["--default-km", "9"]).spans(), ["(0, 0)/(0, 1) 9"]);
    assert_refused("A B {}\nNew York Boston {}\n", &[], "line 2: this line is not two nodes");
}

fn collection(lines: &[(&str, &str)]) -> String {
    let feature = |(properties, coordinates): &(&str, &str)| {
        let kind = if coordinates.starts_with("[[[") { "MultiLineString" } else { "LineString" };
        format!(r#"{{"properties": {{{properties}}}, "geometry": {{"type": "{kind}", "coordinates": {coordinates}}}}}"#)
    };
    format!(r#"{{"type": "FeatureCollection", "features": [{}]}}"#, Vec::from_iter(lines.iter().map(feature)).join(","))
}

#[test]
fn geojson_lines_are_measured_along_their_course_and_meet_at_their_ends() {
    // A degree is 111.19 km along the equator or a meridian.
    let lines = collection(&[("", "[[0, 0], [1, 0], [1, 1]]"), ("", "[[[0.0001, 0], [0, -1]], [[0, -1], [0, -2]]]")]);
    let read = read(lines, &[]);
    assert_eq!(read.spans(), ["0.0000N 0.0000E/1.0000N 1.0000E 222.39", "0.0000N 0.0000E/2.0000S 0.0000E 222.39"]);
    read.assert_noted("Joined 1 line end");
}

#[test]
fn a_geojson_length_with_no_unit_must_fit_its_line() {
    let span = |length: &str| {
        let properties = format!(r#""from": "X", "to": "Y", "length": {length}"#);
        read(collection(&[(&properties, "[[0, 0], [1, 0]]")]), &[]).spans().remove(0)
    };
    assert_eq!(["130", "130000", "1.0"].map(span), ["X/Y 130", "X/Y 130", "X/Y 111.19"]);
}

#[test]
fn doubtful_geojson_is_pointed_out_or_refused() {
    read(GEOJSON.replace("[[-9.14, 38.72],", "[[-9.1, 38.7],"), &[]).assert_warned("ends over 50 m from any point");
    read(GEOJSON.replace("[[-9.14, 38.72],", "[[-9.14, 38.72], [2.35, 48.86],"), &[]).assert_warned("at \"Paris\"");
    assert_refused(collection(&[("", "[[500000, 0], [1, 0]]")]), &[], "is not a longitude and a latitude");
}

#[test]
fn a_file_in_no_known_format_is_told_so() {
    let files: [&[u8]; 17] = [
        b"Dear all,\nthe network is attached to this letter.\nYours\n",
        b"nodes:\n  - id: A\n  - id: B\nlinks:\n  - source: A\n    target: B\n",
        b"[network]\nname = \"ring\"\n",
        b"a = 1\nb = 2\n",
        b"A -- B\nB -- C\n",
        b"*Vertices 2\n1 \"A\"\n2 \"B\"\n*Edges\n1 2 5\n",
        b"c roads\np sp 2 1\na 1 2 5\n",
        b"#make.py\n# GMT Thu Jan  1 00:00:00 2026\n# \n0 1 2\n1 2\n",
        b"import networkx as nx\nG = nx.Graph()\nG.add_edge(1, 2)\n",
        b"1 A\n2 B\n#\n1 2 120\n",
        b"link A B 120\nlink B C 50\nlink C A 70\n",
        b"Hello, this is a note about the network, which has five nodes.\nRegards, Bob\n",
        b"It runs from here to there\nand then on to a good many other places as well\n",
        b"{\"nodes\": [], \"adjacency\": []}",
        b"%PDF-1.7\n",
        b"\x7fELF\x02\x01\x01\0\0\0",
        b"<network><nodes><node id='1'/></nodes></network>",
    ];
    for file in files {
        let message = assert_refused(file, &["--default-km", "9"], "is in no format that oxcard reads");
        assert!(!message.contains("header"), "{message}");
    }
}

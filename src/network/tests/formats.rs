//! Each format besides CSV, and its quirks.

use std::path::Path;

use encoding_rs::ISO_8859_2;

use super::*;

#[test]
fn formats_are_told_apart_by_content() {
    let formats = [
        (CSV, "CSV: 4 nodes, 5 link records, 0 demand records"),
        (GML, "GML: 4 nodes, 5 link records, 0 demand records"),
        (GRAPHML, "GraphML: 4 nodes, 5 link records, 0 demand records"),
        (NODE_LINK, "node-link JSON: 4 nodes, 5 link records, 3 demand records"),
        (SNDLIB, "SNDlib native: 4 nodes, 5 link records, 3 demand records"),
        (SNDLIB_XML, "SNDlib XML: 4 nodes, 5 link records, 3 demand records"),
        (GNPY, "GNPy: 3 nodes, 6 link records, 0 demand records"),
    ];
    for (text, counts) in formats {
        read(text, &[]).assert_noted(counts);
    }
    assert_refused("{\"cities\": []}", &[], "it is JSON with no \"nodes\"");
    assert_refused("<html/>", &[], "opens with <html>");
}

#[test]
fn graph_formats_give_the_same_spans_and_places() {
    for text in [GML, GRAPHML, NODE_LINK] {
        let read = read(text, &[]);
        assert_eq!(read.spans(), SPANS);
        let lisbon = read.network.nodes.values().next().unwrap();
        assert_eq!((lisbon.lat, lisbon.lon), (Some(38.72), Some(-9.14)));
    }
}

#[test]
fn sndlib_lengths_are_great_circles_and_not_costs() {
    let native = read(SNDLIB, &[]);
    let xml = read(SNDLIB_XML, &[]);
    assert_eq!(native.network.spans.len(), SPANS.len());
    for (span, km) in native.network.spans.values().zip([502.5, 1053.0, 488.25, 1724.0, 1247.0]) {
        assert!((span.length.0 / km - 1.0).abs() < 0.005, "{span:?}");
    }
    assert_eq!((native.spans(), native.demands()), (xml.spans(), xml.demands()));
    native.assert_noted("taking the coordinates for longitude and latitude");
}

#[test]
fn broken_sndlib_is_refused_with_its_line() {
    assert_refused(SNDLIB.replace("L0 ( Lisbon", "L0 ( Lisboa"), &[], "line 16: unknown node \"Lisboa\"");
    assert_refused(SNDLIB.replace("Madrid ( -3.7", "Lisbon ( -3.7"), &[], "line 10: node \"Lisbon\" is listed twice");
    assert_refused(&SNDLIB[..SNDLIB.find("  L3").unwrap()], &[], "line 15: the section \"LINKS\" is not closed");
    assert_refused(SNDLIB_XML.replace("<target>Madrid</target>", ""), &[], "line 11: <link> has no <target>");
}

#[test]
fn gml_nodes_are_keyed_on_their_ids_and_repeated_labels_are_numbered() {
    let read = read(GML.replace("\"Paris\"", "\"Madrid\"").replace("Lisbon", "A &amp; B [&#321;]"), &[]);
    assert_eq!(read.spans()[..2], ["A & B [Ł]/Madrid 502.5", "Madrid/Madrid#2 1053"]);
    read.assert_noted("Numbered 1 node");
}

#[test]
fn broken_gml_is_refused_with_its_line() {
    assert_refused(GML.trim_end().trim_end_matches(']'), &[], "ends inside the list \"graph\"");
    assert_refused(GML.replace("source 0 ", ""), &[], "line 8: this edge has no \"source\"");
    assert_refused(GML.repeat(2), &[], "line 15: a second graph");
}

#[test]
fn graphml_keys_are_known_by_name_and_by_what_they_are_for() {
    assert_eq!(read(GRAPHML.replace("\"d3\"", "\"d0\""), &[]).spans(), SPANS);
    let defaulted = GRAPHML
        .replace("<data key=\"d3\">1053</data>", "")
        .replace("\"length_km\" attr.type=\"double\"/>", "\"length_km\"><default>1053</default></key>");
    assert_eq!(read(defaulted, &[]).spans(), SPANS);
    assert_refused(GRAPHML.replace("</graph>", "<hyperedge/></graph>"), &[], "a hyperedge is no span");
}

#[test]
fn xml_is_read_in_the_code_page_that_it_declares() {
    let text = GRAPHML.replace("UTF-8", "ISO-8859-2").replace("Lisbon", "Łódź");
    assert_eq!(read(ISO_8859_2.encode(&text).0, &[]).spans()[0], "Łódź/Madrid 502.5");
}

#[test]
fn node_link_has_edges_or_links_and_ids_of_either_type() {
    assert_eq!(read(NODE_LINK.replace("edges", "links").replace("dist", "distance"), &[]).spans(), SPANS);
    assert_eq!(read(NODE_LINK.replace("\"id\": 1", "\"id\": \"1\""), &[]).spans(), SPANS);
    assert_eq!(read(NODE_LINK.replace("\"source\": 1", "\"source\": 1.0"), &[]).spans(), SPANS);
    let by_position = r#"{"nodes": [{"name": "X"}, {"name": "Y"}], "links": [{"source": 1, "target": 0, "km": 4}]}"#;
    assert_eq!(read(by_position, &[]).spans(), ["Y/X 4"]);
    assert_refused(NODE_LINK.replace("\"target\": 2", "\"target\": 9"), &[], "edges[1]: unknown node \"9\"");
}

#[test]
fn gnpy_fibres_are_summed_in_their_units_and_directions_are_paired() {
    assert_eq!(read(GNPY, &[]).spans(), ["A/B 100.5", "A/C 70", "B/C 60"]);
    assert_eq!(read(GNPY.replace("20500", "30000"), &[]).spans()[0], "A/B 110");
}

#[test]
fn gnpy_that_is_no_mesh_of_roadms_is_refused() {
    assert_refused(GNPY.replace("\"Roadm\"", "\"Fused\""), &[], "has no ROADM");
    assert_refused(GNPY.replace("\"to_node\": \"AB2\"", "\"to_node\": \"AB1\""), &[], "paths fork or meet");
    assert_refused(GNPY.replace("\"m\"", "\"rods\""), &[], "elements[6]: its length has no known unit");
}

#[test]
fn plans_and_spp_solutions_keep_their_paths() {
    let spp = Saved::new(
        r#"{"version": 1,
            "spans": [{"id": "1", "a": "A", "b": "B", "km": 1}, {"id": "2", "a": "A", "b": "B", "km": 2}],
            "connections": [{"id": "c", "a": "A", "b": "B", "primary": ["1"], "protection": ["2"]}]}"#,
    );
    for (source, connections) in [(spp.path(), 1), ("two-connections", 2)] {
        let loaded = load(Path::new(source), &options(&[]), 1).unwrap();
        assert!(matches!(loaded.source, Source::Routed(plan) if plan.connections.len() == connections));
        let error = load(Path::new(source), &options(&["--demands", "all"]), 1).err().unwrap();
        assert!(error.to_string().contains("--demands does not apply"), "{error}");
    }
}

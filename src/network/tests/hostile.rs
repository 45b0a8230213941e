//! No input makes a reader panic, or take memory, time or stack without bound.

use std::collections::HashSet;
use std::panic;

use super::*;
use crate::base::hash::SeededRng;
use crate::base::units::Km;
use crate::network::samples;

const FRAGMENTS: [&str; 30] = [
    "\"", ",", ";", "\t", "\n", "#", "(", ")", "[", "]", "{", "}", "<", ">", "&", "-", "0", "1e308", "NaN", "ü", "\0",
    " ", "null", "1,000", "inf", "--", "=", "'", ":", "G",
];

fn mutate(content: impl AsRef<[u8]>, rng: &mut SeededRng) -> Vec<u8> {
    let mut bytes = content.as_ref().to_vec();
    for _ in 0..=rng.below(3) {
        let start = rng.below(bytes.len() as u64 + 1) as usize;
        let end = bytes.len().min(start + rng.pick(&[0, 1, 4, 40, 4_000]));
        let replacement = match rng.below(4) {
            0 => Vec::new(),
            1 => bytes[start..end].repeat(2),
            2 => vec![rng.next_u64() as u8],
            _ => rng.pick(&FRAGMENTS).into(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

/// What [`Network`] promises the planner.
fn assert_sound(Network { nodes, spans, demands, .. }: &Network) {
    assert_eq!(nodes.values().map(|node| &node.name).collect::<HashSet<_>>().len(), nodes.len());
    assert_eq!(spans.values().map(|span| &span.name).collect::<HashSet<_>>().len(), spans.len());
    assert!(nodes.values().all(|node| node.lat.is_none_or(|lat| lat.abs() <= 90.0)));
    assert!(spans.values().all(|span| span.nodes[0] != span.nodes[1]));
    assert!(spans.values().all(|span| (0.0..=Km::LONGEST.0).contains(&span.length.0)));
    assert!(!demands.is_empty() && demands.iter().all(|demand| demand.nodes[0] != demand.nodes[1]));
}

/// Whether `bytes` were read. They must give a sound network, or an error that names a file.
fn survives(network: &[u8], options: &Options, mutant: &[u8]) -> bool {
    let outcome = panic::catch_unwind(|| match parse(network, "/net", options, 1) {
        Ok(loaded) => {
            assert_sound(&Read::new(loaded).network);
            true
        }
        Err(error) => {
            assert!(error.to_string().split_once(": ").is_some_and(|(file, _)| file.contains(['/', '\\'])), "{error}");
            false
        }
    });
    outcome.unwrap_or_else(|_| panic!("on b\"{}\"", mutant.escape_ascii()))
}

#[test]
fn a_damaged_network_is_read_soundly_or_refused() {
    let mut rng = SeededRng::new(1);
    let flags = [options(&[]), options(&["--default-km=1", "--coordinate-unit=3", "--demands=random:9"])];
    let matrix = "km;X;Y;Z\nX;0;5,5;\nY;5,5;0;7\nZ;-;7;0\n";
    let samples = [
        sample!("matrix-no-names.txt"),
        sample!("counts-line.txt"),
        sample!("demands-list.json"),
        sample!("gnpy-yang.json"),
        sample!("networkx-pos.gml"),
    ];
    let fixtures =
        [CSV, matrix, GML, GRAPHML, NODE_LINK, SNDLIB, SNDLIB_XML, GNPY, DOT, EDGE_LIST, GEOJSON, NET2PLAN, REPETITA];
    for text in fixtures.into_iter().chain(samples) {
        let mutants = (0..2_000).map(|round| (mutate(text, &mut rng), &flags[round % 2]));
        let read = mutants.filter(|(mutant, options)| survives(mutant, options, mutant)).count();
        assert!((1..2_000).contains(&read), "{read} mutants were read of:\n{text}");
    }
}

#[test]
fn a_damaged_workbook_is_read_soundly_or_refused() {
    type Pack = fn(&[u8]) -> Vec<u8>;

    let mut rng = SeededRng::new(3);
    let flags = options(&[]);
    let contents: [(&[u8], Pack); 4] = [
        (WORKBOOKS[0], <[u8]>::to_vec),
        (WORKBOOKS[1], <[u8]>::to_vec),
        (SHEET_XML, |xml| samples::xlsx(&[("Links", xml)])),
        (XLS_RECORDS, samples::xls),
    ];
    for (content, pack) in contents {
        let mutants = (0..400).map(|_| mutate(content, &mut rng));
        let read = mutants.filter(|mutant| survives(&pack(mutant), &flags, mutant)).count();
        assert!((1..400).contains(&read), "{read}");
    }
}

#[test]
fn a_damaged_file_of_demands_or_lengths_is_read_soundly_or_refused() {
    let mut rng = SeededRng::new(2);
    for (text, flag) in [(DEMANDS, "--demands"), (CSV, "--lengths")] {
        let mutants = (0..500).map(|_| mutate(text, &mut rng));
        let read = mutants.filter(|bytes| survives(CSV.as_bytes(), &options(&[flag, Saved::new(bytes).path()]), bytes));
        assert!((1..500).contains(&read.count()), "{flag}");
    }
}

#[test]
fn deep_nesting_does_not_overflow_the_stack() {
    let nested = |open: &str, close: &str| open.repeat(100_000) + &close.repeat(100_000);
    assert_refused(format!("{{\"nodes\": {}}}", nested("[", "]")), &[], "recursion limit");
    assert_refused(format!("graph [ {} ]", nested("a [ ", "] ")), &[], "has no link");
    assert_refused(format!("<graphml>{}</graphml>", nested("<a>", "</a>")), &[], "has no link");
    assert_refused(format!("graph {}", nested("{", "}")), &[], "nested over 100 deep");
    assert_refused(format!("A B {{'km': {}}}", nested("[", "]")), &[], "is not a number");
    assert_refused(format!("META (\n{})\n", nested("A (\n", ")\n")), &[], "has no link");
}

#[test]
fn xml_that_would_swell_is_refused() {
    assert_refused("<!DOCTYPE g [<!ENTITY e \"x\">]><graphml>&e;</graphml>", &[], "write its entities out");
    let root = |name: &str, count| {
        format!("<graphml {}/>", (0..count).map(|index| format!("{name}{index}='u' ")).collect::<String>())
    };
    assert_refused(root("a", 501), &[], "over 500 attributes");
    assert_refused(root("xmlns:n", 51), &[], "over 50 namespaces");
}

#[test]
fn dot_that_would_swell_is_refused() {
    let names = |prefix: &str| (0..2_000).map(|node| format!("{prefix}{node} ")).collect::<String>();
    assert_refused(format!("graph {{ {{{}}} -- {{{}}} }}", names("a"), names("b")), &[], "100,000 links");
    assert_refused(format!("graph {{ node [{}] {} }}", names("a"), names("b")), &[], "over 2,000,000 values");
}

#[test]
fn a_workbook_that_would_swell_is_refused() {
    assert_refused(samples::xlsx(&[("Links", &vec![b' '; 65 << 20])]), &[], "unpacks to over 64 MiB");
    let far_cells: String = (1..3_000).map(|row| format!(r#"<row><c r="ALL{row}"><v>1</v></c></row>"#)).collect();
    let sheet = format!("<worksheet><sheetData>{far_cells}</sheetData></worksheet>");
    assert_refused(samples::xlsx(&[("Links", sheet.as_bytes())]), &[], "over 2,000,000 values");

    let record = |kind: u16, data: &[u8]| [&kind.to_le_bytes(), &(data.len() as u16).to_le_bytes(), data].concat();
    // One shared string of 8,000 letters, and 20,000 cells that hold it.
    let strings = record(0xfc, &[&[0; 8][..], &8_000_u16.to_le_bytes(), &[0], &[b'x'; 8_000]].concat());
    let cells = record(0xfd, &[0; 10]).repeat(20_000);
    assert_refused(samples::xls(&[strings, cells].concat()), &[], "its texts could take over 256 MiB");
}

#[test]
fn too_many_connections_are_refused_before_they_are_made() {
    let chain: String = (0..20_000).map(|node| format!("n{node},n{},1\n", node + 1)).collect();
    assert_refused(&chain, &[], "200,010,000 connections");
    assert_eq!(read(&chain, &["--demands", "random:5"]).demands().len(), 5);
    assert_refused(CSV, &["--demands", "random:100001"], "the limit is 100,000");
    assert_refused(SNDLIB.replace(" 250 ", " 1e308 "), &["--per-wavelength", "1e-9"], "the limit is 100,000");
}

#[test]
fn sizes_beyond_any_network_are_refused() {
    assert_refused("X,Y,1\n".repeat(100_001), &[], "line 100001: the limit is 100,000 links");
    let nodes: String = (0..=100_000).map(|node| format!("{node}\n")).collect();
    assert_refused(format!("NODES (\n{nodes})\n"), &[], "the limit is 100,000 nodes");
    assert_refused(format!("[{}0]", "0,".repeat(2_000_001)), &[], "over 2,000,000 values");
    assert_refused(format!("{},Y,1\n", "X".repeat(201)), &[], "too long");
    assert_refused("X,".repeat(1_001), &[], "over 1,000 cells");
}

#[test]
fn a_message_does_not_quote_a_whole_file() {
    let long = "ü".repeat(100_000);
    let cases = [
        (format!("a,b,km\nX,Y,{long}\n"), "is not a number"),
        (format!("a,b,{long}\nX,Y,1\n"), "may be something else"),
        (format!("<{long}/>"), "is XML that opens with"),
        (format!("<{long}></a>"), "cannot be read as XML"),
    ];
    for (text, words) in cases {
        assert!(assert_refused(text, &[], words).len() < 1_000, "{words}");
    }
}

#[test]
fn a_vast_list_of_names_is_not_searched_for_a_near_match() {
    let nodes: String = (0..6_000).map(|node| format!("{node:0>200}\n")).collect();
    assert_refused(format!("NODES (\n{nodes})\nLINKS (\nL ( X Y )\n)\n"), &[], "spell it as the network file lists it");
}

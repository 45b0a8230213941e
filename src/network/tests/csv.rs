//! CSV as people save it gives the clean file's network, or a message that names the cause.

use encoding_rs::{WINDOWS_1250, WINDOWS_1252};

use super::*;

fn body() -> &'static str {
    CSV.split_once('\n').unwrap().1
}

#[track_caller]
fn assert_clean(content: impl AsRef<[u8]>) -> Read {
    let read = read(&content, &[]);
    assert_eq!(read.spans(), SPANS, "for:\n{}", String::from_utf8_lossy(content.as_ref()));
    read
}

#[test]
fn any_usual_header_or_none_will_do() {
    let headers = [
        "a,b,km",
        "From,To,Length (km)",
        "source,target,distance",
        "node1,node2,length_km",
        "A-End,Z-End,Fibre length [km]",
        "Ciudad,Vecina,km",
        "# u,v,weight",
        "",
    ];
    for header in headers {
        assert_clean(format!("{header}\n{}", body()));
    }
}

#[test]
fn columns_are_found_by_their_headings() {
    let rows = body().lines().zip(1..).map(|(row, id)| {
        let cells: Vec<_> = row.split(',').collect();
        format!("{id},{},7,{},{},\"leased,\nold\"\n", cells[2], cells[1], cells[0])
    });
    assert_clean(format!("id,km,cost,to,from,remark\n{}", rows.collect::<String>()));
}

#[test]
fn any_delimiter_will_do() {
    for delimiter in [";", "\t", "|", " ", "   ", ", ", " ; "] {
        assert_clean(CSV.replace(',', delimiter));
        assert_clean(body().replace(',', delimiter));
    }
    assert_clean(format!("sep=;\n{}", CSV.replace(',', ";")));
}

#[test]
fn decimal_commas_and_grouped_thousands_are_read() {
    let german = body().replace(',', ";").replace('.', ",");
    assert_clean(format!("From;To;Length (km)\n{german}"));
    assert_clean(german.replace(';', "\t"));
    assert_clean(german.replace("1053", "1.053"));
    assert_clean(german.replace("1053", "1\u{a0}053"));
    assert_clean(CSV.replace("502.5", "\"502,5\"").replace("488.25", "\"488,25\""));
    assert_clean(CSV.replace("1053", "\"1,053\""));
}

#[test]
fn a_number_that_can_be_read_two_ways_is_refused() {
    assert_refused("a;b;km\nX;Y;450\nY;Z;1.310\n", &[], "net: line 3: \"1.310\" may be 1310 or 1.31");
    assert_refused("a;b;km\nX;Y;4,5\nY;Z;4.5\n", &[], "line 3: \"4.5\" has another decimal mark");
    assert_refused("a,b,km\nX,Y,450,5\n", &[], "line 2: this row has more cells than the header");
    assert_refused("X,Y,450,5\n", &[], "line 1: this row has more than two nodes and a number");
}

#[test]
fn unicode_is_read_in_each_form() {
    assert_clean(format!("\u{feff}{CSV}"));
    for text in [format!("\u{feff}{CSV}"), CSV.to_owned()] {
        assert_clean(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
        assert_clean(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    }
}

#[test]
fn a_legacy_code_page_is_assumed_aloud_or_named() {
    assert_clean(WINDOWS_1252.encode(CSV).0).assert_noted("--encoding");
    let polish = WINDOWS_1250.encode("Łódź,Gdańsk,300\n").0;
    assert_eq!(read(polish, &["--encoding", "windows-1250"]).spans(), ["Łódź/Gdańsk 300"]);
}

#[test]
fn utf8_with_a_stray_byte_is_not_taken_for_a_code_page() {
    assert_refused([CSV.as_bytes(), b"Paris,K\xf6ln,400\n"].concat(), &[], "line 7: is not UTF-8");
}

#[test]
fn a_name_that_may_be_misspelt_is_pointed_out() {
    read(CSV.replacen("Madrid", "Madrid.", 1), &[]).assert_noted("named only once, like \"Madrid.\" on line 2");
    read(CSV.replacen("Madrid", "MADRID", 2), &[]).assert_noted("only capitals, accents or punctuation tell");
    assert!(!read(CSV, &[]).notes.contains("only once"));
}

#[test]
fn titles_comments_totals_and_empty_rows_are_passed_over() {
    for title in ["Backbone", "Backbone,,", "Backbone, as built\n", "\"Backbone; 2024\",,\n,,"] {
        assert_clean(format!("{title}\n{CSV}")).assert_noted("above the table");
    }
    assert_clean(format!("Backbone\n{}", body()));
    assert_clean(format!("# Lengths, in km, as built\n{CSV}# Lisbon,Paris,1450")).assert_noted("1 comment");
    assert_clean(format!("{CSV}Total,,5014.75\n")).assert_noted("totals");
    for ending in ["\r\n", "\r", "\n\n", "\n,,\n", "\n  \n", ",,\n"] {
        assert_clean(CSV.replace('\n', ending));
    }
}

#[test]
fn other_units_become_km() {
    assert_eq!(read("a,b,length (m)\nX,Y,1500\n", &[]).spans(), ["X/Y 1.5"]);
    assert_eq!(read("a,b,miles\nX,Y,100\n", &[]).spans(), ["X/Y 160.93"]);
    assert_eq!(read("X,Y,100 mi\nY,Z,5km\n", &[]).spans(), ["X/Y 160.93", "Y/Z 5"]);
}

#[test]
fn nodes_may_be_named_like_headings_or_numbers() {
    assert_eq!(read("a,b,1\nb,c,2\n", &[]).spans(), ["a/b 1", "b/c 2"]);
    assert_eq!(read("a,b\nb,c\n", &["--default-km", "9"]).spans(), ["a/b 9", "b/c 9"]);
    assert_eq!(read("1,2,30\n2,3,40\n", &[]).spans(), ["1/2 30", "2/3 40"]);
}

#[test]
fn a_matrix_lists_each_span_both_ways() {
    assert_eq!(read(",X,Y,Z\nX,0,5,\nY,5,0,7\nZ,-,7,0\n", &[]).spans(), ["X/Y 5", "Y/Z 7"]);
}

#[test]
fn a_stray_quote_does_not_swallow_rows_in_silence() {
    assert_refused("a,b,km,remark\nX,Y,1,\"new\nY,Z,2,\nZ,X,3,\n", &[], "line 2: a quote opens");
    assert_refused("\"X,Y,1\nY,Z,2\n", &[], "line 1: a quote opens");
}

#[test]
fn a_bad_table_is_refused_with_its_place() {
    assert_refused("a,b,cost\nX,Y,3\n", &[], "the column \"cost\" may be something else");
    assert_refused("a,b,km\nX,Y,3\n\nY,Z,far\n", &[], "line 4: \"far\" is not a number");
    assert_refused("a,b,km\nX,Y,3\nY,,4\n", &[], "line 3: this row does not name two nodes");
    assert_refused("a,b,km\nX,Y,-3\n", &[], "line 2: a length of -3.0 km");
    assert_refused("a,b,km\nX,Y,3\nY,Z,\n", &[], "line 3: no length for 1 span");
    assert_refused("a,b,km\n", &[], "net: has only a header");
    assert_refused("name,lat,lon\nX,50.1,8.6\n", &["--default-km", "9"], "lists the places of nodes");
    assert_refused("\n", &[], "has no rows");
}

//! Matrices with and without names, and the line of counts above an edge list.

use super::*;

const RING: [&str; 4] = ["A/B 120", "A/D 340", "B/C 210", "C/D 150"];
const NUMBERED_RING: [&str; 4] = ["0/1 120", "0/3 340", "1/2 210", "2/3 150"];
const BARE: &str = sample!("matrix-no-names.txt");

/// [`BARE`] with one of `names` before each row.
fn with_names_down(names: &str) -> String {
    names.split(' ').zip(BARE.lines()).map(|(name, row)| format!("{name} {row}\n")).collect()
}

#[test]
fn a_matrix_with_no_names_has_numbered_nodes() {
    let numpy = BARE
        .split_inclusive([' ', '\n'])
        .map(|cell| format!("{:.3e}{}", cell.trim().parse::<f64>().unwrap(), &cell[cell.len() - 1..]));
    let texts = [
        BARE.to_owned(),
        BARE.replace(' ', ","),
        numpy.collect(),
        format!("4\n{BARE}"),
        format!("4 4\n{BARE}"),
        format!("0 1 2 3\n{BARE}"),
        with_names_down("0 1 2 3"),
        format!("0 1 2 3\n{}", with_names_down("0 1 2 3")),
        "0,120,,340\n,0,210,\n,,0,150\n,,,0\n".to_owned(),
    ];
    for text in texts {
        let read = read(&text, &[]);
        assert_eq!((read.network.nodes.len(), read.spans()), (4, NUMBERED_RING.map(String::from).into()), "{text}");
    }
    assert_eq!(read("0 5 7\n5 0 3\n7 3 0\n", &[]).spans(), ["0/1 5", "0/2 7", "1/2 3"]);
    assert_eq!(read("0 5 7 9\n5 0 3 4\n7 3 0 2\n9 4 2 0\n", &[]).spans().len(), 6);
    assert_eq!(read("0\n5 0\n7 3 0\n0 4 2 0\n", &[]).spans(), ["1/0 5", "2/0 7", "2/1 3", "3/1 4", "3/2 2"]);
}

#[test]
fn names_may_be_on_either_side() {
    assert_eq!(read(",A,B\nA,0,5\nB,5,0\n", &[]).spans(), ["A/B 5"]);
    let down = with_names_down("A B C D");
    for text in [format!("A B C D\n{BARE}"), format!("A B C D\n{down}"), format!("km A B C D\n{down}"), down] {
        assert_eq!(read(&text, &[]).spans(), RING, "{text}");
        assert_eq!(read(text.replace(' ', ";"), &[]).spans(), RING, "{text}");
    }
    assert_eq!(
        read(",X,Y,Z,Total\nZ,0,7,0,7\nY,5,0,7,12\nX,0,5,0,5\nTotal,5,12,7,24\n", &[]).spans(),
        ["Z/Y 7", "Y/X 5"]
    );
}

#[test]
fn no_link_has_many_spellings() {
    for gap in ["inf", "Inf", "∞", "NaN", "-", "", "0.0", "-1", "NA"] {
        assert_eq!(read(sample!("matrix-inf.csv").replace("inf", gap), &[]).spans(), RING, "{gap}");
    }
    read(sample!("matrix-inf.csv").replace("inf", "9999"), &[]).assert_warned("if it stands for no link");
}

#[test]
fn a_faulty_matrix_is_refused() {
    assert_refused(sample!("matrix-inf.csv").replace("\nC,", "\nSea,"), &[], "has \"C\" on one side only");
    assert_refused(sample!("matrix-inf.csv").replace(",A,B,C,D", ",a,b,c,d"), &["--default-km", "9"], "one side only");
    assert_refused("km A B C\nA 0 5\nB 5 0 7\nC 7 0\n", &[], "line 2: this row of the matrix has 2 numbers");
}

#[test]
fn a_short_list_of_numbered_nodes_is_no_matrix() {
    assert_eq!(read("0 1 5\n2 0 7\n1 2 3\n", &[]).spans(), ["0/1 5", "2/0 7", "1/2 3"]);
    assert_eq!(read("0,1\n2,0\n1,2\n", &["--default-km", "9"]).spans(), ["0/1 9", "2/0 9", "1/2 9"]);
}

#[test]
fn a_matrix_of_demands_with_no_names_follows_the_networks_nodes() {
    let matrix = Saved::new(sample!("demands-matrix-no-names.txt"));
    let flags = ["--demands", matrix.path()];
    for ring in [sample!("ring-numbered.csv"), "2,3,5\n3,0,6\n0,1,7\n1,2,8\n"] {
        assert_eq!(read(ring, &flags).demands(), ["0/1", "0/3", "1/2", "2/3"]);
    }
    let lettered = read(sample!("ring.csv"), &flags);
    assert_eq!(lettered.demands(), ["A/B", "A/D", "B/C", "C/D"]);
    lettered.assert_warned("in the order of the network file: A, B, C, D");
    assert_refused("X,Y,5\n", &flags, "has 4 rows and no names, but the network has 2 nodes");
}

#[test]
fn a_first_line_of_counts_is_no_link() {
    let text = sample!("counts-line.txt");
    let read_whole = read(text, &[]);
    assert_eq!((read_whole.network.nodes.len(), read_whole.spans().len()), (5, 6));
    read_whole.assert_noted("line 1 for the counts");
    assert_eq!(read(format!("a b km\n{text}"), &[]).spans(), read_whole.spans());
    read(text.replace("5 6", "5\n7"), &[]).assert_warned("seems to count 7 links on line 2, but 6 follow");
    assert_eq!(read("3 3\n1 2\n2 3\n3 1\n", &["--default-km", "9"]).spans(), ["1/2 9", "2/3 9", "3/1 9"]);
    assert_eq!(read("1 2\n2 3\n3 1\n", &["--default-km", "9"]).spans().len(), 3);
    assert_refused(text.replace("1 3 200\n", ""), &[], "seems to count 5 nodes and 6 links, but 5 and 5 follow");
}

#[test]
fn a_bare_triangle_or_a_printed_matrix_is_refused_as_what_it_is() {
    for triangle in ["120\n340 210\n400 300 150\n", "120 340 400\n210 300\n150\n", "0 120 340\n0 210\n0\n"] {
        assert_refused(triangle, &[], "one triangle of a matrix");
    }
    for printed in ["[0 120 Inf;\n120 0 210;\nInf 210 0]", "[[  0. 120.]\n [120.   0.]]"] {
        assert_refused(printed, &[], "a matrix in brackets");
    }
}

//! Packet files through a run, and captures of its spans.

use std::fs;

use tempfile::TempDir;

use crate::json::count;
use crate::support::{Exit, command, oxcard_with};

fn packets() -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    let lengths = [9_216, 1, 65_535].into_iter().chain((0..400).map(|number| 60 + number * 37 % 1_455));
    lengths.map(|length| (0..length).map(|_| random.u8(..)).collect()).collect()
}

pub fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_of_link(1, 0, packets)
}

/// A capture of this `link` type, in which each packet was `clipped` by so many bytes.
pub fn pcap_of_link(link: u32, clipped: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let records = packets.iter().zip(0..).map(|(packet, number)| {
        [words(&[1_000, number * 100, packet.len() as u32, packet.len() as u32 + clipped]), packet.clone()].concat()
    });
    [words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, link])].into_iter().chain(records).flatten().collect()
}

pub fn read_pcap(bytes: &[u8]) -> Vec<Vec<u8>> {
    let number = if bytes[0] == 0xa1 { u32::from_be_bytes } else { u32::from_le_bytes };
    let mut rest = &bytes[24..];
    let mut packets = Vec::new();
    while let Some(header) = rest.split_off(..16) {
        packets.push(rest.split_off(..number(*header[8..].first_chunk().unwrap()) as usize).unwrap().to_vec());
    }
    packets
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("in.pcap"), pcap(&packets())).unwrap();
        Self(folder)
    }

    fn run(&self, flags: &str) -> Exit {
        command(&format!("run two-connections --json {flags}")).current_dir(&self.0).output().unwrap().into()
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }
}

const THROUGH: &str = "--pcap-in c1@S1=in.pcap --pcap-out c1@D1=out.pcap";

#[test]
fn a_file_sent_through_a_cut_comes_out_packet_for_packet() {
    let udp = if cfg!(target_os = "linux") { "--transport udp --workers 1" } else { "" };
    for flags in ["", "--frame-bytes 64", "--clock real --delivery immediate", "--pace recorded", udp] {
        let folder = Folder::new();
        let report = folder.run(&format!("--rate 100M --cut S1-D1@1ms+20ms {THROUGH} {flags}")).json();
        assert!(count(&report["flows"][0]["recovered"]) > 0, "{flags}");
        assert!(read_pcap(&folder.read("out.pcap")) == packets(), "{flags}");
    }
}

#[test]
fn packets_are_counted_at_the_ends_that_sent_and_received_them_under_any_scheme() {
    for scheme in ["cpp", "spp"] {
        let report = Folder::new().run(&format!("--scheme {scheme} --rate 100M --cut none {THROUGH}")).json();
        let counts = |end: &str| {
            let client = report["clients"].as_array().unwrap().iter().find(|client| client["end"] == end).unwrap();
            [count(&client["sent"]), count(&client["received"])]
        };
        let all = packets().len() as u64;
        assert_eq!([counts("c1@S1"), counts("c1@D1")], [[all, 0], [0, all]], "{scheme}");
    }
}

#[test]
fn pcapng_is_written_and_read_alike() {
    let folder = Folder::new();
    folder.run("--rate 1G --pcap-in c1@S1=in.pcap --pcap-out c1@D1=half.pcapng");
    folder.run("--rate 1G --pcap-in c2@D2=half.pcapng --pcap-out c2@S2=out.pcap");
    assert!(folder.read("half.pcapng").starts_with(b"\n\r\r\n") && read_pcap(&folder.read("out.pcap")) == packets());
}

#[test]
fn link_type_and_original_length_come_through_either_format() {
    const ETHERNET_WITH_FCS: u32 = 0x2400_0001;
    for link in [1, 113, ETHERNET_WITH_FCS] {
        let folder = Folder::new();
        fs::write(folder.0.path().join("in.pcap"), pcap_of_link(link, 500, &packets())).unwrap();
        folder.run("--rate 1G --frame-bytes 64 --cut none --pcap-in c1@S1=in.pcap --pcap-out c1@D1=half.pcapng");
        folder.run("--rate 1G --pcap-in c1@S1=half.pcapng --pcap-out c1@D1=out.pcap");
        let out = folder.read("out.pcap");
        let word = |at: usize| u32::from_le_bytes(*out[at..].first_chunk().unwrap());
        assert_eq!([word(20), word(32), word(36)], [link, 9_216, 9_716]);
        assert!(read_pcap(&out) == packets());
    }
}

#[test]
fn several_link_types_in_one_capture_need_pcapng() {
    let folder = Folder::new();
    folder
        .run("--rate 100M --cut none --capture S1-D1=user.pcapng --pcap-in c1@S1=in.pcap --pcap-out c1@D1=eth.pcapng");
    fs::write(folder.0.path().join("both"), [folder.read("eth.pcapng"), folder.read("user.pcapng")].concat()).unwrap();
    assert_eq!(folder.run("--rate 1G --pcap-in c1@S1=both --pcap-out c1@D1=out.pcapng").code, Some(0));
    folder.run("--pcap-in c1@S1=out.pcapng --pcap-out c1@D1=out.pcap").assert_refused(&["ETHERNET and USER0"]);
    folder.run("--clock real --pcap-in c1@S1=both --tap c1@D1=tap0").assert_refused(&["USER0", "only Ethernet"]);
}

#[test]
fn whole_ethernet_frames_give_the_released_digest() {
    let report = Folder::new().run(&format!("--rate 100M --cut none {THROUGH}")).json();
    assert_eq!(report["flows"][0]["digest"], "49a322ff477f554f");
}

#[test]
fn a_double_cut_costs_one_stretch_of_packets_and_changes_none() {
    let folder = Folder::new();
    folder.run(&format!("--rate 1G --duration 50ms --cut S1-D1@10ms+10ms --cut A-B@10ms+10ms {THROUGH}"));
    let sent = packets();
    let out = read_pcap(&folder.read("out.pcap"));
    let before = out.iter().zip(&sent).take_while(|(out, sent)| out == sent).count();
    assert!(before > 0 && out.len() < sent.len() - 50 && sent.ends_with(&out[before..]) && out.len() > before);
}

#[test]
fn a_run_too_short_for_its_file_says_how_much_was_unsent() {
    let exit = Folder::new().run(&format!("--rate 100M --duration 10ms --cut none {THROUGH}"));
    let client = &exit.json()["clients"][1];
    assert_eq!(client["sent"].as_u64().unwrap() + client["unsent"].as_u64().unwrap(), 403);
    assert!(exit.stderr.contains(&format!("{} packets unsent", client["unsent"])), "{exit:?}");
}

#[test]
fn a_capture_holds_each_frame_that_crossed_the_span() {
    let folder = Folder::new();
    let report = folder.run("--rate 100M --cut S1-D1@2ms+3ms --capture S1-D1=span.pcapng").json();
    let frames = folder.read("span.pcapng").windows(4).filter(|bytes| bytes == b"ox\x01\x01").count() as u64;
    let [sent, recovered] = [&report["flows"][0]["sent"], &report["totals"]["recovered"]].map(|n| n.as_u64().unwrap());
    assert_eq!((frames, recovered > 0), (2 * sent - recovered, true));
}

#[test]
fn bad_clients_are_refused_and_no_input_is_overwritten() {
    let whole = pcap(&packets());
    let files =
        [("in.pcap", &whole[..]), ("short.pcap", &whole[..9_300]), ("text.pcap", b"not a capture at all, but words")];
    for (flags, phrase) in [
        ("--pcap-in c1@S1=in.pcap --pcap-out c1@D1=in.pcap", "would be lost"),
        ("--pcap-out c1@D1=a --capture A-B=./a", "two outputs"),
        ("--pcap-in c1@S1=short.pcap", "packet 3"),
        ("--pcap-in c1@S1=text.pcap", "pcap or pcapng"),
        ("--pcap-in c1@S1=none.pcap", "none.pcap"),
        ("--pcap-in c1@A=in.pcap", "c1@"),
        ("--pcap-in in.pcap", "CONNECTION@NODE="),
        ("--capture Z=out", "no span"),
        ("--tap c1@S1=tap0 --pcap-in c1@S1=in.pcap", "both"),
    ] {
        oxcard_with(&files, &format!("run two-connections {flags}")).assert_refused(&[phrase]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_capture_that_cannot_be_written_is_an_error() {
    Folder::new().run("--rate 100M --capture A-B=/dev/full").assert_refused(&["cannot be written"]);
}

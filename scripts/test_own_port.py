#!/usr/bin/env python3
"""Holds the examples of a user's own port to fresh vectors, and the dissector to tshark.

Needs Icarus Verilog and tshark. OXCARD may name a binary.
"""

import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from built import ROOT, oxcard

EXAMPLES = ROOT / "examples" / "own_port"
SUM = "if (SUMS[o*INPUTS+term]) sum = sum ^ terms[64*term+:64];"
# What the check must say of each fault, and the edits of junction.v that plant it.
PLANTED = {
    "the term of in-1.hex is left out": {"if (SUMS[o*INPUTS+term])": "if (SUMS[o*INPUTS+term] && term != 1)"},
    "summed into an output that should omit it": {"if (SUMS[o*INPUTS+term])": ""},
    "joined by OR": {"sum ^ terms": "sum | terms"},
    "though it fails its payload CRC": {"crc_next == payload_crc": "1'b1"},
    "though its header is damaged": {"data == {32'd0, crc}": "1'b1"},
    "round number is shifted by 1": {"round - 64'd1": "round"},
    "it has the line number of in-0.hex": {"{OUTPUT_LINES[32*o+:32]": "{INPUT_LINES[32*o+:32]"},
    "it is inverted": {"? {32'd0, crc}": "? {32'd0, ~crc}"},
    "only bit 17 of its 64-bit words": {": sum;": ": sum & ~(64'd1 << 17);"},
    "only the last word of the payload": {": sum;": ": word == LAST_WORD ? 64'd0 : sum;"},
    "in the marks alone": {SUM: SUM.replace("term])", "term] && (word != 4 || term != 1))")},
    "an older frame is summed in its place": {
        "stored[word] <= data;": "if (data != 0) stored[word] <= data;",
        "intact <= sound && sound_so_far": "intact <= sound && sound_so_far || data == 0",
    },
    "bits that nothing drives": {"sum = 64'd0;": ""},
}
FAULTS = [
    "kind = 'cut'",
    "kind = 'flap'\ndown = '70us'",
    "kind = 'bit-errors'\nber = 0.001",
    "kind = 'loss'\nprobability = 0.3",
    "kind = 'jitter'\nmax = '5us'",
    "kind = 'duplicate'\nprobability = 0.5",
    "kind = 'reorder'\nprobability = 0.3",
    "kind = 'delay'\nextra = '5us'\nramp = '1ms'",
]


def run(*words):
    return subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=120, check=False)


def ox(line):
    return run(oxcard(), *line.split())


def mixed(values):
    """The hash of docs/frame.md."""
    state, mask = 0, 2**64 - 1
    for value in values:
        x = (state ^ value) + 0x9E3779B97F4A7C15 & mask
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & mask
        x = (x ^ x >> 27) * 0x94D049BB133111EB & mask
        state = x ^ x >> 31
    return state % 2**32


class OwnPort(unittest.TestCase):
    def setUp(self):
        oxcard()
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, ROOT)
        os.chdir(folder.name)
        Path("actual").mkdir()

    def ok(self, done):
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        return done.stdout

    def simulate(self, edits):
        source = (EXAMPLES / "junction.v").read_text()
        for right, wrong in edits.items():
            self.assertEqual(source.count(right), 1, right)
            source = source.replace(right, wrong)
        Path("junction.v").write_text(source)
        self.ok(run("iverilog", "-I", "v", "-o", "simulation", "junction.v", EXAMPLES / "testbench.v"))
        self.ok(run("vvp", "simulation", "+vectors=v", "+actual=actual"))
        return ox("vectors --check v --actual actual")

    def test_the_python_junction_gives_the_vectors_of_every_junction_under_every_kind_of_fault(self):
        ports = json.loads(self.ok(ox("run tree --cut none --duration 1us --json")))["ports"]
        spans = [span["id"] for span in json.loads((ROOT / "configs/plans/tree.json").read_text())["spans"]]
        junctions = [port["name"] for port in ports if port["kind"] == "junction"]
        nodes = sorted({port["name"].split("@")[1] for port in ports})
        scenarios = [[f"{kind}\nspan = '{span}'\nat = '{30 * place}us'\nfor = '600us'" for place, span in enumerate(spans)] for kind in FAULTS]
        scenarios.append([f"kind = 'restart'\nnode = '{node}'\nat = '{90 * at}us'\nfor = '80us'" for at, node in enumerate(nodes)])
        scenarios.append([f"kind = 'clock'\nnode = '{node}'\nppm = {900 * (at % 3 - 1)}" for at, node in enumerate(nodes)])
        self.assertGreater(len(junctions), 2)
        for faults in scenarios:
            Path("s.toml").write_text("".join(f"[[fault]]\n{fault}\n" for fault in faults))
            for name in junctions:
                flags = "--rate 20M --frame-bytes 67 --duration 2ms --jitter-margin 1us"
                self.ok(ox(f"vectors tree --port {name} --out v --scenario s.toml {flags}"))
                self.ok(run(sys.executable, EXAMPLES / "junction.py", "v", "actual"))
                self.ok(ox("vectors --check v --actual actual"))

    def test_the_verilog_junction_passes(self):
        ports = json.loads(self.ok(ox("run tree --cut none --duration 1us --json")))["ports"]
        targets = [f"tree --port {port['name']}" for port in ports if port["kind"] == "junction"]
        for target in [*targets, "two-connections --port g1@B --frame-bytes 75"]:
            self.ok(ox(f"vectors {target} --out v"))
            self.ok(self.simulate({}))

    def test_each_planted_fault_fails_with_its_cause(self):
        self.ok(ox("vectors two-connections --port g1@A --out v"))
        for cause, edits in PLANTED.items():
            with self.subTest(cause):
                checked = self.simulate(edits)
                self.assertEqual(checked.returncode, 1)
                self.assertIn(cause, checked.stdout)

    def addresses(self):
        host = f"127.{os.getpid() >> 8 & 255}.{os.getpid() & 255}.1"
        addresses = {node: f"{host}:{7400 + place}" for place, node in enumerate(["S1", "D1", "S2", "D2", "A", "B"])}
        Path("peers.toml").write_text("[nodes]\n" + "".join(f"{node} = '{it}'\n" for node, it in addresses.items()))
        return addresses

    def in_the_loop(self):
        addresses = self.addresses()
        outputs = json.loads(Path("v/port.json").read_text())["outputs"]
        neighbours = [addresses[output["to"].split("@")[1]] for output in outputs]
        command = [sys.executable, EXAMPLES / "junction.py", "v", addresses["A"], *neighbours]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as junction:
            junction.stdout.readline()
            flags = "--rate 50k --frame-bytes 64 --allowance 300ms --duration 2s --cut S1-D1@500ms+1s --strict"
            done = ox(f"node two-connections --node S1,D1,S2,D2,B --peers peers.toml {flags}")
            junction.kill()
        return done

    def test_the_python_junction_passes_in_the_loop_and_fails_when_it_drops_a_term(self):
        self.ok(ox("vectors two-connections --port g1@A --out v"))
        report = self.ok(self.in_the_loop())
        self.assertIn("A takes no corrections", report)
        self.assertRegex(report, r"\b[1-9]\d+ recovered, 0 lost")
        port = json.loads(Path("v/port.json").read_text())
        port["outputs"][2]["sums"].pop()
        Path("v/port.json").write_text(json.dumps(port))
        self.assertEqual(self.in_the_loop().returncode, 1)

    def datagrams_to_a(self):
        host, number = self.addresses()["A"].split(":")
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
            link.bind((host, int(number)))
            link.settimeout(10)
            self.ok(ox("node two-connections --node S1 --peers peers.toml --rate 100k --frame-bytes 64 --duration 50ms"))
            return [link.recv(65536) for _ in range(6)]

    def test_the_hashes_of_an_envelope_are_as_the_manual_says(self):
        plan = json.loads(self.ok(ox("run two-connections --cut none --duration 1us --json")))["network"]
        rows = {key: ",\n    ".join(json.dumps(row, separators=(",", ":")) for row in plan[key]) for key in ["spans", "connections", "groups"]}
        text = '{\n  "version": 1' + "".join(f',\n  "{key}": [\n    {entries}\n  ]' for key, entries in rows.items()) + "\n}\n"
        settings = [100_000, 55 * 10**9, 0, 1, 0, 2**64 - 1, 2**64 - 1]
        self.assertEqual(struct.unpack_from("<II", self.datagrams_to_a()[0], 8), (mixed(text.encode()), mixed(settings)))

    def tshark(self, file, *fields):
        Path("oxcard.lua").write_text(self.ok(ox("dissector")))
        options = [word for field in fields for word in ["-e", f"oxcard.{field}"]]
        lines = self.ok(run("tshark", "-X", "lua_script:oxcard.lua", "-r", file, "-T", "fields", *options))
        return [line.split("\t") for line in lines.splitlines()]

    def test_tshark_shows_the_fields_of_a_frame_and_flags_the_damaged_ones(self):
        Path("s.toml").write_text("[[fault]]\nkind = 'bit-errors'\nspan = 'S1-A'\nber = 0.001\nat = '1ms'")
        flags = "--rate 20M --frame-bytes 64 --duration 3ms --scenario s.toml --capture S1-A=span.pcapng --json"
        ports = json.loads(self.ok(ox(f"run two-connections {flags}")))["ports"]
        rows = self.tshark("span.pcapng", "round", "line", "mark", "header_crc_ok", "payload_crc_ok", "damaged")
        self.assertIn(["3", "4", "0: term A + term B + here + hears"], [row[:3] for row in rows])
        flagged = [row for row in rows if row[5]]
        self.assertEqual(len(flagged), sum(each["damaged"] for port in ports for each in port["inputs"]))
        self.assertTrue(flagged and flagged == [row for row in rows if row[3:5] != rows[0][3:5]])

    def test_tshark_finds_datagrams_on_any_port(self):
        packets = b""
        for datagram in self.datagrams_to_a():
            addresses = bytes([127, 0, 0, 1] * 2)
            packet = struct.pack(">BBHIBBH8s4H", 0x45, 0, 28 + len(datagram), 0, 64, 17, 0, addresses, 7400, 7404, 8 + len(datagram), 0)
            packets += struct.pack("<4I", 0, 0, *[28 + len(datagram)] * 2) + packet + datagram
        Path("udp.pcap").write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101) + packets)
        rows = {tuple(row) for row in self.tshark("udp.pcap", "envelope", "kind", "line", "damaged")}
        self.assertEqual(rows, {("oxu1", "frame", "4", ""), ("oxu2", "greeting", "4", ""), ("oxu3", "welcome", "5", "")})


if __name__ == "__main__":
    unittest.main()

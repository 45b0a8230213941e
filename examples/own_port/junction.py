#!/usr/bin/env python3
"""A junction, written from docs/frame.md. It takes its lines from a folder of vectors.

    junction.py VECTORS ACTUAL                  writes its outputs for the vectors' inputs
    junction.py VECTORS OWN NEIGHBOUR...        stands in the loop at the address OWN, with an address for each output
"""

import json
import socket
import struct
import sys
import time
from pathlib import Path
from typing import Any

# How long a round waits for an input that may be dark, in seconds. It suits --allowance 300ms: at a cut a neighbour may
# itself wait for two allowances, and the next port waits for three.
PATIENCE = 0.75


def crc(data: bytes) -> int:
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value


def is_intact(frame: bytes, start: bytes, header: int) -> bool:
    crcs = struct.pack("<IQ", crc(frame[header:]), crc(frame[: header - 8]))
    return frame[:16] == start and frame[28:32] + frame[header - 8 : header] == crcs


def output_frame(port: Any, output: Any, round_number: int, frames: dict[int, bytes]) -> bytes:
    """The frame of one output, from the frames that have come, by the places of their inputs."""
    header, total = port["header_bytes"], 0

    def start(line: int) -> bytes:
        return struct.pack("<2sBBIQ", b"ox", 1, header // 8 - 5, line, round_number)

    for place in output["sums"]:
        if is_intact(frames.get(place, b""), start(port["inputs"][place]["line"]), header):
            total ^= int.from_bytes(frames[place], "little")
    coded = total.to_bytes(header + port["frame_bytes"], "little")
    fields = start(output["line"]) + coded[16 : header - 8]
    return fields + struct.pack("<Q", crc(fields)) + coded[header:]


def on_vectors(port: Any, vectors: Path, actual: Path) -> None:
    inputs = [map(bytes.fromhex, (vectors / each["file"]).read_text().split()) for each in port["inputs"]]
    rounds = list(enumerate((dict(enumerate(frames)) for frames in zip(*inputs, strict=True)), port["first_round"]))
    actual.mkdir(exist_ok=True)
    for output in port["outputs"]:
        lines = (output_frame(port, output, number, frames).hex() + "\n" for number, frames in rounds)
        (actual / output["file"]).write_text("".join(lines))


def in_the_loop(port: Any, addresses: list[str]) -> None:
    own, *neighbours = [(host, int(number)) for host, number in (address.rsplit(":", 1) for address in addresses)]
    places = {each["line"]: place for place, each in enumerate(port["inputs"])}
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(own)
    link.settimeout(0.01)
    print("listening", flush=True)
    envelope = b""
    # For each open round: its deadline, its frames, and the places of the outputs that have yet to go.
    rounds: dict[int, tuple[float, dict[int, bytes], set[int]]] = {}
    while True:
        try:
            datagram = link.recv(65536)
        except TimeoutError:
            datagram = b""
        now = time.monotonic()
        if datagram.startswith(b"oxu1") and len(datagram) >= 32:
            line, number = struct.unpack_from("<IQ", datagram, 20)
            if line in places:
                envelope = datagram[:16]
                fresh: tuple[float, dict[int, bytes], set[int]] = (now + PATIENCE, {}, set(range(len(neighbours))))
                rounds.setdefault(number, fresh)[1][places[line]] = datagram[16:]
        for number, (deadline, frames, unsent) in list(rounds.items()):
            for place in list(unsent):
                output = port["outputs"][place]
                if now > deadline or frames.keys() >= set(output["sums"]):
                    link.sendto(envelope + output_frame(port, output, number, frames), neighbours[place])
                    unsent.remove(place)
            if now > deadline + 1:
                del rounds[number]


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    vectors = Path(sys.argv[1])
    port = json.loads((vectors / "port.json").read_text())
    if len(sys.argv) == 3:
        on_vectors(port, vectors, Path(sys.argv[2]))
    else:
        in_the_loop(port, sys.argv[2:])


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""Flips one bit at random in a running soak's memory, and sees whether the soak says so. Does the same to
stressapptest, and then compares how fast the two go through memory.

    scripts/flip_bits.py [TRIALS]

Exits 1 if oxcard names the right suspect, address and bit in fewer than nine trials of ten.
Needs Linux and stressapptest. Set OXCARD to measure a binary other than the release build.
"""
import json
import random
import re
import subprocess
import sys
import tempfile
import time

from built import oxcard

MIB = 256
LARGE = 16 << 20
WAIT_S = 3
SPEED_MIB = 1024
SPEED_S = 10


def flip_a_bit(pid):
    """Flips a bit in one of the large writable mappings of a process. Returns its address and its number."""
    with open(f"/proc/{pid}/maps") as maps:
        lines = [line.split() for line in maps]
    ranges = [range(*(int(bound, 16) for bound in line[0].split("-"))) for line in lines if line[1].startswith("rw")]
    large = [mapping for mapping in ranges if len(mapping) >= LARGE]
    address = random.choice(random.choices(large, weights=map(len, large))[0])
    bit = random.randrange(8)
    with open(f"/proc/{pid}/mem", "r+b", buffering=0) as memory:
        memory.seek(address)
        byte = memory.read(1)[0]
        memory.seek(address)
        memory.write(bytes([byte ^ 1 << bit]))
    return address, bit


def trial(command):
    """Runs `command` and flips a bit in it. Returns where, how long it went on for if it ended, and its output."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        try:
            time.sleep(1 + random.random())
            place = flip_a_bit(process.pid)
            flipped = time.monotonic()
            try:
                process.wait(WAIT_S)
                took = time.monotonic() - flipped
            except subprocess.TimeoutExpired:
                took = None
                process.terminate()
                process.wait(60)
        finally:
            process.kill()
        output.seek(0)
        return place, took, output.read()


def oxcard_trial():
    """How long the soak took to end with the right suspect, address and bit, or None if it did not."""
    (address, bit), took, output = trial([oxcard(), "soak", "--memory", f"{MIB}M", "--duration", "1min", "--json"])
    for failure in json.loads(output)["failures"]:
        damage = failure["damage"] or {}
        if (failure["suspect"], damage.get("address"), damage.get("xor")) == ("memory", hex(address), 1 << bit):
            return took
    return None


def stressapptest_trial():
    """Whether it reported an error. It is allowed the check of all its memory that it makes when it is stopped."""
    _, _, output = trial(["stressapptest", "-M", str(MIB), "-s", "60"])
    return "Hardware Error" in output


def mib_per_second():
    """The memory that each writes and reads in a second."""
    run = lambda *command: subprocess.run(command, check=True, capture_output=True, text=True).stdout
    report = run(oxcard(), "soak", "--memory", f"{SPEED_MIB}M", "--duration", f"{SPEED_S}s", "--json")
    coverage = json.loads(report)["hosts"][0]["coverage"]
    log = run("stressapptest", "-M", str(SPEED_MIB), "-s", str(SPEED_S))
    theirs = float(re.search(r"Completed: .* ([\d.]+)MB/s", log)[1])
    return (coverage["written_bytes_per_s"] + coverage["read_bytes_per_s"]) / (1 << 20), theirs


def measure(trials):
    """The figures as rows of a table, the share of flips that oxcard named rightly, and its speed over stressapptest's."""
    times = [took for took in (oxcard_trial() for _ in range(trials)) if took is not None]
    found = sum(stressapptest_trial() for _ in range(trials))
    ours, theirs = mib_per_second()
    rows = [
        ["", "oxcard", "stressapptest"],
        [f"Flipped bits found in {MIB} MiB", f"{len(times)} of {trials}", f"{found} of {trials}"],
        ["Longest from the flip to the verdict", f"{max(times):.2f} s" if times else "-", "not timed"],
        [f"Written and read each second, in {SPEED_MIB:,} MiB", f"{ours / 1024:.1f} GiB", f"{theirs / 1024:.1f} GiB"],
    ]
    return rows, len(times) / trials, ours / theirs


if __name__ == "__main__":
    rows, share, _ = measure(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    for row in rows:
        print("{:45}{:>12}{:>16}".format(*row))
    sys.exit(1 if share < 0.9 else 0)

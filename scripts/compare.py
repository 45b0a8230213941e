#!/usr/bin/env python3
"""Measures the tables of docs/performance.md, and holds each comparison to its target.

    scripts/compare.py [--write] [SECTION]...

The sections are kernels, bursts, dataplane, scaling, restoration, udp, nodes, soak and planning. All of them take about
twelve minutes. With --write the tables replace those in the page.

Needs an idle host, gcc, ISA-L (Debian: libisal-dev), iperf3 and stressapptest. `nodes` needs root, iproute2 and ping too.
Hosts are noisy, so the sides of each comparison take turns and the median of their ratios is kept.
Exits 1 if a target is missed.
"""
import json
import math
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import built
import flip_bits
import lab
from built import ROOT

TURNS = 15
PAGE = ROOT / "docs" / "performance.md"
missed = []
tables = {}


def command(*arguments):
    return [built.oxcard(), *map(str, arguments), "--json"]


def oxcard(*arguments):
    """The command's JSON report."""
    return json.loads(subprocess.check_output(command(*arguments)))


def peak_mib(*arguments):
    """The command's peak resident memory. `wait4` would count that of this script too, from before the exec."""
    peak_kib = 0
    with subprocess.Popen(command(*arguments), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak_kib = max([peak_kib, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
            time.sleep(0.001)
    if process.returncode != 0:
        sys.exit(f"oxcard {' '.join(map(str, arguments))} failed")
    return peak_kib / 1024


def gcc(source, output, *flags):
    subprocess.run(["gcc", "-O3", "-march=native", ROOT / "benches" / source, *flags, "-o", output], check=True)
    return output


def hold(what, value, at_least=-math.inf, at_most=math.inf):
    met = at_least <= value <= at_most
    target = f"at least {at_least:.3g}" if at_most == math.inf else f"at most {at_most:.3g}"
    print(f"{'met   ' if met else 'MISSED'} {what}: {value:.3g} ({target})", flush=True)
    if not met:
        missed.append(what)


def table(name, rows):
    """Prints a table whose first row is its headings, and keeps it for its place in the page."""
    lines = ["| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    tables[name] = "\n".join(lines)
    print(f"\n{tables[name]}\n", flush=True)


def write_tables():
    """Each table's place in the page is the line after a comment with its name."""
    page = PAGE.read_text()
    for name, text in tables.items():
        page, places = re.subn(rf"(<!-- {name} -->\n)(\|.*\n)*", lambda place: f"{place[1]}{text}\n", page)
        if places != 1:
            sys.exit(f"{PAGE.name} has {places} places for the table {name}")
    PAGE.write_text(page)


def size(count):
    return f"{count >> 20} MiB" if count >= 1 << 20 else f"{count:,} B"


def micros(us):
    return f"{us / 1000:.2f} ms" if us >= 1000 else f"{us:.0f} µs"


def by_turns(what, one, other, **target):
    """A row with the median of each side, the median of their ratios, and the range of those."""
    pairs = [(one(), other()) for _ in range(TURNS)]
    ratios = [a / b for a, b in pairs]
    hold(what, median(ratios), **target)
    sides = [f"{median(side):.1f}" for side in zip(*pairs)]
    return [what, *sides, f"{median(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"]


def kernels(scratch):
    loop = gcc("native_loop.c", scratch / "native_loop.so", "-shared", "-fPIC")
    report = oxcard("bench", "kernels", "--library", "libisal.so.2", "--library", loop)
    # The peers are in the order of the --library flags, and a fused cell has the kernel's own plain XOR before them.
    over_loop = lambda cell: cell["gbps"] / cell["each_library_gbps"][-1]
    rows = {}
    for cell in report["cells"]:
        rows.setdefault(cell["bytes"], []).append(f"{cell['gbps']:.0f} ({cell['gbps'] / cell['library_gbps']:.2f})")
    sources = dict.fromkeys(f"{cell['sources']} sources" for cell in report["cells"])
    table("kernels", [["Buffer", *sources], *([size(count), *cells] for count, cells in rows.items())])

    rows = [["Operation", "Buffer", "oxcard", "ISA-L", "gcc's loop", "Loads and stores alone"]]
    for cell in [{**report["junction"], "operation": "xor_others"}, *report["fused"]]:
        speeds = [cell["gbps"], *cell["each_library_gbps"][-2:], cell["limit_gbps"]]
        name = f"`{cell['operation']}` of {cell['sources']}"
        rows.append([name, size(cell["bytes"]), *(f"{gbps:.0f}" if gbps else "-" for gbps in speeds)])
    table("fused", rows)

    in_cache = [cell for cell in report["cells"] if cell["sources"] == 2 and cell["bytes"] >= 1536]
    hold("two sources over gcc's loop, least from 1,536 B", min(map(over_loop, in_cache)), at_least=0.95)
    page = next(cell for cell in report["fused"] if (cell["operation"], cell["bytes"]) == ("xor_crc", 4096))
    hold("xor_crc of 4 KiB over gcc's loop and ISA-L's CRC", over_loop(page), at_least=1.65)


def healthy(plan, *flags):
    return oxcard("run", plan, "--cut", "none", *flags)


def bursts(scratch: Path) -> None:
    study = gcc("burst_round.c", scratch / "burst_round")
    core = max(os.sched_getaffinity(0))

    def ours(cut: str, flags: list[object]) -> float:
        return oxcard("run", "two-connections", "--workers", 1, "--cores", core, "--cut", cut, *flags)["goodput_gbps"]

    def theirs(payload: int) -> float:
        return float(subprocess.check_output([study, str(payload)], preexec_fn=lambda: os.sched_setaffinity(0, {core})))

    rows = [["Kernel, frames and buffers", "oxcard, Gb/s", "The study, Gb/s", "Ratio", "Range of the ratio", "Cut over healthy"]]
    lean = [(64, "512M", "lean", 0.8), (256, "2G", "lean", 0.8), (1536, "4G", "lean", 0.9), (4096, "10G", "lean", 0.9)]
    # The study is written for AVX2, so that kernel is timed even where the host has a faster one.
    for kernel in dict.fromkeys([healthy("two-connections")["kernel"], "avx2"]):
        for payload, rate, buffers, target in [*lean, (4096, "10G", "full", 0.7)]:
            flags = ["--kernel", kernel, "--frame-bytes", payload, "--rate", rate, "--buffers", buffers, "--duration", "500ms"]
            name = f"`{kernel}`, {size(payload)}, {buffers}"
            row = by_turns(name, lambda: ours("none", flags), lambda: theirs(payload), at_least=target)
            cut = by_turns(f"{name}, cut", lambda: ours("S1-D1@0", flags), lambda: ours("none", flags), at_least=0.9)
            rows.append([*row, cut[3]])
    table("bursts", rows)


def dataplane(scratch):
    bare_loop = gcc("bare_loop.c", scratch / "bare_loop", "-lisal")
    core = max(os.sched_getaffinity(0))
    rows = [["Frames and buffers", "oxcard, Gb/s", "Bare loop, Gb/s", "Ratio", "Range of the ratio"]]
    for payload, rate, buffers, target in [(4096, "10G", "lean", 1.15), (256, "2G", "lean", 0.55), (4096, "10G", "full", 0.85)]:
        flags = ["--workers", 1, "--cores", core, "--frame-bytes", payload, "--rate", rate, "--buffers", buffers, "--duration", "1s"]
        rows.append(by_turns(
            f"{size(payload)} at {rate}, {buffers}",
            lambda: healthy("two-connections", *flags)["goodput_gbps"],
            lambda: float(subprocess.check_output([bare_loop, str(payload)], preexec_fn=lambda: os.sched_setaffinity(0, {core}))),
            at_least=target,
        ))
    table("dataplane", rows)

    rows = oxcard("bench", "throughput", "--workers", 1)["test_set"]
    speeds = [f"{row['goodput_gbps']:.1f} ({row['spread_gbps']:.1f})" for row in rows]
    table("sustained", [["Frames", "Healthy", "Through a cut"], *zip([size(row["frame_bytes"]) for row in rows[::2]], speeds[::2], speeds[1::2])])


def scaling(scratch):
    plan = json.loads((ROOT / "configs/plans/cost239.json").read_text())
    copies = range(10)
    plan["connections"] = [{**c, "id": f"{c['id']}.{copy}"} for copy in copies for c in plan["connections"]]
    plan["groups"] = [
        {**g, "id": f"{g['id']}.{copy}", "connections": [f"{c}.{copy}" for c in g["connections"]]}
        for copy in copies for g in plan["groups"]
    ]
    tenfold = scratch / "tenfold.json"
    tenfold.write_text(json.dumps(plan))

    def run(plan="cost239", workers=1, duration="1s", rate="50M"):
        return ["run", plan, "--cut", "none", "--workers", workers, "--duration", duration, "--rate", rate]

    def speed(arguments):
        return lambda: oxcard(*arguments)["goodput_gbps"]

    # Short turns keep the two sides of a ratio close in time, while the host's speed drifts.
    briefly = dict(rate="200M", duration="400ms")
    at_otu4 = ["run", "cost239", "--rate", "otu4", "--cut", "Paris/Milan@1ms+25ms", "--duration", "30ms"]
    # Each flow has the same port-frames in all of these, so their cost goes as the inverse of the goodput.
    table("scaling", [
        ["Change", "After, Gb/s", "Before, Gb/s", "Ratio", "Range of the ratio"],
        by_turns("From one worker to two", speed(run(workers=2, **briefly)), speed(run(**briefly)), at_least=1.8),
        by_turns("From 50 Mb/s to OTU4", speed(at_otu4), speed(["run", "cost239"]), at_least=0.8),
        by_turns("Ten times the connections", speed(run(tenfold, duration="100ms")), speed(run()), at_least=1 / 1.5),
        by_turns("Ten times the duration", speed(run(duration="3s")), speed(run(duration="300ms")), at_least=1 / 1.5),
    ])
    usual, longer, faster, otu4 = (peak_mib(*it) for it in [run(), run(duration="10s"), run(rate="500M"), at_otu4])
    table("memory", [
        ["1 s at 50 Mb/s", "Ten times the duration", "Ten times the rate", "OTU4"],
        [f"{mib:.1f} MiB" for mib in [usual, longer, faster, otu4]],
    ])
    hold("resident MiB at OTU4", otu4, at_most=256)
    hold("memory with ten times the duration", longer / usual, at_most=1.05)
    hold("memory with ten times the rate", faster / usual, at_most=1.05)


def restoration(_):
    rows = [["Lines and delivery", "Median", "99 %", "Longest", "Over 1 ms", "Frames lost", "Added latency"]]

    def add_row(name, windows, *rest):
        gaps = [micros(windows["restoration_us"][key]) for key in ["p50", "p99", "max"]]
        rows.append([name, *gaps, str(windows["over_1ms"]), *rest])

    for transport, lines in [("memory", "In memory"), ("udp", "Over UDP")]:
        report = oxcard("bench", "restoration", "--cuts", 1000, "--transport", transport)
        for delivery, mode in [("hitless", report), ("immediate", report["immediate"])]:
            name = f"{lines}, {delivery}"
            add_row(name, mode, str(mode["lost"]), micros(mode["added_latency_us"]))
            add_row("its control", mode["control"], "", "")
            hold(f"{name}: frames lost", mode["lost"], at_most=0)
            if transport == "memory":
                stalls = mode["control"]["over_1ms"]
                hold(f"{name}: median restoration in us", mode["restoration_us"]["p50"], at_most=100)
                hold(f"{name}: cuts over 1 ms", mode["over_1ms"], at_most=stalls + 10 + 3 * math.sqrt(2 * stalls))
        if transport == "memory":
            spp = report["spp_model"]
            add_row(f"{lines}, SPP, {spp['cuts']} cuts", spp, f"{spp['lost']:,}", "0 µs")
    table("restoration", rows)


def iperf3():
    """The Gb/s that iperf3 receives on loopback in 4 KiB datagrams, sent as fast as it can."""
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = str(unused.getsockname()[1])
    server = ["timeout", "20", "iperf3", "--server", "--one-off", "--bind", "127.0.0.1", "--port", port]
    with subprocess.Popen(server, stdout=subprocess.DEVNULL):
        time.sleep(0.3)
        client = ["iperf3", "--client", "127.0.0.1", "--port", port, "--udp", "--bitrate", "0", "--length", "4096"]
        report = json.loads(subprocess.check_output([*client, "--time", "2", "--json"]))
    return report["end"]["sum_received"]["bits_per_second"] / 1e9


def traffic(turns: list[list[dict]]) -> None:
    """The medians of what `bench udp` measured through its nodes, in each of several turns."""
    rows = [["Rate", "Nodes", "TCP, Mb/s", "Ping, ms", "Pings lost", "Cores"]]
    tcp = {}
    for runs in zip(*turns):
        program, rate = runs[0]["program"], runs[0]["rate_bps"]

        def both(key: str) -> list[float]:
            figures = [[run[state][key] for run in runs] for state in ["healthy", "cut"]]
            return [median(math.inf if value is None else value for value in values) for values in figures]

        tcp[program, rate] = both("tcp_bps")
        lost = sum(run[state]["pings_lost"] for run in runs for state in ["healthy", "cut"])
        rows.append([
            f"{rate / 1e6:,.0f} Mb/s",
            program,
            " / ".join(f"{bps / 1e6:,.0f}" for bps in both("tcp_bps")),
            " / ".join(f"{us / 1e3:.2f}" for us in both("ping_us")),
            str(lost),
            " / ".join(f"{cores:.1f}" for cores in both("cores")),
        ])
    table("traffic", rows)
    ours, overloaded, peer = tcp["oxcard, io_uring", 10**9], tcp["oxcard, io_uring", 10**10], tcp["burst_node", 10**9]
    hold("TCP at 1G over the study's", min(a / b for a, b in zip(ours, peer)), at_least=0.9)
    hold("TCP at 10G over TCP at 1G", min(a / b for a, b in zip(overloaded, ours)), at_least=0.5)


def udp(folder):
    study = gcc("burst_node.c", folder / "burst_node", "-lisal")
    reports = [(oxcard("bench", "udp", "--peer", study), iperf3()) for _ in range(3)]
    traffic([report["lab"] for report, _ in reports])
    turns = [(report["backends"], gbps) for report, gbps in reports]
    peer = median(gbps for _, gbps in turns)
    rows = [["Sender", "One line", "Highest loss-free rate of each flow"]]
    for figures in zip(*(backends for backends, _ in turns)):
        line, loss_free = (median(turn[key] or 0 for turn in figures) for key in ["line_gbps", "loss_free_bps"])
        rows.append([f"oxcard, `--io {figures[0]['backend']}`", f"{line:.1f} Gb/s", f"{loss_free / 1e9:.2f} Gb/s"])
        hold(f"{figures[0]['backend']}: one line over iperf3", line / peer, at_least=3)
    table("udp", [*rows, ["`iperf3 --udp`", f"{peer:.1f} Gb/s", ""]])


def nodes(_):
    cases = ["healthy", "link down", "silent cut"]
    rows = [["Delivery", "Healthy", "Link down", "Silent cut", "Pings lost", "TCP through the cut"]]
    for delivery in ["immediate", "hitless"]:
        figures = lab.measure(built.oxcard(), "--delivery", delivery)
        lost = sum(figures[case]["lost"] for case in cases)
        trips = [f"{figures[case]['median']:.2f} ms" for case in cases]
        rows.append([delivery, *trips, str(lost), f"{figures['tcp_mbps']:.0f} Mb/s"])
        hold(f"{delivery}: pings lost", lost, at_most=0)
    table("nodes", rows)


def soak(_):
    rows, share_named, speed_ratio = flip_bits.measure(20)
    table("soak", rows)
    hold("share of flipped bits named rightly", share_named, at_least=0.9)
    hold("memory traffic over stressapptest's", speed_ratio, at_least=0.5)


def km(length: float | None) -> str:
    """Rounded as oxcard's own tables round it."""
    return "-" if length is None else f"{math.floor(length + 0.5):,}"


def planning(_: Path) -> None:
    # From about the least that 1+1 can keep to about the least that hot standby can.
    bounds_ms = {"cost239": [6, 10, 14, 18], "nsfnet": [24, 32, 40, 48]}
    files = {network: ROOT / "configs" / "networks" / f"{network}.csv" for network in bounds_ms}
    reports = [oxcard("compare", file) for file in files.values()]

    def cells(result: dict) -> list[str]:
        added_us = result.get("resend_latency_us") or result.get("added_latency_us")
        added = "-" if result["scheme"] == "cpp-relaxed" else f"{added_us / 1000:.1f}"
        return [km(result["total_km"]), f"{result['gap_us']['max'] / 1000:.1f}", added, f"{result['downtime_min']:,.0f}"]

    rows = [["Scheme", "Total km", "Worst gap, ms", "Added latency if hitless, ms", "Downtime, minutes a year"]]
    for results in zip(*(report["schemes"] for report in reports)):
        rows.append([f"`{results[0]['scheme']}`", *map(" / ".join, zip(*map(cells, results)))])
    table("schemes", rows)

    def curves(network: str) -> list[dict]:
        bounds = ",".join(f"{bound}ms" for bound in bounds_ms[network])
        return oxcard("compare", files[network], "--max-added-latency", bounds)["curves"]["schemes"]

    rows = [["Total km within", *(f"{a} / {b} ms" for a, b in zip(*bounds_ms.values()))]]
    for on_each in zip(*map(curves, bounds_ms)):
        scheme, totals = on_each[0]["scheme"], zip(*(curve["total_km"] for curve in on_each))
        if scheme != "cpp-relaxed":
            rows.append([f"`{scheme}`", *(" / ".join(map(km, pair)) for pair in totals)])
    table("bounded schemes", rows)


SECTIONS = {section.__name__: section for section in [kernels, bursts, dataplane, scaling, restoration, udp, nodes, soak, planning]}

if __name__ == "__main__":
    names = [argument for argument in sys.argv[1:] if argument != "--write"]
    if not set(names) <= SECTIONS.keys():
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for name in names or SECTIONS:
            SECTIONS[name](Path(folder))
    if "--write" in sys.argv:
        write_tables()
    sys.exit(1 if missed else 0)

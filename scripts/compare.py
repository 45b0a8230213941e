#!/usr/bin/env python3
"""Reproduces the comparisons of docs/performance.md, and holds each to its target.

Needs gcc, iperf3 and ISA-L (Debian: libisal-dev), and an idle host. Name sections to run only those:

    scripts/compare.py [kernels] [dataplane] [scaling] [restoration] [udp]

Hosts are noisy, so the sides of each comparison take turns and the median of their ratios is kept.
Exits 1 if a target is missed.
"""
import json
import math
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import built
from built import ROOT

TURNS = 9
missed = []


def oxcard(*arguments):
    """The command's JSON report, with its peak resident memory added."""
    with subprocess.Popen([built.oxcard(), *map(str, arguments), "--json"], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"oxcard {' '.join(map(str, arguments))} failed")
    return {**json.loads(output), "resident_mib": usage.ru_maxrss / 1024}


def gcc(source, output, *flags):
    subprocess.run(["gcc", "-O3", "-march=native", ROOT / "benches" / source, *flags, "-o", output], check=True)
    return output


def hold(what, value, at_least=-math.inf, at_most=math.inf):
    met = at_least <= value <= at_most
    target = f"at least {at_least:.3g}" if at_most == math.inf else f"at most {at_most:.3g}"
    print(f"{'met   ' if met else 'MISSED'} {what}: {value:.3g} ({target})", flush=True)
    if not met:
        missed.append(what)


def by_turns(what, unit, one, other, **target):
    pairs = [(one(), other()) for _ in range(TURNS)]
    ratios = [a / b for a, b in pairs]
    a, b = map(median, zip(*pairs))
    hold(f"{what} ({a:.4g} against {b:.4g} {unit}; ratios {min(ratios):.2f} to {max(ratios):.2f})", median(ratios), **target)


def kernels(scratch):
    loop = gcc("native_loop.c", scratch / "native_loop.so", "-shared", "-fPIC")
    report = oxcard("bench", "kernels", "--library", "libisal.so.2", "--library", loop)
    for cell in report["cells"] + [report["junction"]]:
        peers = "".join(f"{gbps:8.1f}" for gbps in cell["each_library_gbps"])
        print(f"{cell['sources']:9} x {cell['bytes']:8}{cell['gbps']:8.1f}{peers}{cell['gbps'] / cell['library_gbps']:6.2f}")
    print(f"       over the faster peer: geometric mean {report['geometric_mean_ratio']:.2f}, least {report['least_ratio']:.2f}")
    # The peers are in the order of the --library flags, and a fused cell has the kernel's own plain XOR before them.
    over_loop = lambda cell: cell["gbps"] / cell["each_library_gbps"][-1]
    in_cache = [cell for cell in report["cells"] if cell["sources"] == 2 and cell["bytes"] >= 1536]
    hold("two sources over gcc's loop, least from 1,536 B", min(map(over_loop, in_cache)), at_least=0.95)
    page = next(cell for cell in report["fused"] if (cell["operation"], cell["bytes"]) == ("xor_crc", 4096))
    hold("xor_crc of 4 KiB over gcc's loop and ISA-L's CRC", over_loop(page), at_least=1.65)


def healthy(plan, *flags):
    return oxcard("run", plan, "--cut", "none", *flags)


def dataplane(scratch):
    bare_loop = gcc("bare_loop.c", scratch / "bare_loop", "-lisal")
    core = max(os.sched_getaffinity(0))
    for size, rate, buffers, target in [(4096, "10G", "lean", 1.15), (256, "2G", "lean", 0.55), (4096, "10G", "full", 0.85)]:
        flags = ["--workers", 1, "--cores", core, "--frame-bytes", size, "--rate", rate, "--buffers", buffers, "--duration", "3s"]
        by_turns(
            f"two-connections over the bare loop, {size} B at {rate}, {buffers}", "Gb/s",
            lambda: healthy("two-connections", *flags)["goodput_gbps"],
            lambda: float(subprocess.check_output([bare_loop, str(size)], preexec_fn=lambda: os.sched_setaffinity(0, {core}))),
            at_least=target,
        )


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

    def run(figure, plan="cost239", workers=1, duration="1s", rate="50M"):
        return lambda: healthy(plan, "--workers", workers, "--duration", duration, "--rate", rate)[figure]

    # Each flow has the same port-frames in all of these, so their cost goes as the inverse of the goodput.
    speed, memory = "goodput_gbps", "resident_mib"
    by_turns("two workers over one", "Gb/s", run(speed, workers=2, rate="200M"), run(speed, rate="200M"), at_least=1.8)
    cut = ["--cut", "Paris/Milan@1ms+25ms", "--duration", "30ms"]
    at_otu4 = lambda figure: lambda: oxcard("run", "cost239", "--rate", "otu4", *cut)[figure]
    by_turns("OTU4 over the default rate", "Gb/s", at_otu4(speed), lambda: oxcard("run", "cost239")[speed], at_least=0.8)
    hold("resident MiB at OTU4", at_otu4(memory)(), at_most=256)
    by_turns("cost with ten times the connections", "Gb/s", run(speed), run(speed, tenfold), at_most=1.5)
    by_turns("cost with ten times the duration", "Gb/s", run(speed), run(speed, duration="10s"), at_most=1.5)
    hold("memory with ten times the duration", run(memory, duration="10s")() / run(memory)(), at_most=1.05)
    hold("memory with ten times the rate", run(memory, rate="500M")() / run(memory)(), at_most=1.05)


def restoration(_):
    report = oxcard("bench", "restoration", "--cuts", 1000)
    for name, mode in [("hitless", report), ("immediate", report["immediate"])]:
        stalls = mode["control"]["over_1ms"]
        print(f"       {name}: {mode['restoration_us']}, control {mode['control']['restoration_us']}")
        hold(f"{name}: frames lost", mode["lost"], at_most=0)
        hold(f"{name}: median restoration in us", mode["restoration_us"]["p50"], at_most=100)
        hold(f"{name}: cuts over 1 ms, with {stalls} in the control", mode["over_1ms"], at_most=stalls + 10 + 3 * math.sqrt(2 * stalls))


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


def udp(_):
    turns = [(oxcard("bench", "udp")["backends"], iperf3()) for _ in range(3)]
    peer = median(gbps for _, gbps in turns)
    for figures in zip(*(backends for backends, _ in turns)):
        line, loss_free = (median(turn[key] or 0 for turn in figures) for key in ["line_gbps", "loss_free_bps"])
        print(f"       {figures[0]['backend']}: two-connections is loss-free at {loss_free / 1e9:.2f} Gb/s a flow")
        hold(f"{figures[0]['backend']}: one line over iperf3 ({line:.3g} against {peer:.3g} Gb/s)", line / peer, at_least=3)


SECTIONS = {section.__name__: section for section in [kernels, dataplane, scaling, restoration, udp]}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= SECTIONS.keys():
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or SECTIONS:
            SECTIONS[name](Path(folder))
    sys.exit(1 if missed else 0)

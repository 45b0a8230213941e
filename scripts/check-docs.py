#!/usr/bin/env python3
"""Runs the oxcard commands of the README, the manual and the help as they are written, in a scratch folder.

Needs cc, tshark, ISA-L and Open MPI. OXCARD may name a binary. With --all it runs the slow ones too.
"""
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from built import ROOT, oxcard

RUNNABLE = re.compile(r"(oxcard|tshark|mpirun|cc) ")
SLOW = re.compile(r"bench (kernels|throughput|udp)|selftest|--duration 8h|--metrics")
# A soak that would go on for hours is stopped as its user would stop it.
ENDLESS = re.compile(r"--duration 8h|--metrics")
# The one whose result is up to the host's noise.
MAY_FAIL = re.compile(r"--baseline")


def written():
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL):
            yield from (re.sub(r"^cargo run --release --", "oxcard", line) for line in block.splitlines())


def helped(*command):
    text = subprocess.check_output([oxcard(), *command, "--help"], text=True)
    examples = re.search(r"^Examples:\n((?:  .*\n?)+)", text, re.MULTILINE)
    if not examples:
        sys.exit(f"`oxcard {' '.join(command)} --help` has no example")
    yield from (line.strip() for line in examples[1].splitlines())
    listed = re.search(r"^Commands:\n((?:  .*\n)+)", text, re.MULTILINE)
    for name in re.findall(r"^  (?!help)(\w+)", listed[1] if listed else "", re.MULTILINE):
        yield from helped(*command, name)


def main():
    lines = dict.fromkeys(line.split(" #")[0].strip() for line in [*written(), *helped()] if RUNNABLE.match(line))
    lines = [line for line in lines if "--all" in sys.argv or not SLOW.search(line)]
    # A soak's examples share a folder, which is for the shards of one job.
    lines.sort(key=lambda line: line.startswith("mpirun"))
    path = f"{oxcard().parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    environment["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        for name in ["configs", "examples"]:
            shutil.copytree(ROOT / name, Path(folder) / name)
        for line in lines:
            print(line, flush=True)
            limit = "--preserve-status 15" if ENDLESS.search(line) else "300"
            done = subprocess.run(f"timeout {limit} {line}", shell=True, cwd=folder, env=environment, capture_output=True)
            if done.returncode > (1 if MAY_FAIL.search(line) else 0):
                sys.exit(f"{done.stdout.decode()}{done.stderr.decode()}exit {done.returncode}")
        for plan in (ROOT / "configs" / "plans").iterdir():
            if plan.read_bytes() != (Path(folder) / "configs" / "plans" / plan.name).read_bytes():
                sys.exit(f"the documented command no longer remakes {plan.name}")
    print(f"{len(lines)} commands ran as written")


main()

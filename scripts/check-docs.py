#!/usr/bin/env python3
"""Follows the links of the README and the manual. Then runs their commands, and the help's, as they are written.

Needs cc, tshark, Icarus Verilog, ISA-L and Open MPI. OXCARD may name a binary. With --links it only follows the links.
"""
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from built import ROOT, oxcard

RUNNABLE = re.compile(r"(oxcard|tshark|mpirun|cc|mkdir|iverilog|vvp) ")
# A soak that would go on for hours is stopped as its user would stop it.
ENDLESS = re.compile(r"--duration 8h|--metrics")
# The one whose result is up to the host's noise.
MAY_FAIL = re.compile(r"--baseline")
# These take their time whatever the host's load, and nothing reads what they write. So they run beside the rest.
TIMED = re.compile(r"oxcard (bench (kernels|throughput|udp)|soak (?!.*--out))")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """A heading's anchor is its words in lower case, joined by dashes."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                yield f"{page.name} has a broken link to {link}"


def joined(block):
    """The lines of a block. One that runs in the background is joined to the next, so that they run together."""
    return block.replace(" &\n", " & ").splitlines()


def written():
    for page in PAGES:
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL):
            yield from (re.sub(r"^cargo run --release --", "oxcard", line) for line in joined(block))


def helped(*command):
    text = subprocess.check_output([oxcard(), *command, "--help"], text=True)
    examples = re.search(r"^Examples:\n((?:  .*\n?)+)", text, re.MULTILINE)
    if not examples:
        sys.exit(f"`oxcard {' '.join(command)} --help` has no example")
    yield from (line.strip() for line in examples[1].splitlines())
    listed = re.search(r"^Commands:\n((?:  .*\n)+)", text, re.MULTILINE)
    for name in re.findall(r"^  (?!help)(\w+)", listed[1] if listed else "", re.MULTILINE):
        yield from helped(*command, name)


def run(line, folder, environment):
    started = time.monotonic()
    limit = "--preserve-status 10" if ENDLESS.search(line) else "300"
    done = subprocess.run(f"timeout {limit} {line}", shell=True, cwd=folder, env=environment, capture_output=True)
    print(f"{time.monotonic() - started:5.1f} s  {line}", flush=True)
    if done.returncode > (1 if MAY_FAIL.search(line) else 0):
        sys.exit(f"{line}\n{done.stdout.decode()}{done.stderr.decode()}exit {done.returncode}")


def main():
    if broken := list(broken_links()):
        sys.exit("\n".join(broken))
    if "--links" in sys.argv:
        return
    lines = dict.fromkeys(line.split(" #")[0].strip() for line in [*written(), *helped()] if RUNNABLE.match(line))
    # A soak's examples share a folder, which is for the shards of one job.
    lines = sorted(lines, key=lambda line: line.startswith("mpirun"))
    path = f"{oxcard().parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    environment["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        for name in ["configs", "examples"]:
            shutil.copytree(ROOT / name, Path(folder) / name)
        with ThreadPoolExecutor(1) as beside:
            pending = []
            for line in lines:
                if TIMED.match(line):
                    pending.append(beside.submit(run, line, folder, environment))
                else:
                    run(line, folder, environment)
            for command in pending:
                command.result()
        for plan in (ROOT / "configs" / "plans").iterdir():
            if plan.read_bytes() != (Path(folder) / "configs" / "plans" / plan.name).read_bytes():
                sys.exit(f"the documented command no longer remakes {plan.name}")
    print(f"{len(lines)} commands ran as written")


main()

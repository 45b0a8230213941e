#!/usr/bin/env python3
"""Opens each kind of page in headless Chromium, light and dark, clicks in it, and requires a silent console.

Needs chromium and chromedriver on PATH. OXCARD may name a binary. Give a folder to keep the screenshots in.
"""
import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

from built import ROOT, oxcard

HOSTILE = "<img src=x onerror=console.error(1)>\"'</script>&amp;"
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


class Browser:
    """As much of WebDriver as this needs."""

    def __init__(self, port, profile):
        self.url = f"http://127.0.0.1:{port}/session"
        self.open = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        flags = [*FLAGS.split(), "window-size=1200,1000", f"user-data-dir={profile}"] + ["no-sandbox"] * (os.geteuid() == 0)
        options = {"binary": shutil.which("chromium"), "args": flags}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
        self.url += "/" + self.call("", capabilities={"alwaysMatch": wanted})["sessionId"]

    def call(self, path, method="POST", **body):
        data = json.dumps(body).encode() if method == "POST" else None
        with self.open(urllib.request.Request(self.url + path, data, method=method), timeout=120) as answer:
            return json.load(answer)["value"]

    def evaluate(self, expression):
        return self.call("/execute/sync", script=f"return {expression}", args=[])

    def click(self, selector):
        [element] = self.call("/element", using="css selector", value=selector).values()
        self.call(f"/element/{element}/click")

    def count(self, selector):
        return self.evaluate(f"document.querySelectorAll({json.dumps(selector)}).length")

    def panel(self):
        return self.evaluate("document.querySelector('[data-key]:not([hidden])').innerText")


def make_pages(folder):
    plan = (ROOT / "configs/plans/two-connections.json").read_text()
    for name in ["S1", "c1", "g1", "two-connections"]:
        plan = plan.replace(name, json.dumps(name + HOSTILE)[1:-1])
    (folder / "hostile.json").write_text(plan)
    commands = {
        "run": ["run", "two-connections"],
        "hostile": ["run", folder / "hostile.json"],
        "compare": ["compare", "cost239", "--effort", "0.02"],
        "availability": ["availability", "cost239"],
        "rerouting": ["run", "cost239", "--scheme", "spp", "--rate", "5M"],
        "plan": ["plan", ROOT / "configs/networks/nsfnet.csv", "--effort", "0.05"],
        **{file.stem: ["report", file] for file in (ROOT / "tests/fixtures/v1/reports").iterdir() if file.stem not in ["run", "plan", "compare"]},
    }
    for name, command in commands.items():
        subprocess.run([oxcard(), *command, "--html", folder / f"{name}.html"], check=True, stdout=subprocess.DEVNULL)
    return list(commands)


def check_clicks(browser, name):
    browser.click(".map g:nth-of-type(2)")
    assert "A cut of S2-D2" in browser.panel() and "c2@S2 and c2@D2 each decode" in browser.panel(), browser.panel()
    assert [browser.count(f".map .{role}") for role in ["cut", "primary", "tree"]] == [1, 1, 3]
    assert browser.count("[data-key]:not([hidden]) .timeline rect.recovered") == 2
    browser.click("option[value=group0]")
    assert [browser.count(f".map .{role}") for role in ["cut", "primary", "tree"]] == [0, 2, 5]
    assert ("Group g1" + HOSTILE in browser.panel()) == (name == "hostile")


def check(browser, page, shots):
    backgrounds = set()
    for scheme in ["light", "dark"]:
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        browser.call("/goog/cdp/execute", cmd="Emulation.setEmulatedMedia", params=media)
        browser.call("/url", url=page.as_uri())
        assert browser.count("svg") > 0 and browser.count("img") == 0 and browser.count("script") == 1
        if page.stem in ["run", "hostile"]:
            check_clicks(browser, page.stem)
        if page.stem == "compare":
            # The picture is caught on its way to the disk.
            browser.evaluate("void (URL.createObjectURL = file => (window.saved = file, 'javascript:;'), HTMLAnchorElement.prototype.click = () => {})")
            browser.click("button.save")
            saved = browser.evaluate("window.saved.text()")
            assert saved.startswith("<svg") and "http://www.w3.org/2000/svg" in saved and "p-cycle" in saved, saved
            browser.click(".chooser option:nth-child(2)")
            assert browser.count(".choice:not([hidden])") == browser.count(".choice:nth-of-type(2):not([hidden])") == 1
        backgrounds.add(browser.evaluate("getComputedStyle(document.body).backgroundColor"))
        (shots / f"{page.stem}-{scheme}.png").write_bytes(base64.b64decode(browser.call("/screenshot", "GET")))
    logged = browser.call("/se/log", type="browser")
    assert len(backgrounds) == 2 and not logged, logged


def main():
    with tempfile.TemporaryDirectory() as folder:
        folder = Path(folder)
        shots = Path(sys.argv[1]) if sys.argv[1:] else folder
        shots.mkdir(parents=True, exist_ok=True)
        pages = make_pages(folder)
        with subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
            try:
                port = next(filter(None, (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)))[1]
                browser = Browser(port, folder / "profile")
                try:
                    for name in pages:
                        print(name, flush=True)
                        check(browser, folder / f"{name}.html", shots)
                finally:
                    browser.call("", "DELETE")
            finally:
                driver.terminate()


main()

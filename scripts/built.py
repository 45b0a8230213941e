"""Finds the binary that the other scripts run."""
import functools
import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@functools.cache
def oxcard():
    """The one that OXCARD names, or else a fresh release build."""
    if "OXCARD" in os.environ:
        return Path(os.environ["OXCARD"]).resolve()
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    return Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "release" / "oxcard"

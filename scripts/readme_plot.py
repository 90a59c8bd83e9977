#!/usr/bin/env python3
"""Draw the README's rate-distortion plot with `fwcode compare`."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from fwcode.core.atomic import write_atomically

PLOT = Path(__file__).parents[1] / "docs" / "images" / "comparison.svg"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", help="files or folders; by default the samples")
    parser.add_argument("--jobs", default="1")
    parser.add_argument("--keep", type=Path, help="a folder for the whole report, and for resuming")
    parser.add_argument("--out", type=Path, default=PLOT)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        command = [sys.executable, "-m", "fwcode", "compare", *arguments.images]
        if status := subprocess.call([*command, f"--jobs={arguments.jobs}", f"--out={folder}"]):
            return status
        arguments.out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(arguments.out, (folder / "plots" / "psnr.svg").read_bytes())
    print(f"Wrote {arguments.out}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())

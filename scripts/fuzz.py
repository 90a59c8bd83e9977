#!/usr/bin/env python3
"""Feed damaged input to every parser, with Numba's bounds checks on.

Each must give a result or a FwcodeError, soon and without a warning. The golden files are the
seeds, and their checksums are repaired so that the damage reaches the decoders. An input that
fails is saved; once it is fixed, put it in tests/findings.
"""

import argparse
import faulthandler
import os
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"  # before Numba is imported

import fwcode
from fwcode.compare.experiment import parse_experiment
from fwcode.core import container
from fwcode.ifs.measures import parse_fractint

GOLDEN = Path(__file__).parents[1] / "tests" / "golden"
PIXEL_LIMIT = 100_000
HUNG_SECONDS = 600  # room for compiling
TEXTS = {
    "fern.ifs": b"fern { ; a comment\n0 0 0 .16 0 0 .01\n.85 .04 -.04 .85 0 1.6 .85\n"
    b".2 -.26 .23 .22 0 1.6 .07\n-.15 .28 .26 .24 0 .44 .07 }\nflat(3D) {\n1 2 3 }\n",
    "study.toml": b'images = ["a.png", "b"]\ncodecs = ["fw:model=adaptive", "mine"]\n'
    b'bpp = [0.25, 1]\nout = "x"\n[programs.mine]\nworst = 1\nbest = 9.5\n'
    b'encoder = ["c", "{quality}", "{input}", "{output}"]\ndecoder = ["d", "{input}"]\n',
}
WORDS = (b"\0", b"\xff" * 4, b"\x80", b"\x7f\xc0", b"nan", b"1e999", b"-", b"{", b"}", b"\n", b'"')


def damaged(data: bytes, chance: random.Random) -> bytes:
    out = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 3, 8))):
        # Fields that steer a decoder are near the start.
        at = chance.randrange(min(len(out), chance.choice((12, 32, len(out)))) + 1)
        size = chance.choice((1, 1, 1, 2, 4, 30, len(out)))
        new = chance.choice(
            (chance.randbytes(size), b"\xff" * size, bytes(size), chance.choice(WORDS))
        )
        start = chance.randrange(len(out) + 1)
        out[at : at + chance.choice((size, size, size, 0))] = chance.choice(
            (new, new, new, b"", out[start : start + size], bytes(b ^ 1 for b in out[at : at + 1]))
        )
    return bytes(out)


def read_fwc(data: bytes) -> None:
    requests = ({}, {"zoom": 2}, {"enhance": True}, {"enhance": "collage"}, {"partial": True})
    with suppress(fwcode.FwcodeError):
        fwcode.decode(data, **requests[len(data) % len(requests)])
    with suppress(fwcode.FwcodeError):
        fwcode.truncate(data, bpp=0.5)
    with suppress(fwcode.FwcodeError):
        fwcode.info(data)
    fwcode.decode(data)


READERS: dict[str, Callable[[bytes], object]] = {
    ".fwc": read_fwc,
    ".ifs": parse_fractint,
    ".toml": lambda data: parse_experiment(data, Path()),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100, help="inputs made from each seed file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="use the seed files whose names start so")
    arguments = parser.parse_args()
    seeds = {path.name: path.read_bytes() for path in sorted(GOLDEN.glob("*.fwc"))} | TEXTS
    fwcode.set_pixel_limit(PIXEL_LIMIT)
    warnings.simplefilter("error", RuntimeWarning)
    outcomes: Counter[str] = Counter()
    start, findings = time.monotonic(), set()
    for name in (name for name in seeds if name.startswith(arguments.only)):
        chance, suffix = random.Random(f"{arguments.seed} {name}"), Path(name).suffix
        READERS[suffix](seeds[name])  # a seed that is refused would leave its parser untried
        for _ in range(arguments.rounds):
            if suffix == ".fwc" and chance.random() < 0.95:
                data = container.seal(damaged(container.unseal(seeds[name]), chance))
            else:
                data = damaged(seeds[name], chance)
            faulthandler.dump_traceback_later(HUNG_SECONDS, exit=True)
            try:
                READERS[suffix](data)
                outcomes["read"] += 1
            except fwcode.FwcodeError:
                outcomes["refused"] += 1
            except Exception as error:
                outcomes["failed"] += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                if (finding := (place.filename, place.lineno)) not in findings:
                    findings.add(finding)
                    with tempfile.NamedTemporaryFile(suffix=f"-{name}", delete=False) as kept:
                        kept.write(data)
                    print(f"{kept.name}:\n{traceback.format_exc(-3)}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(f"{dict(outcomes)} in {time.monotonic() - start:.0f} s")
    return int(bool(findings))


if __name__ == "__main__":
    sys.exit(main())

#!/usr/bin/env python3
"""Feed damaged input to every parser, with Numba's bounds checks on.

Each must give a result or a FwcodeError, soon and without a RuntimeWarning. The seeds are the
golden files, whose checksums are repaired so that the damage reaches the decoders, and small files
of the other formats. An input that fails is saved; once it is fixed, put it in tests/findings.
"""

import argparse
import dataclasses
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

from fuzz_seeds import TEXTS, files_with_metadata

import fwcode
from fwcode.codecs.layers.stack.order import Order
from fwcode.codecs.layers.stack.parts import read_parts
from fwcode.compare import bd_table
from fwcode.compare.experiment import parse_experiment
from fwcode.compare.row_files import parse_rows
from fwcode.core import container
from fwcode.core.fields import Tag
from fwcode.ifs.measures import parse_fractint
from fwcode.images.files import parse_picture, render
from fwcode.sound.wav import parse_wav, render_wav

GOLDEN = Path(__file__).parents[1] / "tests" / "golden"
PIXEL_LIMIT = 100_000
HUNG_SECONDS = 600  # room for compiling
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
    requests += ({"reduce": 2}, {"frame": 1})
    with suppress(fwcode.FwcodeError):
        fwcode.decode(data, **requests[len(data) % len(requests)])
    with suppress(fwcode.FwcodeError):
        fwcode.truncate(data, bpp=0.5)
    with suppress(fwcode.FwcodeError):
        fwcode.info(data)
    if fwcode.decode(data).ndim > 1 and container.unpack(data)[0].fields:
        write_everywhere(fwcode.decode_picture(data, reduce=1 + len(data) % 2))


def read_picture(data: bytes) -> None:
    exact = len(data) % 2 == 0
    try:
        picture = parse_picture(data, "it", None, whole=True, exact=exact)
    except fwcode.FwcodeError:  # an animation needs a frame
        picture = parse_picture(data, "it", 1, whole=True, exact=exact)
    write_everywhere(picture)
    with suppress(fwcode.FwcodeError):
        coded = fwcode.encode(picture, "spiht")
        fwcode.info(coded)
        fwcode.decode_picture(coded, reduce=2)


def write_everywhere(picture: fwcode.Picture) -> None:
    """Whatever metadata gets past a reader must not upset a writer."""
    for suffix in (".png", ".tif", ".jpg", ".jxl", ".gif"):
        with suppress(fwcode.FwcodeError):
            render(f"out{suffix}", picture)


def damaged_stack(header: container.Header, payload: bytes, chance: random.Random) -> bytes:
    """Each part is a file with its own checksum. One is damaged, resized, or made a stack."""
    parts = read_parts(payload, Order.read(header.fields[Tag.STACK], header))
    at = chance.choice([index for index, part in enumerate(parts) if part.file])
    inner, inner_payload = container.unpack(parts[at].file)
    resized = dataclasses.replace(inner, shape=tuple(chance.randint(1, 300) for _ in inner.shape))
    files = [damaged_fwc(parts[at].file, chance)] * 4
    files += [container.pack(resized, inner_payload), container.pack(header, payload)]
    parts[at] = dataclasses.replace(parts[at], file=chance.choice(files))
    return b"".join(part.to_bytes() for part in parts)


def damaged_fwc(data: bytes, chance: random.Random) -> bytes:
    """Mostly with a valid checksum; and fields are damaged before they are deflated."""
    header, payload = container.unpack(data)
    if Tag.STACK in header.fields and chance.random() < 0.5:
        return container.pack(header, damaged_stack(header, payload, chance))
    if header.fields and chance.random() < 0.6:
        tag = chance.choice(list(header.fields))
        fields = {**header.fields, tag: damaged(header.fields[tag], chance)}
        return container.pack(dataclasses.replace(header, fields=fields), payload)
    if chance.random() < 0.95:
        return container.seal(damaged(container.unseal(data), chance), container.version_of(data))
    return damaged(data, chance)


READERS: dict[str, Callable[[bytes], object]] = {
    ".fwc": read_fwc,
    ".ifs": parse_fractint,
    ".toml": lambda data: parse_experiment(data, Path()),
    ".wav": lambda data: render_wav(parse_wav(data, "it")),
    **dict.fromkeys((".csv", ".json"), lambda data: bd_table(parse_rows(data))),
    **dict.fromkeys(
        (".png", ".jpg", ".tif", ".webp", ".avif", ".jxl", ".ppm", ".npy", ".gif"), read_picture
    ),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100, help="inputs made from each seed file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="use the seed files whose names start so")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    seeds = {path.name: path.read_bytes() for path in sorted(GOLDEN.glob("*.fwc"))}
    seeds |= TEXTS | files_with_metadata()
    fwcode.set_pixel_limit(PIXEL_LIMIT)
    warnings.simplefilter("error", RuntimeWarning)
    outcomes: Counter[str] = Counter()
    start, findings = time.monotonic(), set()
    for name in (name for name in seeds if name.startswith(arguments.only)):
        chance, suffix = random.Random(f"{arguments.seed} {name}"), Path(name).suffix
        READERS[suffix](seeds[name])  # a seed that is refused would leave its parser untried
        for _ in range(arguments.rounds):
            data = (damaged_fwc if suffix == ".fwc" else damaged)(seeds[name], chance)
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

"""The times of `fw` beside JPEG 2000 and AVIF, and of its network beside a matrix product."""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fwcode
from benchmarks.common import (
    FW_VARIANTS,
    REFERENCES,
    Picture,
    load,
    reference_decode,
    reference_encode,
    table,
)
from fwcode.codecs.fw.models.library import shipped_model
from fwcode.entropy.network import BATCH, evaluate, new_work, pack_network

PEERS = {"avif": 51, "avif, speed 4": 51, "jpeg2000": 0.5}
SPECS = ("fw:effort=fast", *FW_VARIANTS, "fw:tune=perceptual", *PEERS)
EVERY = 4  # of the Kodak images
SIDE, CALLS = 1024, 2000
REPEATS, LONG = 3, 1.0  # a call that takes more seconds than that is timed once


def seconds(work: Callable[[], object]) -> float:
    """The median processor time."""
    times: list[float] = []
    while len(times) < REPEATS and not (times and times[0] > LONG):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def times(spec: str, image: Picture) -> list[float]:
    """Of encoding, of decoding, and of a preview at a quarter of each side."""
    files: list[bytes] = []
    if spec in PEERS:
        name, options = REFERENCES[spec]
        encoding = seconds(
            lambda: files.append(reference_encode(name, image, PEERS[spec], **options))
        )
        return [
            encoding,
            seconds(partial(reference_decode, name, files[0], image.ndim == 3)),
            np.nan,
        ]
    encoding = seconds(lambda: files.append(fwcode.encode(image, spec, bpp=0.5)))
    return [encoding, *(seconds(partial(fwcode.decode, files[0], reduce=k)) for k in (1, 4))]


def products_per_second() -> tuple[float, float]:
    """Of one coding network, and of a large float32 matrix product."""
    network, work = pack_network(shipped_model("photo-2").layers("code.luma.d")), new_work()
    ours = seconds(lambda: [evaluate(network, work, BATCH) for _ in range(CALLS)])
    square = np.ones((SIDE, SIDE), np.float32)
    return len(network.weights) * BATCH * CALLS / ours, SIDE**3 / seconds(lambda: square @ square)


def run(corpus: Path) -> str:
    images = [load(path) for path in sorted((corpus / "kodak").iterdir())[::EVERY]]
    threads, os.environ["FWCODE_THREADS"] = os.environ.get("FWCODE_THREADS", ""), "1"
    with threadpool_limits(1):
        for spec in SPECS:  # to load the kernels
            times(spec, images[0][:160, :160])
        means = np.mean([[times(spec, image) for spec in SPECS] for image in images], axis=0)
        network, peak = products_per_second()
    os.environ["FWCODE_THREADS"] = threads
    rows = [
        (
            f"`{spec}`",
            *(f"{row[k] / means[-1, k]:.2g}x ({1000 * row[k]:.0f} ms)" for k in (0, 1)),
            "" if spec in PEERS else f"{row[2] / row[1]:.0%}",
        )
        for spec, row in zip(SPECS, means, strict=True)
    ]
    return f"""
# Speed of `fw`

Processor time on one thread, as a ratio to JPEG 2000's in the same run, at 0.5 bpp on every fourth
Kodak image (768 x 512, colour). Each is the median of {REPEATS} warm calls, or one call if that
takes over a second. The encoding of `fw` includes meeting the rate; AVIF runs once, at quality 51.
The last column is the time of `decode(reduce=4)` as a share of a whole decode.

{table(["codec", "encode", "decode", "preview"], rows)}

By default `fw` shares this work among the cores, two of them at this size.

A coding network does {network / 1e9:.0f} billion 16-bit multiply-adds a second, in its usual
batches of {BATCH}. That is {network / peak:.0%} of the {peak / 1e9:.0f} billion that BLAS
reaches on float32 matrices of side {SIDE}.
"""

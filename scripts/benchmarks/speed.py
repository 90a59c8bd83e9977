"""The times of `fw` beside JPEG 2000 and AVIF, and of its network beside a matrix product."""

from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fwcode
from benchmarks.common import (
    FW_VARIANTS,
    Picture,
    load,
    reference_decode,
    reference_encode,
    seconds,
    table,
)
from fwcode.codecs.fw.models.library import shipped_model
from fwcode.core.threads import thread_count
from fwcode.entropy.network import BATCH, evaluate, new_work, pack_network

PEERS = {"jpeg2000": 0.5, "avif": 51}
EVERY = 3  # of the Kodak images
SIDE, CALLS = 1024, 2000


def times(spec: str, image: Picture) -> tuple[float, float]:
    if spec in PEERS:
        encode = partial(reference_encode, spec, image, PEERS[spec])
        decode = partial(reference_decode, spec, encode(), image.ndim == 3)
    else:
        encode = partial(fwcode.encode, image, spec, bpp=0.5)
        decode = partial(fwcode.decode, encode())
    return seconds(encode), seconds(decode)


def products_per_second() -> tuple[float, float]:
    """Of one coding network, and of a large float32 matrix product, each on one core."""
    network, work = (
        pack_network(shipped_model("learned-fractal").layers("code.luma.d")),
        new_work(),
    )
    ours = seconds(lambda: [evaluate(network, work, BATCH) for _ in range(CALLS)])
    square = np.ones((SIDE, SIDE), np.float32)
    with threadpool_limits(1):
        return len(network.weights) * BATCH * CALLS / ours, SIDE**3 / seconds(
            lambda: square @ square
        )


def run(corpus: Path) -> str:
    specs, paths = (*FW_VARIANTS, "avif", "jpeg2000"), sorted((corpus / "kodak").iterdir())[::EVERY]
    by_kind = [
        np.mean([[times(spec, load(path, grey)) for spec in specs] for path in paths], axis=0)
        for grey in (False, True)
    ]
    means = np.hstack(by_kind)
    rows = [
        (
            f"`{spec}`",
            *(
                f"{own / peer:.1f}x ({1000 * own:.0f} ms)"
                for own, peer in zip(row, means[-1], strict=True)
            ),
        )
        for spec, row in zip(specs, means, strict=True)
    ]
    network, peak = products_per_second()
    return f"""
# Speed of `fw`

Wall time as a ratio to JPEG 2000's in the same run, at 0.5 bpp on {len(paths)} of the Kodak images
(768 x 512). Each time is the median of three warm calls. `fw` uses {thread_count()} threads,
and its encoding includes the search for the rate. The peers use one thread, and AVIF runs once, at
quality 51.

{table(["codec", "encode, colour", "decode, colour", "encode, grey", "decode, grey"], rows)}

On one core a coding network does {network / 1e9:.0f} billion 16-bit multiply-adds a second, in its
usual batches of {BATCH}. That is {network / peak:.0%} of the {peak / 1e9:.0f} billion that BLAS
reaches on float32 matrices of side {SIDE}.
"""

"""`fw` on scientific arrays, beside SZ3, SPERR, ZFP and LERC; exact, beside fpzip and JPEG XL."""

import lzma
import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any
from unittest import mock

import fpzip
import imagecodecs
import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

import fwcode
from benchmarks.common import Picture, table

OURS = ("fw:effort=fast", "fw")
PEERS = ("sz3", "sperr", "zfp", "lerc")
BOUNDS, PSNR = (1e-2, 1e-3, 1e-4), 60
ROUNDING_ROOM = 0.49  # an integer that comes back less than a half further off rounds to within
QUICK_SECONDS, QUICK_REPEATS = 0.3, 3


@dataclass(frozen=True)
class Outcome:
    """Of one codec on one array."""

    size: int
    psnr: float
    largest_error: float
    encoding: float
    decoding: float


Outcomes = dict[str, dict[str, Outcome]]  # by array, and then by codec


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and its processor time: the least of a few runs, if it is short."""
    least = math.inf
    for _ in range(QUICK_REPEATS):
        start = time.process_time()
        result = work()
        least = min(least, time.process_time() - start)
        if least > QUICK_SECONDS:
            break
    return result, least


class Field:
    """An array, and the form in which the peers get it."""

    def __init__(self, array: Picture) -> None:
        self.array, self.holes, self.is_whole = array, np.isnan(array), array.dtype.kind != "f"
        self.span = float(np.nanmax(array)) - float(np.nanmin(array))
        self.filled, self.mask_size = array.astype(np.float32), 0
        if self.holes.any():
            nearest = ndimage.distance_transform_edt(
                self.holes, return_distances=False, return_indices=True
            )
            self.filled = array[tuple(nearest)]
            self.mask_size = len(lzma.compress(np.packbits(self.holes), lzma.FORMAT_ALONE))

    def outcome(self, encode: Callable[[], bytes], decode: Callable[[bytes], Picture]) -> Outcome:
        data, encoding = timed(encode)
        decoded, decoding = timed(partial(decode, data))
        decoded = np.rint(decoded) if self.is_whole else decoded
        errors = np.abs(decoded.reshape(self.array.shape) - self.array.astype(float))[~self.holes]
        mean_square = float(np.mean(errors**2))
        psnr = 10 * math.log10(self.span**2 / mean_square) if mean_square else math.inf
        return Outcome(len(data), psnr, float(errors.max()), encoding, decoding)

    def by_ours(self, spec: str, **target: Any) -> Outcome:
        metadata = fwcode.Metadata(axes="ZYX") if self.array.ndim == 3 else None
        encode = partial(fwcode.encode, self.array, spec, metadata=metadata, **target)
        return self.outcome(encode, fwcode.decode)

    def by_peer(self, name: str, tolerance: float, **options: Any) -> Outcome:
        """The library's own stream, without the wrapper that `compare` puts around it."""
        peer: Any = fwcode.get_codec(name, **options)
        volume, mask_size = self.filled, self.mask_size
        if peer.skips_holes:
            volume, mask_size = self.array.astype(np.float32), 0
        found = self.outcome(
            lambda: peer.compress(volume.copy(), tolerance),
            lambda stream: peer.decompress(stream, volume.shape, volume.dtype),
        )
        return replace(found, size=found.size + mask_size)

    def within_bound(self, share: float) -> dict[str, Outcome]:
        bound = int(share * self.span) if self.is_whole else share * self.span
        found = {name: self.by_peer(name, bound + ROUNDING_ROOM * self.is_whole) for name in PEERS}
        for spec in OURS:
            found[spec] = self.by_ours(spec, max_error=bound)
            assert found[spec].largest_error <= bound
        return found

    def at_psnr(self, psnr: float) -> dict[str, Outcome]:
        found = {"sperr": self.by_peer("sperr", self.span * 10 ** (-psnr / 20), bounded=False)}
        for spec in OURS:
            found[spec] = self.by_ours(spec, psnr=found["sperr"].psnr, peak=self.span)
            assert found[spec].psnr >= found["sperr"].psnr - 1e-6
        return found


def best_peer(outcomes: dict[str, Outcome]) -> int:
    return min(outcomes[name].size for name in ("sz3", "sperr") if name in outcomes)


def change(ratios: Iterable[float]) -> str:
    return f"{geometric_mean(ratios) - 1:+.1%}"


def summary_rows(target: str, outcomes: Outcomes) -> list[list[str]]:
    rows, by_array = [], list(outcomes.values())
    inexact = [each for each in by_array if all(math.isfinite(one.psnr) for one in each.values())]
    for name in (name for name in (*OURS, *PEERS) if name in by_array[0]):
        ratios = [each[name].size / best_peer(each) for each in by_array]
        psnr = np.mean([each[name].psnr - each["sperr"].psnr for each in inexact])
        seconds = np.sum(
            [[(each[n].encoding, each[n].decoding) for n in (name, "sperr")] for each in by_array],
            0,
        )
        times = [f"{ratio:.2f}x" for ratio in seconds[0] / seconds[1]]
        sizes = change(ratios), change([max(ratios)])
        rows.append(["" if rows else target, f"`{name}`", *sizes, f"{psnr:+.1f}", *times])
    return rows


def array_row(name: str, field: Field, by_target: Iterable[Outcomes]) -> list[str]:
    cells = [f"`{name}`", f"{' x '.join(map(str, field.array.shape))}, `{field.array.dtype}`"]
    for outcomes in by_target:
        found = outcomes[name]
        cells.append(" / ".join(change([found[spec].size / best_peer(found)]) for spec in OURS))
    return cells


def exact_rows(fields: dict[str, Field]) -> list[list[str]]:
    rows, ratios = [], []
    for name, field in fields.items():
        if field.is_whole:
            continue
        image = field.array.reshape(-1, field.array.shape[-1])
        jpeg_xl = imagecodecs.jpegxl_encode(image, lossless=True, effort=7, numthreads=1)
        peers = len(fpzip.compress(field.array)), len(jpeg_xl)
        ours = [field.by_ours(spec, lossless=True) for spec in OURS]
        assert not any(each.largest_error for each in ours)
        ratios.append([each.size / min(peers) for each in ours])
        sizes = (f"{size:,}" for size in (field.array.nbytes, *peers))
        rows.append([f"`{name}`", *sizes, *(change([ratio]) for ratio in ratios[-1])])
    return [*rows, ["geometric mean", "", "", "", *map(change, zip(*ratios, strict=True))]]


def warm_up() -> None:
    """So that no time includes compiling or loading a kernel."""
    volume = ndimage.gaussian_filter(np.random.default_rng(0).random((6, 130, 130), "f4"), 2)
    volume[:, :20, :20] = np.nan
    for field in (Field(volume), Field(volume[0])):
        field.within_bound(BOUNDS[1])
        field.at_psnr(PSNR)


def run(corpus: Path) -> str:
    fields = {path.stem: Field(np.load(path)) for path in sorted(corpus.glob("fields/*.npy"))}
    with mock.patch.dict(os.environ, FWCODE_THREADS="1"), threadpool_limits(1):
        warm_up()
        found = {
            f"bound {share:g}": {name: field.within_bound(share) for name, field in fields.items()}
            for share in BOUNDS
        }
        found[f"PSNR {PSNR}"] = {name: field.at_psnr(PSNR) for name, field in fields.items()}
        exact = exact_rows(fields)
    summary = [row for target, outcomes in found.items() for row in summary_rows(target, outcomes)]
    columns = ["target", "codec", "size", "worst array", "PSNR, dB", "encode", "decode"]
    by_array = [array_row(name, field, found.values()) for name, field in fields.items()]
    ours = [f"`{spec}`" for spec in OURS]
    return f"""
# Scientific arrays

The {len(fields)} real arrays of `fields`. A bound is a share of each array's range; for integers it
is rounded down, and 0 means exact. At a PSNR, `fw` is asked for what SPERR really reached.

Size is against the smaller of SZ3's and SPERR's files, as a geometric mean; at a PSNR, against
SPERR's. PSNR is the mean lead over SPERR's, on the arrays that no codec keeps exact. Times are
processor time on one thread, for all the arrays, over SPERR's.

{table(columns, summary)}

A bound is all that these files promise. A transform coder such as SPERR keeps most samples well
inside it, and a predictive coder uses all of it, so compare at a PSNR if the mean error matters.

These conditions favour us:

- SZ3, SPERR and ZFP cannot take NaN. They get it filled from the nearest sample, and pay for an
  LZMA mask. This concerns `sst_nan` alone.
- The peers get integers as `float32`, with 0.49 more tolerance, and have their default settings.
- The arrays are small, so they stay in the processor's cache. Times leave out compiling and loading
  our kernels.

And these favour the peers: they are not held to their bound, their sizes leave out any container,
and SPERR codes each volume as one chunk.

## Each array

The size of {ours[0]} / {ours[1]}, against the same peers.

{table(["array", "shape and type", *found], by_array)}

## Exact floats

Bytes, and the change against the smaller of the two peers. JPEG XL is at effort 7, and gets a
volume's slices one below another, which favours us. Both peers get NaN as it is.

{table(["array", "raw", "fpzip", "JPEG XL", *ours], exact)}
"""

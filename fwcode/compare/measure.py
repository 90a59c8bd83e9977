"""One task: encode, count the bytes, decode them in each way that is asked, score the pixels."""

from collections.abc import Callable, Hashable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs import api
from fwcode.codecs.peers.base import Peer, restore_layout
from fwcode.codecs.peers.program import Program
from fwcode.compare import environment
from fwcode.compare.crops import CropWindow
from fwcode.compare.entrants import Decoding
from fwcode.compare.folder import files_to_keep
from fwcode.compare.metrics import Metric
from fwcode.compare.parcel import Parcel
from fwcode.compare.recordings import Recorded
from fwcode.compare.rows import (
    OFF_TARGET,
    OK,
    UNREACHABLE,
    Row,
    failure,
    gain_column,
    is_number,
    printable,
)
from fwcode.compare.scoring import decibels_above_range, scores_of
from fwcode.compare.sources import is_plain_image, span_of
from fwcode.compare.targets import RowTarget
from fwcode.compare.timing import thread_limit, timed
from fwcode.core import progress
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError, TargetError
from fwcode.images.holes import fill_smooth, hidden_colour
from fwcode.images.layout import Layout

Pixels = NDArray[Any]
_LEAST_SHARE_OF_TARGET = 0.8


@dataclass(frozen=True)
class MeasuringTask:
    """All that a worker needs, pixels included, since it may share no disk with us."""

    image: Pixels
    encoder: Parcel[Codec]
    target: RowTarget
    """Never a share of the range."""
    decodings: tuple[Parcel[Decoding], ...]
    metrics: dict[str, Parcel[Metric]]
    window: CropWindow | None
    keeps_files: bool
    threads: int
    versions: dict[str, str]
    package: str | None
    """The digest of our sources."""


def measure(task: MeasuringTask) -> list[Row]:
    """A result for each decoding: columns, and facts for the runner. A failure is a result too."""
    try:
        _check_software(task)
        with ExitStack() as stack:
            stack.enter_context(thread_limit(task.threads))
            stack.enter_context(progress.watch(lambda stage, fraction: None))
            codec = stack.enter_context(task.encoder.opened())
            measurement = _Measurement(task, codec)
            measurement.encode()
            results = list(map(measurement.result_of, task.decodings))
    except TargetError as error:
        results = [{"status": UNREACHABLE, "note": printable(error)}] * len(task.decodings)
    except Exception as error:
        return [failure(error)] * len(task.decodings)
    modules = environment.module_states()
    return [result | {"modules": modules} for result in results]


def _check_software(task: MeasuringTask) -> None:
    for name, ours in environment.deciding_versions().items():
        if (asked := task.versions.get(name)) != ours:
            raise FwcodeError(f"a worker has {name} {ours}; install {asked} there too")
    if task.package is None and environment.package_digest() is not None:
        raise FwcodeError("fwcode's files changed after it was imported; start Python again")
    if task.package != environment.package_digest():
        raise FwcodeError("a worker runs other code of fwcode; update it, and restart the worker")


@dataclass
class _Measurement:
    task: MeasuringTask
    codec: Codec
    data: bytes = b""
    encoding: Row = field(default_factory=dict)

    def encode(self) -> None:
        codec, target = self.codec, self.task.target
        if target.max_error is not None and not (codec.can_be_lossless or codec.can_bound_error):
            raise TargetError(f"{codec.name} has no lossless mode")
        if isinstance(codec, Peer):
            setting, data, seconds = self._encode_by_setting(codec)
        else:
            setting, (data, seconds) = None, timed(self._encoder(), self._kind())
        if not (isinstance(data, bytes | bytearray) and data):
            raise FwcodeError(f"{codec.name} must encode to at least one byte, as bytes")
        self.data, bpp = bytes(data), 8 * len(data) / Layout.of(self.task.image.shape).pixels
        self.encoding = _status(bpp, target.bpp) | {"bytes": len(data), "bpp": bpp}
        self.encoding |= {"encode_seconds": seconds, "setting": setting}

    def _encode_by_setting(self, codec: Peer) -> tuple[float | None, bytes, float]:
        """Our search for its setting is not the reference codec's work, so one run is timed."""
        accepted, target = codec.accept(self.task.image), self.task.target
        if target.bpp and accepted.ndim == 3 and (hidden := hidden_colour(accepted)) is not None:
            accepted = fill_smooth(accepted, hidden)  # as our codecs do, to spend no bits on it
        if target.max_error is None:
            codec = codec if codec.has_one_setting else codec.for_mean_error()
            setting, _ = codec.search(accepted, target.bpp, self._usual_psnr)
        else:
            setting = codec.setting_for_bound(accepted, target.max_error)
        data, seconds = timed(partial(codec.write_or_refuse, accepted, setting, None), self._kind())
        has_no_setting = isinstance(codec, Program) and not (target.bpp or target.psnr)
        return None if has_no_setting else setting, data, seconds

    def _encoder(self) -> Callable[[], bytes]:
        """It works on a copy, so that a codec cannot move the original towards its output."""
        image, codec, target = self.task.image, self.codec, self.task.target
        arguments: dict[str, Any] = {"bpp": target.bpp}
        if target.max_error == 0 and codec.can_be_lossless:
            arguments = {"lossless": True}
        elif target.max_error is not None:
            arguments = codec.bound_argument(target.max_error)
        elif target.relative_error:
            arguments = {"relative_error": target.relative_error}
        elif target.psnr:
            arguments = {"psnr": self._usual_psnr}
        if not self._needs_layers:
            return lambda: codec.encode(image.copy(), **arguments)
        if target.psnr:
            arguments = {"psnr": target.psnr, "peak": span_of(image) or None}
        return lambda: api.encode(image.copy(), codec.name, **arguments, **codec.options)

    @property
    def _usual_psnr(self) -> float | None:
        """The target as codecs take it, which is against the peak of `fwcode.psnr`."""
        floor = self.task.target.psnr
        return floor and floor + decibels_above_range(self.task.image)

    @cached_property
    def _needs_layers(self) -> bool:
        """Our codecs get volumes and NaN through `fwcode.encode`; others get them as they are."""
        is_ours = type(self.codec).__module__.startswith("fwcode.")
        has_layers = is_ours and not isinstance(self.codec, Peer | Recorded)
        return has_layers and not is_plain_image(self.task.image)

    def _kind(self, step: Hashable = "encode") -> Hashable:
        task = self.task
        return step, task.encoder.token, task.target.max_error, task.image.shape, task.image.dtype

    def result_of(self, parcel: Parcel[Decoding]) -> Row:
        window = self.task.window
        try:
            with parcel.opened() as decoding:
                decoded, seconds = self._plain if decoding.is_plain else self._decode(parcel)
            scores = self._plain_scores if decoding.is_plain else self._scores(decoded)
            result = self.encoding | scores | {"decode_seconds": seconds}
            if not decoding.is_plain:
                result |= _gains(result, self._plain_scores)
            if isinstance(self.codec, Recorded):
                result |= {"encode_seconds": None, "decode_seconds": None}
            if self.task.keeps_files:
                result["files"] = files_to_keep(self.codec, self.data, decoded)
        except Exception as error:
            return failure(error)
        crop = window.data_uri(decoded) if window else None
        return result | {"crop": crop, "processor": environment.processor()}

    @cached_property
    def _plain(self) -> tuple[Pixels, float]:
        return self._decode(None)

    @cached_property
    def _plain_scores(self) -> Row:
        return self._scores(self._plain[0])

    def _scores(self, decoded: Pixels) -> Row:
        return scores_of(self.task.image, decoded, self.task.metrics)

    def _decode(self, parcel: Parcel[Decoding] | None) -> tuple[Pixels, float]:
        decoding = parcel.content if parcel else Decoding()
        request: dict[str, Any] = {"enhance": decoding.enhance} if decoding.enhance else {}
        read: Callable[..., Pixels] = api.decode if self._needs_layers else self.codec.decode

        def decode() -> Pixels:
            decoded = np.asarray(read(self.data, **request))
            if decoding.postfilter is None:
                return decoded
            decoded = _like(self.task.image, decoded, self.codec)
            return _filtered(decoded, np.asarray(decoding.postfilter(decoded.copy())))

        decoded, seconds = timed(decode, self._kind(parcel.token if parcel else "decode"))
        return _like(self.task.image, decoded, self.codec), seconds


def _gains(scores: Row, plain: Row) -> Row:
    """Two exact files both have an infinite PSNR, and no gain."""
    return {
        gain_column(name): 0.0 if scores[name] == score else scores[name] - score
        for name, score in plain.items()
        if is_number(score) and is_number(scores.get(name)) and gain_column(name) not in plain
    }


def _filtered(decoded: Pixels, filtered: Pixels) -> Pixels:
    """A postfilter may work in floats; what it returns is rounded as a decoder's output is."""
    if filtered.shape != decoded.shape or filtered.dtype.kind not in "fiu":
        raise FwcodeError(
            f"a postfilter must return an array of shape {decoded.shape}, not {filtered.shape}"
        )
    if (np.isfinite(decoded) & ~np.isfinite(filtered)).any():
        raise FwcodeError("the postfilter returned NaN or infinite samples")
    if decoded.dtype.kind in "iu" and filtered.dtype != decoded.dtype:
        limits = np.iinfo(decoded.dtype)
        filtered = np.rint(filtered.astype(float)).clip(limits.min, limits.max)
    return filtered.astype(decoded.dtype)


def _like(image: Pixels, decoded: Pixels, codec: Codec) -> Pixels:
    if isinstance(codec, Program) and decoded.shape[2:] == (3,) and image[0, 0].size == 1:
        decoded = np.rint(decoded.mean(axis=2)).astype(decoded.dtype)  # it writes only PPM
    if isinstance(codec, Peer):
        decoded = restore_layout(decoded, image)
    if (decoded.shape, decoded.dtype) != (image.shape, image.dtype):
        raise FwcodeError(
            f"{codec.name} decoded {decoded.dtype} {decoded.shape}, "
            f"but the image is {image.dtype} {image.shape}"
        )
    is_data = np.isfinite(image)
    if not np.isfinite(decoded[is_data]).all():
        raise FwcodeError(f"{codec.name} decoded NaN or infinite samples")
    if not np.array_equal(decoded[~is_data], image[~is_data], equal_nan=True):
        raise FwcodeError(f"{codec.name} did not keep the NaN or infinite samples")
    return decoded


def _status(bpp: float, target: float | None) -> Row:
    if target is None or _LEAST_SHARE_OF_TARGET * target <= bpp <= target:
        return {"status": OK, "note": ""}
    side = "over" if bpp > target else "under"
    return {
        "status": OFF_TARGET,
        "note": f"the file is {abs(bpp / target - 1):.0%} {side} its target",
    }

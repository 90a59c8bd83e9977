"""One measurement: encode, count the bytes, decode them, and score the pixels."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.peers.base import Peer, restore_layout
from fwcode.codecs.peers.program import Program
from fwcode.compare import environment
from fwcode.compare.crops import Window
from fwcode.compare.sources import printable
from fwcode.compare.timing import thread_limit, timed
from fwcode.core import progress
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError, TargetError
from fwcode.images import metrics
from fwcode.images.psnr import psnr

Row = dict[str, Any]
COLUMNS = (
    *("image", "codec", "target_bpp", "status", "bytes", "bpp"),
    *("psnr", "luma_psnr", "ssim", "ms_ssim", "mae", "encode_seconds", "decode_seconds"),
    *("setting", "width", "height", "channels", "note"),
)
OK, OFF_TARGET, UNREACHABLE, FAILED = "ok", "off_target", "unreachable", "failed"
_LEAST_SHARE_OF_TARGET = 0.8


@dataclass(frozen=True)
class Task:
    """All that a worker needs, pixels included, since it may share no disk with us."""

    image: NDArray[Any]
    codec: Codec
    bpp: float | None
    window: Window | None
    threads: int
    versions: dict[str, str]


def measure(task: Task) -> Row:
    """The measured columns, with "crop" and "processor". A codec's failure is a result too."""
    try:
        for name, ours in environment.deciding_versions().items():
            if (asked := task.versions.get(name)) != ours:
                raise FwcodeError(f"a worker has {name} {ours}; install {asked} there too")
        with thread_limit(task.threads), progress.watch(lambda stage, fraction: None):
            return _measure(task)
    except TargetError as error:
        return {"status": UNREACHABLE, "note": printable(error)}
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Row:
    kind = [] if isinstance(error, FwcodeError) else [type(error).__name__]
    cause = ": ".join(filter(None, [*kind, " ".join(str(error).split())]))
    return {"status": FAILED, "note": printable(cause)}


def _measure(task: Task) -> Row:
    image, codec = task.image, task.codec
    kind = (repr(codec), image.shape, image.dtype)
    setting = None
    if isinstance(codec, Peer):
        # Our search for its setting is not the reference codec's work, so one run is timed.
        accepted = codec.accept(image)
        setting, data = codec.search(accepted, task.bpp)
        _, encode_seconds = timed(partial(codec.write, accepted, setting, None), ("encode", kind))
    else:
        # On a copy, so that a codec cannot move the original towards its output.
        data, encode_seconds = timed(
            lambda: codec.encode(image.copy(), bpp=task.bpp), ("encode", kind)
        )
    if not (isinstance(data, bytes | bytearray) and data):
        raise FwcodeError(f"{codec.name} must encode to at least one byte, as bytes")
    decoded, decode_seconds = timed(partial(codec.decode, bytes(data)), ("decode", kind))
    decoded = _like(image, np.asarray(decoded), codec)
    bpp = 8 * len(data) / (image.shape[0] * image.shape[1])
    return {
        **_status(bpp, task.bpp),
        "bytes": len(data),
        "bpp": bpp,
        **_scores(image, decoded),
        "encode_seconds": encode_seconds,
        "decode_seconds": decode_seconds,
        "setting": None if isinstance(codec, Program) and task.bpp is None else setting,
        "crop": task.window.data_uri(decoded) if task.window else None,
        "processor": environment.processor(),
    }


def _like(image: NDArray[Any], decoded: NDArray[Any], codec: Codec) -> NDArray[Any]:
    if isinstance(codec, Program) and decoded.shape[2:] == (3,) and image[0, 0].size == 1:
        decoded = np.rint(decoded.mean(axis=2)).astype(decoded.dtype)  # it writes only PPM
    if isinstance(codec, Peer):
        decoded = restore_layout(decoded, image)
    if (decoded.shape, decoded.dtype) != (image.shape, image.dtype):
        raise FwcodeError(
            f"{codec.name} decoded {decoded.dtype} {decoded.shape}, "
            f"but the image is {image.dtype} {image.shape}"
        )
    if not np.isfinite(decoded).all():
        raise FwcodeError(f"{codec.name} decoded NaN or infinite samples")
    return decoded


def _status(bpp: float, target: float | None) -> Row:
    if target is None or _LEAST_SHARE_OF_TARGET * target <= bpp <= target:
        return {"status": OK, "note": ""}
    side = "over" if bpp > target else "under"
    return {
        "status": OFF_TARGET,
        "note": f"the file is {abs(bpp / target - 1):.0%} {side} its target",
    }


def _scores(image: NDArray[Any], decoded: NDArray[Any]) -> Row:
    side = min(image.shape[:2])
    has_ssim, has_scales = side >= metrics.SSIM_SHORTEST_SIDE, side >= metrics.MS_SSIM_SHORTEST_SIDE
    return {
        "psnr": psnr(image, decoded),
        "luma_psnr": metrics.luma_psnr(image, decoded),
        "ssim": metrics.ssim(image, decoded) if has_ssim else None,
        "ms_ssim": metrics.ms_ssim(image, decoded) if has_scales else None,
        "mae": metrics.mean_absolute_error(image, decoded),
    }

"""What an encoder is asked to reach, and the one search that reaches it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fwcode.core.errors import FwcodeError, TargetError

RATE_TOLERANCE = 0.02
PSNR_TOLERANCE = 0.05  # dB
_MOST_TRIALS = 24
_FINEST_BRACKET = 2e-4
_SHORTEST_SECANT = 0.03
_DB_PER_NEPER = 20 / math.log(10)


def check_target(
    bpp: float | None,
    psnr: float | None,
    lossless: bool,
    max_error: float | None = None,
    relative_error: float | None = None,
) -> None:
    """Refuse more than one target, or one that is out of range."""
    if relative_error is not None:
        if bpp is not None or psnr is not None or lossless or max_error is not None:
            raise FwcodeError("give only one of bpp, psnr, max_error, relative_error and lossless")
        if not (_is_number(relative_error) and 0 <= relative_error < 1):
            raise FwcodeError(
                f"relative_error must be a share from 0 to under 1, such as 0.001, "
                f"not {relative_error!r}"
            )
    if max_error is not None:
        if bpp is not None or psnr is not None or lossless:
            raise FwcodeError("give only one of bpp, psnr, max_error and lossless")
        if not (_is_number(max_error) and 0 <= max_error < math.inf):
            raise FwcodeError(f"max_error must be a number from 0 up, not {max_error!r}")
    if (bpp is not None) + (psnr is not None) + bool(lossless) > 1:
        raise FwcodeError("give only one of bpp, psnr and lossless")
    for name, value in (("bpp", bpp), ("psnr", psnr)):
        if value is not None and not (_is_number(value) and 0 < value < math.inf):
            raise FwcodeError(f"{name} must be a positive number, not {value!r}")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def byte_budget(bpp: float, pixels: int) -> int:
    """The largest file that stays within `bpp`."""
    size = int(min(bpp, 1e6) * pixels / 8)
    return size - (8 * size / pixels > bpp)


def too_small(file_size: int, pixels: int) -> TargetError:
    """The error for a rate below that of the smallest file, of `file_size` bytes."""
    smallest = math.ceil(8e5 * file_size / pixels + 1e-6) / 1e5
    return TargetError(
        f"the bpp target is too small for this image; the smallest possible is "
        f"{smallest:.5f} bpp ({file_size} bytes)",
        smallest_size=file_size,
    )


@dataclass(frozen=True)
class Goal:
    """A payload size or a quality to reach. With neither, the codec's options decide.

    fwcode makes it from the caller's target, and hands it to a `PlaneCodec`.

    Examples
    --------
    >>> goal = Goal(100, None, measure=lambda _: 0.0, file_size=lambda size: size + 9, pixels=4096)
    >>> goal.is_open, goal.file_size(goal.max_bytes)
    (False, 109)
    """

    max_bytes: int | None
    """The longest payload allowed."""
    psnr: float | None
    """The least quality allowed, as `measure` gives it."""
    measure: Callable[[bytes], float]
    """Decodes a payload and gives the PSNR of the image that the user would get."""
    file_size: Callable[[int], int]
    """The size of the whole file around a payload of this size."""
    pixels: int
    measure_planes: Callable[[Any], float] | None = None
    """As `measure`, from the decoded planes, for an encoder that has them already."""
    mapping: Any = None
    """The `PlaneMapping` between the image and its planes, for an encoder that needs colours."""
    measure_colour: Callable[[Any], float] | None = None
    """As `measure_planes`, from what `mapping` makes of them, which takes less memory."""

    @property
    def is_open(self) -> bool:
        """Whether there is neither a size nor a quality to reach."""
        return self.max_bytes is None and self.psnr is None

    def too_small(self, payload_size: int) -> TargetError:
        """The error to raise when even the shortest payload, of this size, is too long."""
        return too_small(self.file_size(payload_size), self.pixels)

    def search(
        self,
        encode_at: Callable[[float], bytes],
        start: float,
        finest: float,
        coarsest: float,
        *,
        slope: float = 1.0,
        measure: Callable[[bytes], float] | None = None,
    ) -> bytes:
        """The best payload of `encode_at(coarseness)` that meets the goal.

        Coarseness is positive, like a quantiser step: more gives a smaller, worse file. `slope`
        guesses how fast log size (or log error) moves with its logarithm. An open goal encodes
        at `start`. `measure` stands in for decoding where the encoder has a quicker way.
        """
        if self.is_open:
            return encode_at(start)
        if self.max_bytes is not None:
            return self._search_size(encode_at, start, finest, coarsest, slope, self.max_bytes)
        assert self.psnr is not None
        target, quality, reached = self.psnr, measure or self.measure, [-math.inf]

        def slack(payload: bytes) -> float:
            reached.append(quality(payload))
            return min(reached[-1] - target, 60.0) / _DB_PER_NEPER

        payload, met = solve_for_slack(
            encode_at, slack, start, finest, coarsest, 0.7 * slope, PSNR_TOLERANCE / _DB_PER_NEPER
        )
        if not met:
            raise TargetError(
                f"the psnr target is too high for this codec on this image; the highest "
                f"possible is {math.floor(100 * max(reached)) / 100:.2f} dB"
            )
        return payload

    def _search_size(
        self,
        encode_at: Callable[[float], bytes],
        start: float,
        finest: float,
        coarsest: float,
        slope: float,
        max_bytes: int,
    ) -> bytes:
        if max_bytes < 0:
            raise self.too_small(len(encode_at(coarsest)))

        def slack(payload: bytes) -> float:
            return math.log((max_bytes + 1) / (len(payload) + 1))

        # One byte of the budget may have gone to rounding it down.
        tolerance = max(0.9 * RATE_TOLERANCE - 1 / (max_bytes + 1), 0.0)
        payload, met = solve_for_slack(encode_at, slack, start, coarsest, finest, slope, tolerance)
        if not met:
            raise self.too_small(len(payload))
        return payload


def solve_for_slack(
    encode_at: Callable[[float], bytes],
    slack_of: Callable[[bytes], float],
    start: float,
    safe_end: float,
    bold_end: float,
    slope: float,
    tolerance: float,
) -> tuple[bytes, bool]:
    """Find a payload with slack in [0, tolerance]; slack grows towards `safe_end`.

    Secant steps on a log scale, kept inside the bracket once there is one. Returns the payload
    with the least slack that is not negative, or else the nearest miss, and which it is.
    """
    sign = 1.0 if safe_end >= bold_end else -1.0
    bold, safe = sign * math.log(bold_end), sign * math.log(safe_end)
    at = min(max(sign * math.log(start), bold), safe)
    missed, met = -math.inf, math.inf  # the bracket
    best, best_rank = b"", (True, math.inf)
    last: tuple[float, float] | None = None
    for trial in range(_MOST_TRIALS):
        payload = encode_at(math.exp(sign * at))
        slack = slack_of(payload)
        if (rank := (slack < 0, abs(slack))) <= best_rank:
            best, best_rank = payload, rank
        if slack < 0:
            missed = at
        else:
            met = at
        exhausted = missed >= safe or met <= bold or met - missed < _FINEST_BRACKET
        if 0 <= slack <= tolerance or exhausted:
            break
        # Between close trials, a coder's jitter outweighs the slope.
        if last is not None and (abs(at - last[0]) > _SHORTEST_SECANT or trial > 3):
            secant = (slack - last[1]) / (at - last[0])
            slope = min(max(secant, slope / 4), slope * 4)
        last = at, slack
        at = min(max(at + (0.4 * tolerance - slack) / slope, bold), safe)
        if math.isfinite(met - missed):
            if not missed < at < met or (trial > 3 and trial % 2):
                at = (missed + met) / 2
        elif trial >= _MOST_TRIALS // 2 or at == last[0]:
            at = safe if slack < 0 else bold
    return best, not best_rank[0]

"""What a comparison asks of its codecs: a ceiling on the rate, or a limit on the error."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from fwcode.compare.rows import Row, is_number
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import check_target

DEFAULT_RATES = (0.125, 0.25, 0.5, 1.0, 2.0)
TARGET_ARGUMENTS = ("bpp", "lossless", "max_error", "range_error", "psnr", "relative_error")
"""Of `fwcode.compare`."""


class RowTarget(NamedTuple):
    """At most one of these is given."""

    bpp: float | None = None
    max_error: float | None = None
    range_error: float | None = None
    """A bound, as a share of each array's range."""
    psnr: float | None = None
    relative_error: float | None = None
    """A bound, as a share of each sample."""

    @classmethod
    def of_row(cls, row: Row) -> Self:
        if (share := row.get("target_range_error")) is not None:
            return cls(range_error=share)
        if (share := row.get("target_relative_error")) is not None:
            return cls(relative_error=share)
        return cls(row.get("target_bpp"), row.get("target_error"), psnr=row.get("target_psnr"))

    @property
    def columns(self) -> Row:
        names = ("target_bpp", "target_error", "target_range_error", "target_psnr")
        return dict(zip((*names, "target_relative_error"), self, strict=True))

    @property
    def limits_error(self) -> bool:
        """Whether sizes are compared at it directly. Rates make curves instead."""
        return self._replace(bpp=None) != AS_IT_IS

    def for_range(self, span: float) -> "RowTarget":
        """With a share of the range turned into the bound on an array that has this range."""
        return self if self.range_error is None else RowTarget(max_error=self.range_error * span)

    def __str__(self) -> str:
        if self.max_error is not None:
            return f"error {self.max_error:.12g}" if self.max_error else "lossless"
        if self.range_error is not None:
            return f"error {self.range_error:.12g} of range"
        if self.relative_error is not None:
            return f"relative error {self.relative_error:.12g}"
        if self.psnr is not None:
            return f"{self.psnr:.12g} dB"
        return "fixed" if self.bpp is None else f"{self.bpp:.12g} bpp"


AS_IT_IS, LOSSLESS = RowTarget(), RowTarget(max_error=0.0)


def find_targets(
    bpp: Any = None,
    lossless: Any = False,
    max_error: Any = None,
    range_error: Any = None,
    psnr: Any = None,
    relative_error: Any = None,
) -> list[RowTarget]:
    """The rates, then the limits on the error. The usual rates stand in for nothing at all."""
    if lossless not in (True, False):
        raise FwcodeError(f"lossless must be true or false, not {lossless!r}")
    bounds = {*([0.0] if lossless else []), *_bounds(max_error)}
    limits = [RowTarget(max_error=bound) for bound in sorted(bounds)]
    limits += [RowTarget(range_error=share) for share in _shares(range_error, "range_error")]
    limits += [
        RowTarget(relative_error=share) for share in _shares(relative_error, "relative_error")
    ]
    limits += [RowTarget(psnr=floor) for floor in _floors(psnr)]
    rates = [] if limits and bpp is None else _rates(DEFAULT_RATES if bpp is None else bpp)
    return [*map(RowTarget, rates), *limits]


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _rates(bpp: Any) -> list[float]:
    if not (rates := as_list(bpp)):
        raise FwcodeError("the list of rates is empty; leave it out to use the usual ones")
    for rate in rates:
        check_target(0 if rate is None else rate, None, False)
    return _sorted_floats(rates, "bpp")


def _bounds(max_error: Any) -> list[float]:
    for bound in (bounds := [] if max_error is None else as_list(max_error)):
        check_target(None, None, False, -1 if bound is None else bound)
    return _sorted_floats(bounds, "max_error")


def _shares(given: Any, name: str) -> list[float]:
    for share in (shares := [] if given is None else as_list(given)):
        if not (isinstance(share, float) and is_number(share) and 0 < share < 1):
            raise FwcodeError(f"{name} is a share between 0 and 1, such as 1e-3, not {share!r}")
    return _sorted_floats(shares, name)


def _floors(psnr: Any) -> list[float]:
    for floor in (floors := [] if psnr is None else as_list(psnr)):
        check_target(None, 0 if floor is None else floor, False)
    return _sorted_floats(floors, "psnr")


def _sorted_floats(values: list[Any], name: str) -> list[float]:
    try:
        return sorted(set(map(float, values)))
    except OverflowError:
        raise FwcodeError(f"a {name} in the list is too large") from None

"""What a comparison asks of its codecs: ceilings on the rate, or bounds on the error."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from fwcode.core.errors import FwcodeError
from fwcode.core.goal import check_target

DEFAULT_RATES = (0.125, 0.25, 0.5, 1.0, 2.0)


class Target(NamedTuple):
    """At most one of the two is given."""

    bpp: float | None = None
    max_error: float | None = None

    def __str__(self) -> str:
        if self.max_error is not None:
            return f"error {self.max_error:.12g}" if self.max_error else "lossless"
        return "fixed" if self.bpp is None else f"{self.bpp:.12g} bpp"


AS_IT_IS, LOSSLESS = Target(), Target(max_error=0.0)


def find_targets(bpp: Any, lossless: Any, max_error: Any) -> list[Target]:
    """The rates, then the bounds. The usual rates stand in when nothing is asked for."""
    if lossless not in (True, False):
        raise FwcodeError(f"lossless must be true or false, not {lossless!r}")
    bounds = {*([0.0] if lossless else []), *([] if max_error is None else find_bounds(max_error))}
    rates = [] if bounds and bpp is None else find_rates(DEFAULT_RATES if bpp is None else bpp)
    return [*map(Target, rates), *(Target(max_error=bound) for bound in sorted(bounds))]


def find_rates(bpp: Any) -> list[float]:
    if not (rates := as_list(bpp)):
        raise FwcodeError("the list of rates is empty; leave it out to use the usual ones")
    for rate in rates:
        check_target(0 if rate is None else rate, None, False)
    return _sorted_floats(rates, "bpp")


def find_bounds(max_error: Any) -> list[float]:
    for bound in (bounds := as_list(max_error)):
        check_target(None, None, False, -1 if bound is None else bound)
    return _sorted_floats(bounds, "max_error")


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _sorted_floats(values: list[Any], name: str) -> list[float]:
    try:
        return sorted(set(map(float, values)))
    except OverflowError:
        raise FwcodeError(f"a {name} in the list is too large") from None

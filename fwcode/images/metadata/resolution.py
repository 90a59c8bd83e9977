"""How large a pixel is, or at least its shape."""

import numbers
from typing import Any, NamedTuple

RESOLUTION_UNITS = (None, "inch", "cm")  # positions are stored in files
METRES_PER_INCH = 0.0254
_LARGEST = 2**32 - 1  # as in TIFF
_ROUNDING = 1e-3  # the share by which a format may change a resolution without a warning


class Resolution(NamedTuple):
    """Pixels per unit, across and down. With no unit, only their ratio is known."""

    x: float
    y: float
    unit: str | None = "inch"

    @property
    def is_valid(self) -> bool:
        sides = (isinstance(s, numbers.Real) and 1 / _LARGEST <= s <= _LARGEST for s in self[:2])
        return all(sides) and self.unit in RESOLUTION_UNITS

    def per(self, unit: str) -> tuple[float, float]:
        """The two in "inch" or "cm"."""
        scale = {("cm", "inch"): 2.54, ("inch", "cm"): 1 / 2.54}.get((str(self.unit), unit), 1)
        return self.x * scale, self.y * scale


def resolution_of(x: Any, y: Any, unit: str | None) -> Resolution | None:
    """A file's resolution, or None for the values that programs write when they know none."""
    is_stated = Resolution(x, y, unit).is_valid and (x, y, unit) != (1, 1, None)
    return Resolution(float(x), float(y), unit) if is_stated else None


def fits_per_metre(resolution: Resolution) -> bool:
    """Whether it has a unit, and whole pixels per metre state it, as in PNG and BMP."""
    sides = (100 * side for side in resolution.per("cm"))
    return bool(resolution.unit) and all(is_nearly_whole(side, 2**31 - 1) for side in sides)


def is_nearly_whole(density: float, largest: int) -> bool:
    return round(density) <= largest and abs(round(density) - density) <= _ROUNDING * density


def per_metre(x: int, y: int) -> Resolution | None:
    """A resolution as PNG and BMP state it; in inches, if it was rounded from whole ones."""
    dpi = [round(side * METRES_PER_INCH) for side in (x, y)]
    if [round(side / METRES_PER_INCH) for side in dpi] == [x, y]:
        return resolution_of(dpi[0], dpi[1], "inch")
    return resolution_of(x / 100, y / 100, "cm")

"""Decodes to a larger picture."""

from fwcode.fractal.zoom import zoom_planes
from fwcode.ifs.local.operator import LocalIFSM
from fwcode.ifs.maps import Floats

# The maps were fitted at one scale. Their attractor on a finer grid has steps where blocks meet,
# and detail that is mostly wrong. A little of their collage still softens the coding errors.
_COLLAGE_SHARE = 1 / 8


def enlarged(bands: Floats, operator: LocalIFSM, zoom: int) -> Floats:
    """The fractal-wavelet zoom of decoded bands, moved a little towards its collage."""
    large = zoom_planes(bands.astype("float32"), zoom).astype(float)
    return large + _COLLAGE_SHARE * (operator.zoomed(zoom).deblocked(large) - large)

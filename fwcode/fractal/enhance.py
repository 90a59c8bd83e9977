"""Fractal post-processing of embedded streams (Vrscay 2001, section 4.3.2 A)."""

from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError
from fwcode.fractal.decoded_tree import PostProcessor


def post_processor(enhance: Enhance) -> PostProcessor:
    if callable(enhance):
        return enhance
    raise FwcodeError(f"enhance must be a callable, not {enhance!r}")

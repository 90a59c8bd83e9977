"""Files of `moments` that hold a general affine system."""

from collections.abc import Callable

import numpy as np

import fwcode
from fwcode.ifs.measures import EXAMPLES, chaos_game, default_window


def plot(name: str, shape: tuple[int, int], ink: object, ground: object) -> np.ndarray:
    is_hit = chaos_game(EXAMPLES[name], shape, default_window(EXAMPLES[name], shape)) > 0
    return np.where(is_hit[..., None], ink, ground).astype(np.uint8).squeeze()


def recipes() -> dict[str, Callable[[], bytes]]:
    return {
        "moments-drawing": lambda: fwcode.encode(plot("fern", (200, 120), 0, 255), "moments"),
        "moments-drawing-tiles": lambda: fwcode.encode(
            plot("levy", (90, 130), (20, 110, 40), (250, 245, 220)), "moments", bpp=0.15
        ),
    }

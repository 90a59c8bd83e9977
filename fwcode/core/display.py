"""Pictures as a screen shows them, and as HTML for pages and notebooks."""

import base64
import io
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

Shown = NDArray[np.uint8]
"""8-bit grey or RGB."""
_NOTEBOOK_SIDE = 1024  # larger pictures are reduced, so that a notebook stays small
_LEAST_SIDE = 192  # smaller ones are enlarged


def screen_ends(samples: NDArray[Any]) -> tuple[float, float]:
    """The values to show as black and as white: of any type but 8-bit, the range of the data."""
    if samples.dtype == np.uint8:
        return 0.0, 255.0
    data = np.ma.compressed(samples)
    data = data[np.isfinite(data)]
    return (float(data.min()), float(data.max())) if data.size else (0.0, 0.0)


def on_screen(image: NDArray[Any], ends: tuple[float, float] | None = None) -> Shown:
    """An (H, W) or (H, W, C) image without its alpha. What is not data is black."""
    samples = np.ma.atleast_3d(image)
    samples = samples[..., :3] if samples.shape[2] >= 3 else samples[..., 0]
    black, white = ends or screen_ends(samples)
    levels = (np.ma.filled(samples.astype(float), black) - black) / (white - black or 1.0) * 255
    return np.rint(np.nan_to_num(levels)).clip(0, 255).astype(np.uint8)


def coloured(values: NDArray[Any], full: float, colours: str = "inferno") -> Shown:
    """Values from 0 to `full`, on one of Matplotlib's colour scales."""
    from matplotlib import colormaps

    return colormaps[colours](np.nan_to_num(values / (full or 1.0)), bytes=True)[..., :3]


def data_uri(picture: Shown, largest_side: int | None = None) -> str:
    """Lossless, unless a side is longer than `largest_side`: then it is reduced to fit."""
    from PIL import Image

    image, out = Image.fromarray(picture), io.BytesIO()
    if largest_side is not None and max(image.size) > largest_side:
        image = image.reduce(-(-max(image.size) // largest_side))
    image.save(out, "WEBP", lossless=True, method=2, quality=30)
    return "data:image/webp;base64," + base64.b64encode(out.getvalue()).decode()


def gallery(title: str, pictures: Mapping[str, Shown]) -> str:
    """HTML of a title, and of pictures side by side under their captions."""
    figures = []
    for caption, picture in pictures.items():
        width = picture.shape[1] * max(_LEAST_SIDE // max(picture.shape[:2]), 1)
        scaling = "pixelated" if width > picture.shape[1] else "auto"
        figures.append(
            f'<figure style="margin:0;flex:0 1 {min(width, _NOTEBOOK_SIDE // len(pictures))}px">'
            f'<img src="{data_uri(picture, _NOTEBOOK_SIDE)}" alt="{escape(caption or title)}" '
            f'style="width:100%;image-rendering:{scaling}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    row = '<div style="display:flex;flex-wrap:wrap;gap:8px">'
    return f"<p><b>{escape(title)}</b></p>{row}{''.join(figures)}</div>"


def table(caption: str, header: list[str], rows: list[list[str]]) -> str:
    """HTML of a table of text."""

    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, body = line("th", header), "".join(line("td", row) for row in rows)
    return f"<p>{escape(caption)}</p><table><thead>{head}</thead><tbody>{body}</tbody></table>"

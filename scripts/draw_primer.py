#!/usr/bin/env python3
"""Draw the four pictures of docs/primer.md."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle
from PIL import Image

import fwcode
from fwcode import Quadtree
from fwcode.fractal import SubtreeMap, fit_collage, zoom_image
from fwcode.wavelets.quadtree import DIAGONAL, HORIZONTAL, SUBBANDS, VERTICAL

FOLDER = Path(__file__).parents[1] / "docs" / "images"
CHILD, PARENT = "#d55e00", "#0072b2"
LEVELS, PARENT_LEVEL, CHILD_LEVEL = 4, 0, 1
STRONG_DETAIL = 60  # drawn as black

Place = tuple[float, float]  # row, column


def panels(*titles: str) -> tuple[Figure, list[Axes]]:
    figure = Figure((3.3 * len(titles), 3.6), layout="constrained")
    row = list(figure.subplots(1, len(titles)))
    for axes, title in zip(row, titles, strict=True):
        axes.set(title=title, xticks=[], yticks=[], aspect="equal")
        axes.title.set_fontsize(11)
    return figure, row


def save(figure: Figure, name: str) -> None:
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=100)
    picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(FOLDER / f"primer-{name}.png", optimize=True)


def show(axes: Axes, plane: Any, black: float = 0, white: float = 255) -> None:
    rows, columns = plane.shape
    axes.imshow(plane, "gray", vmin=black, vmax=white, extent=(0, columns, rows, 0))


def box(axes: Axes, corner: Place, side: float, colour: str, width: float = 1.6) -> None:
    axes.add_patch(Rectangle(corner[::-1], side, side, fill=False, color=colour, linewidth=width))


def arrow(axes: Axes, start: Place, end: Place, colour: str) -> None:
    style = {"arrowstyle": "-|>", "mutation_scale": 11, "connectionstyle": "arc3,rad=0.2"}
    axes.add_patch(FancyArrowPatch(start[::-1], end[::-1], color=colour, **style))


def band_corner(tree: Quadtree, level: int, subband: int) -> Place:
    rows, columns = tree.low_shape(level)
    return rows * (subband != VERTICAL), columns * (subband != HORIZONTAL)


def show_tree(axes: Axes, tree: Quadtree) -> None:
    """The low band as a small image, and large details as dark marks."""
    sheet = tree.copy()
    for level in range(tree.levels):
        for subband in SUBBANDS:
            size = np.abs(tree.band(level, subband)) / 2 ** (tree.levels - 1 - level)
            sheet.band(level, subband)[:] = 255 * (1 - size / STRONG_DETAIL)
            box(axes, band_corner(tree, level, subband), len(size), "grey", 0.5)
    sheet.low[:] = tree.low / 2**tree.levels
    show(axes, sheet.coefficients)


def outline_subtree(
    axes: Axes, tree: Quadtree, subband: int, level: int, root: Place, side: int, colour: str
) -> list[Place]:
    """Box the descendants of a square of `side` nodes, and give the middle of each box."""
    middles = []
    for depth in range(tree.levels - level):
        corner = np.add(band_corner(tree, level + depth, subband), np.multiply(root, 2**depth))
        box(axes, tuple(corner), side * 2**depth, colour)
        middles.append(tuple(corner + side * 2**depth / 2))
    return middles


def draw_quadtree(image: Any) -> None:
    figure, (left, right) = panels(
        "an image, and one block", "its quadtree, and the block's subtrees"
    )
    tree, root, side = Quadtree.from_image(image, levels=3), (6, 14), 4
    show(left, image)
    box(left, tuple(np.multiply(root, 2**tree.levels)), side * 2**tree.levels, CHILD)
    show_tree(right, tree)
    for subband in SUBBANDS:
        outline_subtree(right, tree, subband, 0, root, side, CHILD)
    for subband, name in {
        HORIZONTAL: "horizontal",
        VERTICAL: "vertical",
        DIAGONAL: "diagonal",
    }.items():
        row, column = band_corner(tree, tree.levels - 1, subband)
        right.text(column + 4, row + len(image) / 2 - 5, name, color=PARENT, fontsize=9)
    save(figure, "quadtree")


def draw_collage(image: Any, tree: Quadtree, maps: SubtreeMap) -> None:
    collage = maps.apply(tree).to_image()
    figure, (left, middle, right) = panels(
        "a child and its parent",
        "the map: copy a level down, and scale",
        f"the collage of all maps: {fwcode.psnr(image, collage):.1f} dB",
    )
    strongest = np.abs(tree.band(CHILD_LEVEL + 1, VERTICAL)[::2, ::2]).argmax()
    child = divmod(strongest, tree.low_shape(CHILD_LEVEL)[1])
    parent = divmod(maps.parents[VERTICAL][child], tree.low_shape(PARENT_LEVEL)[1])
    show(left, image)
    show_tree(middle, tree)
    middles = []
    for level, root, colour in (PARENT_LEVEL, parent, PARENT), (CHILD_LEVEL, child, CHILD):
        side = 2 ** (tree.levels - level)
        box(left, tuple(np.multiply(root, side)), side, colour)
        middles.append(outline_subtree(middle, tree, VERTICAL, level, root, 1, colour))
    for source, copy in zip(*middles, strict=False):  # the parent's finest level has no copy
        arrow(middle, source, copy, PARENT)
    show(right, collage)
    save(figure, "collage")


def draw_attractor(image: Any, tree: Quadtree, maps: SubtreeMap) -> None:
    stages = [tree.copy()]
    for level in range(CHILD_LEVEL, tree.levels):
        for band in stages[0].bands(level):
            band[:] = 0
    while len(stages) <= tree.levels - CHILD_LEVEL:
        stages.append(maps.apply(stages[-1]))
    pictures = [stage.to_image() for stage in (stages[0], stages[1], stages[-1])]
    names = "the coarse levels alone", "the maps applied once", "three times: the attractor"
    scores = [fwcode.psnr(image, picture) for picture in pictures]
    figure, row = panels(*map("{}: {:.1f} dB".format, names, scores))
    for axes, picture in zip(row, pictures, strict=True):
        show(axes, picture)
    save(figure, "attractor")


def draw_surroundings(axes: Axes, place: Place, colour: str, label: str) -> None:
    row, column = place
    for down, across in (-1, -1), (-1, 0), (-1, 1), (0, -1):
        axes.add_patch(Rectangle((column + across, row + down), 1, 1, color=colour, alpha=0.35))
    box(axes, place, 1, colour)
    axes.text(column + 0.5, row + 0.55, label, ha="center", va="center", color=colour)


def draw_self_prediction(image: Any) -> None:
    figure, (left, middle, right) = panels(
        "match what is already decoded", "the finest details", "as predicted from a half-size copy"
    )
    side, child = 14, (10, 7)
    show(
        left,
        np.where(np.arange(side**2) < child[0] * side + child[1], 225, 255).reshape(side, side),
    )
    draw_surroundings(left, child, CHILD, "?")
    for parent in (2, 3), (3, 10), (7, 2):
        draw_surroundings(left, parent, PARENT, "")
        arrow(left, tuple(np.add(parent, 0.5)), tuple(np.add(child, 0.3)), PARENT)
    left.text(0.3, side - 0.4, "not yet decoded", color="grey", fontsize=9)
    half = np.asarray(
        Image.fromarray(image).resize((len(image) // 2,) * 2, Image.Resampling.LANCZOS)
    )
    for axes, plane in (middle, image), (right, zoom_image(half, 2)):
        tree = Quadtree.from_image(plane, levels=1)
        tree.low[:] = 0
        show(axes, tree.to_image()[32:160, 64:192], -25, 25)
    save(figure, "self-prediction")


def main() -> None:
    image = np.asarray(Image.fromarray(fwcode.sample_image("camera")).reduce(2))
    draw_quadtree(image)
    draw_self_prediction(image)
    head = image[24:152, 64:192]
    tree = Quadtree.from_image(head, levels=LEVELS)
    maps = fit_collage(tree, PARENT_LEVEL, CHILD_LEVEL)
    draw_collage(head, tree, maps)
    draw_attractor(head, tree, maps)


if __name__ == "__main__":
    main()

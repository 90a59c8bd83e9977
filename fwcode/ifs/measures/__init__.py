"""Iterated function systems on sets and measures: drawing, distances, dimensions, `.ifs` text."""

from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.dimension import box_counting_dimension, similarity_dimension
from fwcode.ifs.measures.distances import Atoms, hausdorff_distance, kantorovich_distance
from fwcode.ifs.measures.examples import EXAMPLES
from fwcode.ifs.measures.fractint import (
    FractintEntry,
    choose_entry,
    format_fractint,
    parse_fractint,
)
from fwcode.ifs.measures.markov import invariant_measure, markov_operator
from fwcode.ifs.measures.pictures import UNIT_SQUARE, Window, default_window, to_grey
from fwcode.ifs.measures.points import attractor_picture, chaos_game
from fwcode.ifs.measures.system import IFS, grid_system

__all__ = [
    "EXAMPLES",
    "IFS",
    "UNIT_SQUARE",
    "AffineMap",
    "Atoms",
    "FractintEntry",
    "Window",
    "attractor_picture",
    "box_counting_dimension",
    "chaos_game",
    "choose_entry",
    "default_window",
    "format_fractint",
    "grid_system",
    "hausdorff_distance",
    "invariant_measure",
    "kantorovich_distance",
    "markov_operator",
    "parse_fractint",
    "similarity_dimension",
    "to_grey",
]

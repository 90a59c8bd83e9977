"""Fractal-wavelet transforms beyond the quadtree: of signals, and over non-separable bases."""

from fwcode.fractal.tree_map import TreeMap, apply_haar_ifsm, fit_tree_map
from fwcode.wavelets.binary_tree import BinaryTree
from fwcode.wavelets.dilation import QUINCUNX, TWIN_DRAGON
from fwcode.wavelets.lattice_tree import LatticeTree
from fwcode.wavelets.tile_tree import TileTree
from fwcode.wavelets.tree import WaveletTree

__all__ = [
    "QUINCUNX",
    "TWIN_DRAGON",
    "BinaryTree",
    "LatticeTree",
    "TileTree",
    "TreeMap",
    "WaveletTree",
    "apply_haar_ifsm",
    "fit_tree_map",
]

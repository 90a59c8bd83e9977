"""The fractal-wavelet transform: subtree maps, collage search and self-prediction."""

from typing import TYPE_CHECKING, Any

from fwcode.core.lazy import load_name

# Names load on first use, so that a codec imports only the part that it needs.
_HOMES = {
    "Analysis": "analysis",
    "DecodedTree": "decoded_tree",
    "PostProcessor": "decoded_tree",
    "SubtreeMap": "subtree_map",
    "analyze_image": "analysis",
    "denoise_image": "denoise",
    "estimate_sigma": "denoise",
    "fill_by_collage": "enhance",
    "fill_by_network": "enhance",
    "fill_by_self_prediction": "enhance",
    "fit_collage": "collage",
    "holder_exponents": "regularity",
    "holder_from_scaling": "regularity",
    "zoom_image": "zoom",
}

__all__ = [
    "Analysis",
    "DecodedTree",
    "PostProcessor",
    "SubtreeMap",
    "analyze_image",
    "denoise_image",
    "estimate_sigma",
    "fill_by_collage",
    "fill_by_network",
    "fill_by_self_prediction",
    "fit_collage",
    "holder_exponents",
    "holder_from_scaling",
    "zoom_image",
]

if TYPE_CHECKING:
    from fwcode.fractal.analysis import Analysis, analyze_image
    from fwcode.fractal.collage import fit_collage
    from fwcode.fractal.decoded_tree import DecodedTree, PostProcessor
    from fwcode.fractal.denoise import denoise_image, estimate_sigma
    from fwcode.fractal.enhance import fill_by_collage, fill_by_network, fill_by_self_prediction
    from fwcode.fractal.regularity import holder_exponents, holder_from_scaling
    from fwcode.fractal.subtree_map import SubtreeMap
    from fwcode.fractal.zoom import zoom_image


def __getattr__(name: str) -> Any:
    return load_name(__name__, _HOMES, name)

"""Tunes the learned model to a user's own kind of images."""

import importlib.util
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.images.arrays import check_image

MOST_ROUNDS = 1000
_PACE = 0.2
_HELD_OUT = 5  # one image in so many judges the fit
_CROPS_FOR_PRIORS = 18


def fit_model(
    images: Iterable[Any], *, rounds: int = 4, lossless: bool = False, seed: int = 0
) -> bytes:
    """The contents of a weights file for the `weights` option of `fw`. Needs fwcode[train].

    Parameters
    ----------
    images : iterable of arrays
        Examples of the kind of image that the model is for.
    rounds : int
        Each codes some random crops, and trains the networks on what the coder saw.
    lossless : bool
        Fit the exact wavelet coder instead of the lossy one. The pixel coder, which makes exact
        files by default, may still be the smaller.
    seed : int
        Chooses the crops.

    Examples
    --------
    >>> from pathlib import Path
    >>> image = fwcode.sample_image("camera")[200:264, 200:264]
    >>> _ = Path("own.npz").write_bytes(fwcode.fit_model([image], rounds=1))
    >>> "weights" in fwcode.info(fwcode.encode(image, weights="own.npz", bpp=1))
    True
    """
    if not (isinstance(rounds, numbers.Integral) and 1 <= rounds <= MOST_ROUNDS):
        raise FwcodeError(f"rounds must be a whole number from 1 to {MOST_ROUNDS}, not {rounds!r}")
    if not (isinstance(seed, numbers.Integral) and 0 <= seed < 1 << 63):
        raise FwcodeError(f"seed must be a whole number from 0 up, not {seed!r}")
    if hasattr(images, "ndim") or isinstance(images, str) or not isinstance(images, Iterable):
        raise FwcodeError("give the images to fit on as a list of arrays")
    if not (arrays := [check_image(image) for image in images]):
        raise FwcodeError("there are no images to fit on")
    if importlib.util.find_spec("torch") is None:
        raise FwcodeError("fitting needs PyTorch; install fwcode with its extra `train`")
    from fwcode.codecs.fw.fitting.schedule import calibrated, fit_networks
    from fwcode.codecs.fw.models.library import model_bytes, shipped_model

    random = np.random.default_rng(int(seed))
    start = shipped_model("learned-lossless" if lossless else "photo-2")
    # With a single image, other crops of it must judge.
    held_out = arrays[::_HELD_OUT]
    taught = [image for index, image in enumerate(arrays) if index % _HELD_OUT] or arrays
    *_, fitted = fit_networks(taught, start, int(rounds), random, _PACE, held_out)
    return model_bytes(calibrated(arrays, fitted, _CROPS_FOR_PRIORS, random))

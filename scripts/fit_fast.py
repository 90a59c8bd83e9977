#!/usr/bin/env python3
"""Fit the starting state and the forecast of the lossy coder of `effort=fast`.

The coder learns as it goes. So it is run over the training images again and again, each time from
about where it ended before. The result is part of the format: never change it after a release.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.optimize import nnls
from simulated_arrays import simulated_arrays

import fwcode
from fwcode.codecs.fw.fast.lossy import forecast, pyramid, quantiser, records, rows
from fwcode.codecs.fw.fast.lossy.block import TransformedBlock
from fwcode.codecs.fw.fast.lossy.level import COARSEST, KINDS
from fwcode.codecs.fw.fast.priors import token_chances
from fwcode.entropy.tokens import TOKENS, counts_of
from fwcode.images.colour import PlaneMapping

STEPS = 10, 24, 60
PRIOR_COUNT = 150
RATES = 0.3, 0.1, 0.02  # by round: how far the weights move towards where an image took them
SIDE = 640
DEEP_PSNRS = 40, 50, 55, 60, 65, 70, 80


def first_guess() -> pyramid.StartingState:
    weights = np.zeros((2, KINDS, records.INPUT_COUNT + records.TERM_COUNT, 2), np.float32)
    weights[..., records.INPUT_COUNT :, :] = 0.1
    weights[1, :, 8] = 0.5  # the lead plane's share
    weights[:, COARSEST, 1, 0], weights[:, COARSEST, 9:11, 1] = 1, 0.5  # north; west and east
    classes = np.arange(quantiser.OCTAVES * quantiser.PER_OCTAVE)
    spreads = 2.0 ** (records.LEAST_OCTAVE + (classes + 0.5) / quantiser.PER_OCTAVE)
    widths = np.tile(0.85 * spreads[:, None] + [0.08, 0.2], quantiser.LEANS)
    flags = np.zeros((rows.FLAG_CONTEXTS, TOKENS))
    flags[:, 1] = np.append(2 * spreads[: rows.QUIET_CLASSES], [0.02, 0.05])
    flags[:, 0] = 1 - flags[:, 1]
    chances = np.vstack([token_chances(np.zeros(widths.shape), widths), flags])
    return pyramid.StartingState(weights, 20 * chances)


def fit_state(blocks: list[TransformedBlock]) -> pyramid.StartingState:
    state = guess = first_guess()
    for seed, rate in enumerate(RATES):
        seen = 0.1 * guess.counts
        for index in np.random.default_rng(seed).permutation(len(blocks)):
            tree, step = blocks[index].pyramid, STEPS[(index + seed) % len(STEPS)]
            coder, weights = tree.new_encoder(state), state.weights_by_lane()
            is_coded = tree.peaks > step
            list(pyramid.code_levels(coder, weights, tree.layouts, step, is_coded, tree.levels))
            ended = weights.reshape(*state.weights.shape[:-1], -1, 2).mean(axis=-2)
            state = state._replace(weights=state.weights + rate * (ended - state.weights))
            counts = (counts_of(coder) - state.counts).clip(0)
            seen += counts / np.sqrt(counts.sum(axis=1, keepdims=True) + 1)
        state = state._replace(counts=PRIOR_COUNT * seen / seen.sum(axis=1, keepdims=True))
    return state


def fit_forecast(cases: list[tuple[TransformedBlock, float]]) -> dict[str, np.ndarray]:
    """Curves of least relative error, drawn a little towards plain ones."""
    octaves = forecast.OCTAVES_OF_RATIO
    by_bits, by_errors = [], []
    for block, step in cases:
        stream, decoded = block.encode(step, rebuild=True)
        unit = (block.transforms.mapping.high - block.transforms.mapping.low) / 255
        squares = np.sum(((decoded - block.samples.astype(float)) / unit) ** 2)
        squares -= 0 if decoded.dtype.kind == "f" else decoded.size / 12 / unit**2
        histograms = forecast.histograms_of(block.pyramid)
        units = forecast.error_unit(forecast.BIN_OCTAVES - np.log2(step)) * step**2
        bits = 8 * (len(stream) - block.fewest_bytes)
        by_bits.append(forecast.corner_shares(histograms, step).ravel() / bits)
        by_errors.append(forecast.corner_shares(histograms * units, step).ravel() / squares)

    def fitted(shares: list[np.ndarray], plain: np.ndarray) -> np.ndarray:
        pull = np.diag(0.03 / (np.tile(plain, forecast.DEPTHS) + 1e-4))
        wanted = np.append(np.ones(len(shares)), pull @ np.tile(plain, forecast.DEPTHS))
        curves = nnls(np.vstack([shares, pull]), wanted)[0]
        print(f"forecasts are off by {np.std(np.array(shares) @ curves):.1%}")
        return curves.reshape(forecast.DEPTHS, -1)

    plain_bits = np.log2(1 + 4.0 ** (octaves + 1.5)) / 2 * (1 + 4.0 ** -(octaves + 2)) ** -1
    plain_errors = np.where(octaves < -1, 1.0, 0.3)
    return {"bits": fitted(by_bits, plain_bits), "errors": fitted(by_errors, plain_errors)}


def block_of(frames: np.ndarray) -> TransformedBlock:
    return TransformedBlock.of(frames, PlaneMapping.fit(frames.reshape(-1, *frames.shape[2:])), 1.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, default=os.environ.get("FWCODE_CORPUS"))
    paths = sorted((parser.parse_args().corpus / "train").glob("*.png"))
    photographs = [block_of(fwcode.read_image(path)[None, :SIDE, :SIDE, :3]) for path in paths]
    state = fit_state(photographs)
    fitted = {
        "weights": state.weights.astype(np.float16),
        "counts": state.counts.astype(np.float16),
    }
    np.savez_compressed(pyramid.MODEL_FILE, **fitted)

    shallow = fit_forecast([(block, step) for block in photographs for step in STEPS])
    arrays = [array for seed in range(3) for array in simulated_arrays(seed).values()]
    fields = [
        block_of(array.reshape(-1, *array.shape[-2:], 1).astype(np.float32))
        for array in arrays
        if np.isfinite(array).all()
    ]
    steps = [4.4 * 255 * 10 ** (-psnr / 20) for psnr in DEEP_PSNRS]
    deep = fit_forecast([(block, step) for block in fields for step in steps])
    curves = {name: np.array([shallow[name], deep[name]]) for name in deep}
    np.savez_compressed(pyramid.MODEL_FILE, **fitted, **curves)


if __name__ == "__main__":
    main()

"""Vrscay 2001: from fractal image compression to fractal-based methods in mathematics."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fwcode
from fwcode.fractal.collage import fit_collage
from fwcode.fractal.trees import (
    QUINCUNX,
    BinaryTree,
    LatticeTree,
    TileTree,
    TreeMap,
    WaveletTree,
    apply_haar_ifsm,
    fit_tree_map,
)
from fwcode.ifs.functions import IFSM, sample_function, scaling_function_ifsm
from fwcode.ifs.general import (
    KOCH_CURVE,
    Basis,
    Distribution,
    FourierOperator,
    LebesgueOperator,
    coefficient_map,
    invariant_distribution,
)
from fwcode.ifs.measures import EXAMPLES, AffineMap
from fwcode.ifs.moments import exact_moments, fit_dragon
from fwcode.ifs.picard import PolynomialODE, fit_ode
from reproductions.check import Check, Picture, corpus_image, derived, new_figure

HALVES = AffineMap(0.5, 0), AffineMap(0.5, 0.5)
RAMP = IFSM(HALVES, [(0.5, 0), (0.5, 0.5)])  # its attractor is u(x) = x
CANTOR = IFSM([AffineMap(1 / 3, 0), AffineMap(1 / 3, 2 / 3)], [(1.5, 0), (1.5, 0)])
EQ_60 = TreeMap(1, 2, [0, 1, 0, 1], [0.5, -0.4, 0.3, 0.6])
PREDATION = PolynomialODE([(1, 0), (1, 1), (0, 1)], [[1.5, -1, 0], [0, 0.8, -2]], [4, 1])
PREDATION_TERMS = [(1, 0), (1, 1)], [(1, 1), (0, 1)]


def checks(corpus: Path | None) -> Iterator[Check]:
    yield from other_spaces()
    yield from binary_trees()
    yield from lena(corpus)
    yield from non_separable()
    yield from differential_equations()


def other_spaces() -> Iterator[Check]:
    integrals = scaling_function_ifsm("db2").attractor(3) / 3
    exact = (5 + 3 * 3**0.5) / 12, 1 / 6, (5 - 3 * 3**0.5) / 12
    yield derived("Eq. 22, db2's scaling function over each unit", integrals, exact, 1e-10)
    ends = Distribution.dirac(0.25), Distribution.dirac(0.75)
    yield derived("Eq. 41, distance of two point masses", ends[0].distance(ends[1]), 2, 0.01)
    ratio = ends[0].mapped(RAMP).distance(ends[1].mapped(RAMP)) / ends[0].distance(ends[1])
    yield derived("Eq. 42, contraction of that distance", ratio, RAMP.contractivity(1), 0.01)
    second = invariant_distribution(CANTOR)(np.square)
    yield derived("Eq. 40, Cantor measure of x^2", second, 3 / 8, 1e-10)
    cosines = coefficient_map(RAMP, Basis.cosine(64)).attractor()[:2]
    yield derived("Eq. 51, cosine series of x", cosines, [0.5, -(8**0.5) / math.pi**2], 1e-4)
    spectrum = FourierOperator(RAMP).attractor(2 * math.pi)
    yield derived("Eq. 74, Fourier transform of x at 2 pi", spectrum, 0.5j / math.pi, 1e-12)
    staircase = LebesgueOperator(CANTOR).attractor(9)[[1, 3, 7]]
    yield derived("Cantor staircase at 1/9, 1/3, 7/9", staircase, [0.25, 0.5, 0.75], 1e-9)
    tangent = KOCH_CURVE.attractor(9)
    yield derived("Eq. 79, Koch curve's total", tangent.total, [1, 0], 1e-10)
    yield derived("Its length at depth 9", tangent.variation, (4 / 3) ** 9, 1e-10)
    area = tangent.integrate(lambda x, y: (y, 0))
    yield derived("Integral of y dx along it", area, math.sqrt(3) / 20, 1e-4)
    s, _ = fit_dragon(exact_moments(EXAMPLES["twin-dragon"], 4))
    yield derived("Twin dragon's s, from g2 and g4", s, 0.5 + 0.5j, 1e-10)


def binary_trees() -> Iterator[Check]:
    f = sample_function(np.exp, 256)
    by_tree = apply_haar_ifsm(BinaryTree.from_signal(f, "haar"), (0.6, -0.3), (0.2, 1))
    residual = by_tree.synthesise() - IFSM(HALVES, [(0.6, 0.2), (-0.3, 1)]).apply(f)
    yield Check("Eq. 59 less the IFSM of eq. 56", 0, np.abs(residual).max(), 1e-12)
    yield Check("Eq. 65, residual in the Haar basis", 0, eq_65_residual(f), 1e-12)
    exponents = 0.3, 0.5, 0.7
    x = sample_function(lambda x: x, 1 << 16)
    trees = (BinaryTree.from_signal(x**b, "haar") for b in exponents)
    ratios = [tree.details[4][0, 0] / tree.details[3][0, 0] for tree in trees]
    law = [2 ** -(b + 0.5) for b in exponents]
    yield Check("Eq. 98 for x^0.3, x^0.5, x^0.7", law, ratios, 1e-3)


def eq_65_residual(signal: np.ndarray) -> float:
    tree = EQ_60.attractor(BinaryTree.from_signal(signal, "haar"))
    v = (tree.synthesise() - tree.partial_sum(1)).reshape(2, -1)  # v1 and v2, a half each
    condensation = tree.partial_sum(2) - tree.partial_sum(1)
    squeezed = v.reshape(2, -1, 2).mean(axis=2)[EQ_60.parents[0]]
    copies = math.sqrt(2) * EQ_60.scalings.T * squeezed
    return float(np.abs(v.ravel() - condensation - copies.ravel()).max())


def lena(corpus: Path | None) -> Iterator[Check]:
    image = corpus_image(corpus, "classic/lena.pgm")

    def collage_psnr(wavelet: str, common: bool) -> float:
        tree = fwcode.Quadtree.from_image(image, wavelet)
        decoded = fit_collage(tree, 5, 6, common=common).attractor(tree).to_image()
        return fwcode.psnr(image, decoded.round().clip(0, 255))

    for equation, common, expected in ((70, False, [32.57, 34.15]), (72, True, [30.22, 31.21])):
        ours = None if image is None else [collage_psnr(name, common) for name in ("haar", "sym8")]
        yield derived(f"Eq. {equation}, Lena (5, 6), dB: Haar, sym8", ours, expected, 0.05)


def non_separable_trees(image: np.ndarray) -> list[WaveletTree]:
    return [
        TileTree.from_image(image, -1 + 1j),
        TileTree.from_image(image, 2 + 1j),
        LatticeTree.from_image(image, QUINCUNX, "kv8"),
    ]


def non_separable() -> Iterator[Check]:
    image = fwcode.sample_image("camera")
    trees = non_separable_trees(image)
    yield derived("Digits for 512x512 in -1+i, 2+i", [t.levels for t in trees[:2]], [18, 8], 0)
    errors = [np.abs(tree.synthesise() - image).max() for tree in trees]
    yield derived("Reconstruction error in them and quincunx", max(errors), 0, 1e-9)


def noisy_predation() -> tuple[np.ndarray, np.ndarray]:
    t = np.linspace(0, 10, 1001)
    return t, PREDATION.attractor(t) + np.random.default_rng(0).normal(0, 0.1, (len(t), 2))


def differential_equations() -> Iterator[Check]:
    t = np.linspace(0, 1, 40_001)
    for name, start, expected in (
        ("x0 = 0", 0, [5 / 16, 35 / 16, 0, 1 / 2880]),
        ("x0 free", None, [5 / 12, 35 / 18, -1 / 27, 1 / 6480]),
    ):
        fit = fit_ode(t, t**2, 1, start=start)
        ours = [*fit.coefficients[0], *fit.start, fit.collage_distance(t, t**2) ** 2]
        yield derived(f"Eq. 100 for t^2, {name}: c, x0, collage^2", ours, expected, 1e-8)
    t = np.linspace(0, 1, 1001)
    logistic = 1 / (1 + 9 * np.exp(-3 * t))
    yield derived("Logistic equation", fit_ode(t, logistic).coefficients[0], [0, 3, -3], 1e-5)
    noisy = logistic + np.random.default_rng(0).normal(0, 0.01, len(t))
    ours = fit_ode(t, noisy, terms=[[1, 2]]).coefficients[0]
    yield derived("The same under noise of 0.01", ours, [3, -3], 0.1)
    t, noisy = noisy_predation()
    used = PREDATION.coefficients != 0
    for name, curve, tolerance in (
        ("Lotka-Volterra", PREDATION.attractor(t), 1e-5),
        ("The same under noise of 0.1", noisy, 0.05),
    ):
        ours = fit_ode(t, curve, terms=PREDATION_TERMS).coefficients[used]
        yield derived(name, ours, PREDATION.coefficients[used], tolerance)


def figures() -> dict[str, Picture]:
    image = fwcode.sample_image("camera").reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
    pairs = list(zip(non_separable_trees(image), (10, 5, 10), strict=True))
    collages = [fit_tree_map(tree, k - 1, k).attractor(tree).synthesise() for tree, k in pairs]
    return {
        "non-separable-sums": np.hstack([tree.partial_sum(k) for tree, k in pairs]),
        "non-separable-collages": np.hstack(collages),
        "other-spaces": other_spaces_figure(),
        "binary-tree-attractors": binary_tree_figure(),
        "picard-collage": picard_figure(),
    }


def other_spaces_figure() -> Picture:
    figure, (staircase, spectrum, koch) = new_figure(3, width=2.56, height=2.2)
    staircase.plot(np.linspace(0, 1, 730), LebesgueOperator(CANTOR).attractor(729))
    omega = np.linspace(0, 400, 2000)
    spectrum.plot(omega, np.abs(FourierOperator(CANTOR).attractor(omega)), linewidth=0.8)
    tangent = KOCH_CURVE.attractor(3)
    arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "color": "C0"}
    koch.quiver(*tangent.points.T, *tangent.vectors.T, **arrows)
    staircase.set(title="Lebesgue transform", xlabel="x")
    spectrum.set(title="Fourier transform", xlabel="ω")
    koch.set(title="Tangent measure", aspect="equal", ylim=(-0.2, 0.5))
    return figure


def binary_tree_figure() -> Picture:
    figure, panels = new_figure(2, width=3.84, height=2)
    x = np.linspace(0, 1, 1024)
    for axes, wavelet in zip(panels, ("haar", "coif2"), strict=True):
        tree = EQ_60.attractor(BinaryTree.from_signal(np.sin(9 * x), wavelet))
        axes.plot(x, tree.synthesise(), linewidth=0.8)
        axes.set_title(wavelet)
    return figure


def picard_figure() -> Picture:
    t, noisy = noisy_predation()
    fit = fit_ode(t, noisy, terms=PREDATION_TERMS)
    figure, (axes,) = new_figure(width=5)
    axes.plot(t, noisy, ".", color="0.7", markersize=2)
    axes.plot(t, fit.attractor(t), label=str(fit).splitlines())
    axes.set(xlabel="t", ylim=(0, 6))
    axes.legend(ncols=2, fontsize="small")
    return figure

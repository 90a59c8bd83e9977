"""Rinaldo and Zakhor 1994: inverse and approximation problem for two-dimensional fractal sets."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fwcode.ifs.measures import EXAMPLES, IFS, UNIT_SQUARE, grid_system, invariant_measure, to_grey
from fwcode.ifs.moments import (
    admissible_scalings,
    estimate_scaling,
    exact_moments,
    fit_moments,
    match_moments,
    moment_distance,
    picture_moments,
    recover,
    recover_from_moments,
    singular_scalings,
)
from reproductions.check import Check, Picture, new_figure

SNOWFLAKE, SIERPINSKI, STROKE = (EXAMPLES[name] for name in ("snowflake", "sierpinski", "stroke"))


def checks(corpus: Path | None) -> Iterator[Check]:
    yield from inverse_checks()
    yield from snowflake_checks()
    yield from stroke_checks()


def levels(values: np.ndarray) -> list[float]:
    """The distinct values, rising, taking those within 0.001 as one."""
    rising = np.sort(values)
    return [part.mean() for part in np.split(rising, np.flatnonzero(np.diff(rising) > 1e-3) + 1)]


def inverse_checks() -> Iterator[Check]:
    picture = to_grey(invariant_measure(SNOWFLAKE, 243))
    found, true = recover(picture), "the true value"
    wavelet = estimate_scaling(picture, equal=True).scaling[0]
    yield Check("Table I(a): scaling by the wavelet", 0.330, wavelet, 0.01)
    hankel = singular_scalings(picture_moments(picture, 12), 0, (wavelet - 0.02, wavelet + 0.02))[0]
    yield Check("Refined by the Hankel determinant", None, hankel.scaling, 1e-4, 1 / 3, note=true)
    pade = found.first_estimate
    yield Check("Table I(a): number of maps", 5, len(pade), 0)
    across = levels(pade.displacements[:, 0])
    yield Check("Table I(a): displacements", (0, 0.332, 0.666), across, 2e-3)
    yield Check("Table I(a): probabilities", (0.150, 0.399), levels(pade.probabilities), 2e-3)
    wavelet = estimate_scaling(invariant_measure(SIERPINSKI), equal=True).scaling[0]
    yield Check("Sierpinski: scaling by the wavelet", None, wavelet, 0.01, 0.5, note=true)
    unequal = estimate_scaling(invariant_measure(STROKE)).scaling
    yield Check("Stroke: scalings by the wavelet", None, unequal, 0.015, (0.54, 0.41), note=true)


def snowflake_checks() -> Iterator[Check]:
    moments = exact_moments(SNOWFLAKE, 8)
    ours, exact = moments.raw[(1, 2, 1, 2), (0, 0, 1, 2)], (1 / 2, 23 / 80, 1 / 4, 2609 / 32000)
    yield Check("Snowflake: mu10, mu20, mu11, mu22", None, ours, 1e-14, exact, note="closed form")
    for count, printed in ((2, 0.739), (3, 0.333)):
        limit = admissible_scalings(moments, 0, count)[-1][1]
        yield Check(f"Snowflake: largest scaling at order ({count}, {count})", printed, limit, 5e-4)
    match = match_moments(moments, (3, 3), 0.25)
    across = levels(match.displacements[:, 0])
    yield Check("Table I(b): displacements", (0.034, 0.375, 0.716), across, 5e-4)
    yield Check(
        "Table I(b): probabilities", (0.002, 0.147, 0.403), levels(match.probabilities), 5e-4
    )


def stroke_checks() -> Iterator[Check]:
    moments = exact_moments(STROKE)
    ranges = admissible_scalings(moments, 0, 6), admissible_scalings(moments, 1, 7)
    yield Check("Stroke: intervals in U_x and U_y at (6, 7)", (2, 2), list(map(len, ranges)), 0)
    found = recover_from_moments(moments)
    yield Check("Stroke from exact moments: maps", 25, len(found), 0)
    yield Check("Stroke from exact moments: scalings", (0.54, 0.41), found.scaling, 1e-8)
    error = np.abs(table(found) - table(STROKE)).max()
    yield Check("Table II(a): worst error of a parameter", 0, error, 1e-6)
    for objective, printed in (("mu", TABLE_IIB), ("nu", TABLE_IIC)):
        fits = printed, fit_moments(moments, (6, 7), objective=objective)
        theirs, ours = (moment_distance(exact_moments(fit, 9), moments) for fit in fits)
        note = "of the printed system; local minima differ"
        yield Check(f"Table II, O_{objective}: moment error", None, ours, 0, theirs, "<=", note)


def table(system: IFS) -> np.ndarray:
    return np.column_stack([system.displacements, system.probabilities])


TABLE_IIB = grid_system(
    (0.695, 0.464),
    np.array([0, 0.110, 0.288, 0.506]),
    np.array([0, 0.117, 0.306, 0.503]),
    np.array([[146, 74, 79, 103], [0, 81, 105, 149], [0, 100, 0, 159], [3, 0, 0, 0]]),
)
TABLE_IIC = grid_system(
    (0.494, 0.44),
    np.array([0.011, 0.147, 0.292, 0.482]),
    np.array([0, 0.138, 0.326, 0.507, 0.606]),
    np.array(
        [[100, 48, 37, 66, 0], [50, 76, 91, 138, 0], [0, 99, 70, 114, 18], [22, 0, 25, 25, 21]]
    ),
)


def figures() -> dict[str, Picture]:
    snowflake, stroke = exact_moments(SNOWFLAKE, 8), exact_moments(STROKE)
    return {
        "moments-snowflake": panels(
            {
                "snowflake": SNOWFLAKE,
                "(2, 2), scaling 0.739": match_moments(snowflake, (2, 2)),
                "(3, 3), scaling 0.25": match_moments(snowflake, (3, 3), 0.25),
                "(3, 3), scaling 0.333": match_moments(snowflake, (3, 3)),
            },
            gamma=3,
        ),
        "moments-stroke": panels(
            {
                "stroke": STROKE,
                "(4, 4)": match_moments(stroke, (4, 4)),
                "(5, 5)": match_moments(stroke, (5, 5)),
                "(6, 7) by O_mu": fit_moments(stroke, (6, 7), objective="mu"),
                "(6, 7) by O_nu": fit_moments(stroke, (6, 7), objective="nu"),
            },
            gamma=1.5,
        ),
    }


def panels(systems: dict[str, IFS], gamma: float) -> Picture:
    figure, axes = new_figure(len(systems), width=1.8, height=2.0)
    for panel, (title, system) in zip(axes, systems.items(), strict=True):
        panel.imshow(to_grey(invariant_measure(system, 162, UNIT_SQUARE), gamma=gamma), "gray")
        panel.set_title(title, fontsize=9)
        panel.set_axis_off()
    return figure

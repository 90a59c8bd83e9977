"""Systems with known maps, and their pictures, made without the code that recovers them."""

import numpy as np
from scipy.spatial import KDTree

from fwcode.ifs.measures import EXAMPLES, IFS, AffineMap
from fwcode.ifs.measures.examples import similitude

SIDE = 512
POINTS = 200_000
MARGIN = 0.04
ORBITS = 2000
OVERLAPS = {"similitudes": (0.0, 0.01), "affine": (0.0, 0.01), "overlapping": (0.05, 0.3)}


TEXTBOOK = {
    "fern": EXAMPLES["fern"],
    "Koch curve": EXAMPLES["koch"],
    "Heighway dragon": EXAMPLES["heighway-dragon"],
    "twin dragon": EXAMPLES["twin-dragon"],
    "Lévy curve": EXAMPLES["levy"],
}


def orbit_points(system: IFS, count: int = POINTS, seed: int = 1) -> np.ndarray:
    """Points of many chaos games, played side by side from a fixed point."""
    random, system = np.random.default_rng(seed), system.pruned()
    points, found, warm_up = np.tile(system.seeds()[0], (ORBITS, 1)), [], 100
    for _ in range(warm_up + -(-count // ORBITS)):
        i = random.choice(len(system), ORBITS, p=system.probabilities)
        points = np.einsum("nij,nj->ni", system.matrices[i], points) + system.displacements[i]
        found.append(points)
    return np.vstack(found[warm_up:])[:count]


def framed(points: np.ndarray) -> np.ndarray:
    """The points, moved and scaled alike on both axes to fill the unit square but for a margin."""
    return _frame(points).apply(points)


def in_frame(system: IFS) -> IFS:
    """The same system, moved and scaled likewise."""
    frame = _frame(np.array(system.pruned().bounds))
    return IFS((frame @ w @ frame.inverse() for w in system.maps), system.probabilities).pruned()


def _frame(points: np.ndarray) -> AffineMap:
    scale = (1 - 2 * MARGIN) / np.ptp(points, axis=0).max()
    return AffineMap(scale, 0.5 - scale * (points.min(axis=0) + points.max(axis=0)) / 2)


def black_on_white(points: np.ndarray, side: int = SIDE) -> np.ndarray:
    picture = np.full((side, side), 255, np.uint8)
    x, y = (points * side).astype(int).T
    picture[side - 1 - y, x] = 0
    return picture


def hausdorff(a: np.ndarray, b: np.ndarray) -> float:
    """Between two sets of points."""
    return max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max())


def random_system(kind: str, seed: int) -> IFS:
    """2 to 6 maps of any turn and flip, drawn again until they overlap as `kind` says."""
    random = np.random.default_rng(seed)
    count = 2 + seed % 5
    while True:
        scalings = random.uniform(0.15, min(1.25 / count**0.5, 0.8), count)
        dimension = random.uniform(1.0, 1.8)
        scalings /= np.sum(scalings**dimension) ** (1 / dimension)
        if scalings.max() > 0.85:
            continue
        maps = [_random_map(scaling, kind == "affine", random) for scaling in scalings]
        if max(w.contractivity for w in maps) < 0.9:
            system = IFS(maps, scalings**dimension)
            if OVERLAPS[kind][0] <= _overlap(system) <= OVERLAPS[kind][1]:
                return system


def _random_map(scaling: float, is_affine: bool, random: np.random.Generator) -> AffineMap:
    def turn() -> complex:
        return np.exp(2j * np.pi * random.random())

    matrix = similitude(scaling * turn(), 0j, flip=random.random() < 0.5).matrix
    if is_affine:
        stretch = random.uniform(1, 2.5) ** 0.5
        matrix = matrix @ np.diag([stretch, 1 / stretch]) @ similitude(turn(), 0j).matrix
    return AffineMap(matrix, random.uniform(0, 1, 2))


def _overlap(system: IFS) -> float:
    """The share of the attractor's cells, of 128 a side, that more than one copy takes up."""
    points = system.seeds()[:1]
    while len(points) < 3000:
        points = system.apply(points)
    copies = np.split(framed(system.apply(points)), len(system))
    cells = np.concatenate([np.unique((copy * 128).astype(int) @ [1, 128]) for copy in copies])
    return float(np.mean(np.unique(cells, return_counts=True)[1] > 1))

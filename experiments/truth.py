"""Known barycenters and distances, from NumPy, SciPy and POT alone."""
from collections.abc import Callable
from pathlib import Path

import numpy as np
import ot
from PIL import Image
from scipy import optimize, sparse
from scipy.cluster.vq import kmeans2

Array = np.ndarray


def power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-300) ** exponent) @ vectors.T


def monge(source: Array, target: Array) -> Array:
    """The optimal linear map between two covariances."""
    return np.linalg.solve(power(source, 0.5), power(power(source, 0.5) @ target @ power(source, 0.5), 0.5)) @ power(source, -0.5)


def bures(a: Array, b: Array) -> float:
    stretch = monge(a, b) - np.eye(len(a))
    return float(np.sqrt(abs(np.trace(stretch @ a @ stretch.T))))


def bures_descent(covariances: list[Array], steps: int = 60) -> list[Array]:
    """The iterates of Bures-Wasserstein gradient descent towards the equal-weight barycenter."""
    path = [np.eye(len(covariances[0]))]
    for _ in range(steps):
        mean_map = np.mean([monge(path[-1], target) for target in covariances], axis=0)
        path.append(mean_map @ path[-1] @ mean_map.T)
    return path


def random_covariance(rng: np.random.Generator, dim: int, low: float = 0.3, high: float = 3.0) -> Array:
    axes = np.linalg.svd(rng.normal(size=(dim, dim)))[0]
    matrix = (axes * np.exp(rng.uniform(np.log(low), np.log(high), dim))) @ axes.T
    return (matrix + matrix.T) / 2


def stretched_copies(draw: Callable[[int], Array], rng: np.random.Generator, count: int) -> tuple[list[Array], Array]:
    """Four inputs and their barycenter: symmetric maps that average to the identity leave it fixed."""
    centre = draw(100_000)
    maps = [random_covariance(rng, centre.shape[1], 0.5, 2.0) for _ in range(4)]
    balance = power(np.mean(maps, axis=0), -0.5)
    return [draw(count) @ (balance @ stretch @ balance) for stretch in maps], centre


def swiss_roll(rng: np.random.Generator, count: int) -> Array:
    """The roll of scikit-learn seen end on, with noise 0.8, scaled by 1 / 7.5."""
    turn = rng.uniform(1.5 * np.pi, 4.5 * np.pi, count)
    spiral = turn * np.exp(1j * turn)
    return rng.normal(np.column_stack([spiral.real, spiral.imag]), 0.8) / 7.5


def sliced(a: Array, b: Array) -> float:
    """Sliced W2 over 200 directions."""
    turns = np.random.default_rng(1).normal(size=(200, a.shape[1]))
    grid = np.linspace(0, 1, 4001)[1::2]
    gaps = [np.quantile(np.sort(a @ u), grid) - np.quantile(np.sort(b @ u), grid) for u in turns / np.linalg.norm(turns, axis=1)[:, None]]
    return float(np.sqrt(np.mean(np.square(gaps))))


def quantise(points: Array, cells: int) -> tuple[Array, Array]:
    distinct = np.random.default_rng(1).permutation(np.unique(points[:: 1 + len(points) // (8 * cells)], axis=0))
    centres, labels = kmeans2(points, distinct[:cells], iter=4, minit="matrix", missing="warn")
    masses = np.bincount(labels, minlength=len(centres)) / len(points)
    return centres[masses > 0], masses[masses > 0]


def w2(a: Array, b: Array) -> float:
    """Exact W2 between 1,500-centre k-means summaries."""
    (x, p), (y, q) = quantise(a, 1500), quantise(b, 1500)
    return float(ot.emd2(p, q, ot.dist(x, y), numItermax=10**7) ** 0.5)


def colours(photo: Path, count: int, seed: int = 0) -> Array:
    pixels = np.asarray(Image.open(photo).convert("RGB")).reshape(-1, 3)
    return np.random.default_rng(seed).choice(pixels, count) / 255


def noise_and_detail(original: Array, recoloured: Array) -> tuple[float, float]:
    """From differences between side-by-side pixels: the gain in those that were within 3 levels,
    and the correlation of the luma's."""
    old, new = (np.subtract(image[:, 1:], image[:, :-1], dtype=float).reshape(-1, 3) for image in (original, recoloured))
    smooth, luma = (np.abs(old) < 4).all(1), [0.299, 0.587, 0.114]
    return float(np.linalg.norm(new[smooth]) / np.linalg.norm(old[smooth])), float(np.corrcoef(old @ luma, new @ luma)[0, 1])


def midpoint(a: Array, b: Array) -> Array:
    """100,000 points halfway along the exact plan between 4,000-centre summaries."""
    (x, p), (y, q) = quantise(a, 4000), quantise(b, 4000)
    plan = sparse.coo_array(ot.emd(p, q, ot.dist(x, y), numItermax=10**8))
    arcs = np.random.default_rng(1).permutation(np.searchsorted(np.cumsum(plan.data), (np.arange(100_000) + 0.5) / 100_000))
    return (x[plan.row[arcs]] + y[plan.col[arcs]]) / 2


def linear_program(histograms: Array, cost: Array) -> Array:
    """The exact barycenter of histograms (n, cells) on their own grid."""
    cells, plans = len(cost), []
    # A barycenter lies within the inputs' convex hull, so cells far from all of them are left out.
    near = np.flatnonzero(cost[:, histograms.sum(0) > 0].min(1) <= 4.01 * np.unique(cost)[1])
    rows, totals = [], []
    for index, histogram in enumerate(histograms):
        used = np.flatnonzero(histogram)
        plans.append(cost[np.ix_(near, used)].ravel())
        leaving = sparse.kron(sparse.eye(len(near)), np.ones((1, len(used))))
        arriving = sparse.kron(np.ones((1, len(near))), sparse.eye(len(used)))
        for block, link in ((leaving, -sparse.eye(len(near))), (arriving, None)):
            rows.append([block if other == index else None for other in range(len(histograms))] + [link])
        totals += [np.zeros(len(near)), histogram[used]]
    objective = np.concatenate(plans + [np.zeros(len(near))])
    solved = optimize.linprog(objective / cost.max() * 1e3, A_eq=sparse.bmat(rows), b_eq=1e3 * np.concatenate(totals), method="highs-ipm")
    barycenter = np.zeros(cells)
    barycenter[near] = solved.x[-len(near):].clip(0)
    return barycenter / barycenter.sum()

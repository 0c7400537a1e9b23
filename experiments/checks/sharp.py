"""Sharp shapes whose barycenter is known, beside POT's convolutional and debiased barycenters."""

import time
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import ot
from _shared import Array, enter, frbary, measured
from PIL import Image, ImageDraw, ImageFont

# Each with its regularisation and its most steps. Below 1e-3 the kernel underflows.
SINKHORN = {
    "POT, convolutional": (ot.bregman.convolutional_barycenter2d, 2e-3, 500),
    "POT, debiased": (ot.bregman.convolutional_barycenter2d_debiased, 4e-3, 1000),
}


class Problem(NamedTuple):
    """Inputs of equal weight on the unit cube."""

    inputs: list[Array]
    truth: Array


def shell(radii: Array, centre: float, side: int, dim: int) -> Array:
    """The round density whose radius has these evenly spaced quantiles."""
    parts = 4 if side <= 256 and dim == 2 else 2
    ticks = (np.arange(side * parts) + 0.5) / (side * parts) - centre
    distance = np.sqrt(sum(axis**2 for axis in np.meshgrid(*[ticks] * dim, sparse=True)))
    counts, edges = np.histogram(radii, 4096, (0, 1))
    density = counts / np.diff(edges**dim)
    fine = density[np.minimum(distance * 4096, 4095).astype(int)]
    masses: Array = fine.reshape([side, parts] * dim).sum(tuple(range(1, 2 * dim, 2)))
    return masses / float(masses.sum())


def rings(side: int, dim: int) -> Problem:
    """A ball, a shell, and both together. The barycenter has the mean of their radii."""
    levels = (np.arange(2_000_000) + 0.5) / 2_000_000

    def band(inner: float, outer: float, shares: Array) -> Array:
        return np.power(inner**dim + shares * (outer**dim - inner**dim), 1 / dim)

    both = np.r_[band(0, 0.15, levels[1::2]), band(0.33, 0.37, levels[1::2])]
    radii = [band(0, 0.25, levels), band(0.28, 0.4, levels), both]
    centres = (0.42, 0.5, 0.58)
    inputs = [shell(own, centre, side, dim) for own, centre in zip(radii, centres, strict=True)]
    return Problem(inputs, shell(np.mean(radii, axis=0), 0.5, side, dim))


def word() -> Problem:
    """Two copies of a word, one higher and one lower."""
    page = Image.new("L", (256, 256))
    ImageDraw.Draw(page).text((128, 128), "barycenter", 255, ImageFont.load_default(46), "mm")
    truth = np.asarray(page) / np.asarray(page, float).sum()
    return Problem([np.roll(truth, rows, 0) for rows in (-12, 12)], truth)


def misplaced(found: Array, truth: Array) -> float:
    return float(50 * np.abs(found / found.sum() - truth).sum())


def ours(problem: Problem, method: str) -> tuple[Array, str]:
    config = f"method = '{method}'\noutput.dir = 'out'\n"
    for number, masses in enumerate(problem.inputs):
        np.save(f"{number}.npy", masses)
        config += f"[[input]]\npath = '{number}.npy'\nkind = 'density'\n"
    Path("job.toml").write_text(config)
    seconds, megabytes = measured("train", "job.toml")
    extent = "--extent=" + ",".join(["0,1"] * problem.truth.ndim)
    side = len(problem.truth)
    frbary("density", "out/barycenter.safetensors", "--grid", side, extent, "-o", "log.npy")
    return np.exp(np.load("log.npy")), f"{seconds:.1f} s, {megabytes:.0f} MB"


def theirs(problem: Problem, way: str) -> tuple[Array, str]:
    solve, regularisation, steps = SINKHORN[way]
    began = time.perf_counter()
    found = solve(np.array(problem.inputs), regularisation, numItermax=steps, warn=False)
    return found, f"{time.perf_counter() - began:.1f} s"


def compare(name: str, problem: Problem) -> dict[str, Array]:
    results = {method: ours(problem, method) for method in ("grid", "neural")}
    if problem.truth.shape == (256, 256):
        results |= {way: theirs(problem, way) for way in SINKHORN}
    for way, (found, cost) in results.items():
        print(f"{name}, {way}: {misplaced(found, problem.truth):.1f}% in {cost}", flush=True)
    return {"truth": problem.truth} | {way: found for way, (found, _) in results.items()}


if __name__ == "__main__":
    enter("sharp")
    rows = [compare("rings, 256", rings(256, 2)), compare("word", word())]
    figure, panels = plt.subplots(2, len(rows[0]), figsize=(13, 5.6), layout="constrained")
    for row, pictures in zip(panels, rows, strict=True):
        for panel, (title, masses) in zip(row, pictures.items(), strict=True):
            panel.imshow(masses / masses.sum(), "Blues", vmin=0, vmax=pictures["truth"].max())
            panel.set(title=title, xticks=[], yticks=[])
    figure.savefig("sharp.jpg", dpi=110, pil_kwargs={"quality": 90})
    compare("rings, 1,024", rings(1024, 2))
    compare("shells, 96 cubed", rings(96, 3))

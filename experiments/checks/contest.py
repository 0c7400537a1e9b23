"""The chosen maps on random problems with known answers. Takes other BINARIES to run beside."""

import json
import os
import resource
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from _shared import Array, call, enter
from scipy.special import softmax
from scipy.stats import ortho_group

PROBLEMS = range(100)
NEW_ROWS = 1500
Field = Callable[[Array], Array]


@dataclass
class Problem:
    name: str
    inputs: list[Array]
    # New rows of the first input, and where they belong.
    new: Array
    truth: Array


def shape(kind: str, count: int, dim: int, rng: np.random.Generator) -> Array:
    z = rng.normal(size=(count, dim))
    if kind == "cube":
        z = rng.uniform(-1.7, 1.7, z.shape)
    elif kind == "skewed":
        z = 1.5 * np.exp(0.5 * z) - 1.7
    elif kind == "curved":
        z[:, 1::2] = 0.6 * (z[:, : dim - 1 : 2] ** 2 - 1) + 0.3 * z[:, 1::2]
    elif kind == "lumpy":
        centres = rng.normal(size=(4, dim)) * max(0.9, 1.5 / dim**0.25)
        z = centres[rng.integers(4, size=count)] + 0.5 * z
    return z @ ortho_group.rvs(dim, random_state=rng) if rng.random() < 0.6 else z


def gradient(kind: str, dim: int, rng: np.random.Generator) -> Field:
    """That of a potential whose curvature is from 0 to 1."""
    turn = np.eye(dim) if kind == "columns" else ortho_group.rvs(dim, random_state=rng)
    slopes, offsets = rng.uniform(0, 1, dim), rng.uniform(-0.8, 0.8, dim)

    def field(x: Array) -> Array:
        u = x @ turn.T
        if kind == "linear":
            u = u * slopes
        elif kind == "radial":
            u = (u - offsets) / np.sqrt(1 + ((u - offsets) ** 2).sum(1, keepdims=True) * 3 / dim)
        else:
            u = np.tanh(2 * (u - offsets)) / 2
        return np.asarray(u @ turn)

    return field


def problem(number: int) -> Problem:
    rng = np.random.default_rng(number)
    dim = int(rng.choice([2, 2, 2, 3, 3, 4, 6, 8, 12]))
    rows = int(rng.choice([300, 1000, 1000, 3000, 3000, 8000]))
    warp = ["linear", "columns", "ridges", "radial", "shifts", "split", "bend"][number % 7]
    base = str(rng.choice(["normal", "cube", "skewed", "curved", "lumpy"]))
    count = 2 if warp in ("split", "bend") else int(rng.choice([2, 2, 3, 4]))
    x = shape(base, count * rows + NEW_ROWS, dim, rng)
    if warp == "shifts":
        centres = rng.normal(size=(5, dim))
        centres *= 12 / (np.linalg.norm(centres[:, None] - centres, axis=2) + 99 * np.eye(5)).min()
        owners = rng.choice(5, len(x), p=rng.dirichlet(np.full(5, 8)))
        x = x + centres[owners]
        moves = rng.normal(size=(count, 5, dim))[:, owners] * 1.5 / dim**0.5
    elif warp in ("split", "bend"):
        # Half of the gradient of a soft maximum of planes, which jumps if that is hard.
        ways = rng.normal(size=(3, dim)) * 2.5 / dim**0.5
        half = softmax(x @ ways.T * (50 if warp == "split" else 1.5), 1) @ ways
        x, moves = x + half, np.array([-half, half])
    else:
        moves = 0.9 * np.array([gradient(warp, dim, rng)(x) for _ in range(count)])
        moves *= count / (count - 1)
    images = x + moves - moves.mean(0)
    inputs = [images[n, n * rows : (n + 1) * rows] for n in range(count)]
    name = f"{warp} of {base}, {count} x {rows} x {dim}"
    return Problem(name, inputs, images[0, -NEW_ROWS:], x[-NEW_ROWS:])


def error(found: Array, truth: Array) -> float:
    """L2-UVP, in percent."""
    return float(100 * ((found - truth) ** 2).sum(1).mean() / truth.var(0).sum())


def solve(binary: str, own: Problem) -> tuple[float, float, str]:
    """The error, the CPU-seconds and the kind."""
    files = [f"{n}.npy" for n in range(len(own.inputs))]
    for name, rows in zip([*files, "new.npy"], [*own.inputs, own.new], strict=True):
        np.save(name, rows)
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    call(binary, "average", *files, "--maps-only", "-o", "out")
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began
    model = "out/barycenter.safetensors"
    call(binary, "map", "new.npy", "--to", model, "--as", files[0], "-o", "moved.npy")
    kind = json.loads(Path("out/metrics.json").read_text())["maps"][0]["kind"]
    return error(np.load("moved.npy"), own.truth), seconds, kind


if __name__ == "__main__":
    binaries = [str(Path(name).resolve()) for name in (os.environ["FRBARY"], *sys.argv[1:])]
    enter("contest")
    table = []
    for number in PROBLEMS:
        own = problem(number)
        table.append([solve(binary, own) for binary in binaries])
        print(own.name, *(f"| {e:.2f}% {s:.1f} s {kind}" for e, s, kind in table[-1]), flush=True)
    for binary, results in zip(binaries, zip(*table, strict=True), strict=True):
        errors, seconds, kinds = zip(*results, strict=True)
        print(f"{binary}: geometric mean {np.exp(np.log(errors).mean()):.3f}%,", end=" ")
        print(f"mean {np.mean(errors):.2f}%, {sum(seconds):.0f} CPU-seconds, {Counter(kinds)}")

"""Ten sets of weights in one call beside ten calls, and `quantise` beside POT's free support."""

import sys
import time
from collections.abc import Callable
from typing import Any

import frbary_nn as fb
import numpy as np
import ot
from _shared import Array, roll, sliced

RNG = np.random.default_rng(0)
Change = Callable[[Array], Array]


def same(x: Array) -> Array:
    return x


def bent(x: Array) -> Array:
    """The gradient of a convex function, so it is the optimal map."""
    ridge = np.tanh(3 * x.sum(1, keepdims=True))
    moved: Array = x * np.linspace(0.5, 1.2, x.shape[1]) + 0.4 * ridge
    return moved


def stretch(shear: float, gain: float) -> Change:
    return lambda x: x @ np.array([[gain, shear], [shear, 1 / gain]])


def picture(points: Array) -> fb.Histogram:
    extent = [(-3, 3)] * 2
    return fb.Histogram(np.histogramdd(points, 96, extent)[0], extent)


def compare(
    name: str, draw: Callable[[int], Array], changes: list[Change], bins: bool = False, **keys: Any
) -> None:
    """The inputs are `changes` of one distribution, and the truth is their weighted mean."""
    inputs: list[Any] = [
        picture(change(draw(10**6))) if bins else change(draw(5000)) for change in changes
    ]
    steps = np.linspace(0.05, 0.95, 10)
    sets = np.column_stack([1 - steps, steps])
    if len(changes) > 2:
        sets = RNG.dirichlet(np.ones(len(changes)), 10)
    base = draw(50_000)
    truths = [np.tensordot(own, [change(base) for change in changes], 1) for own in sets]

    ways: dict[str, Callable[[], list[fb.Model]]] = {
        "ten calls": lambda: [fb.barycenter(inputs, own, **keys) for own in sets],
        "one call": lambda: fb.barycenters(inputs, sets, **keys),
    }
    for way, job in ways.items():
        began = time.perf_counter()
        models = job()
        seconds = time.perf_counter() - began
        pairs = list(zip(models, truths, strict=True))
        error = np.mean([sliced(model.sample(50_000), truth) for model, truth in pairs])
        logs = np.concatenate([model.log_density(truth[:5000]) for model, truth in pairs])
        print(
            f"{name}, {way}: {seconds:.1f} s, sliced W2 {error:.4f}, "
            f"log-likelihood {logs[np.isfinite(logs)].mean():.3f}, "
            f"{sum(model.converged for model in models)} converged",
            flush=True,
        )


def quantise() -> None:
    inputs = [roll(RNG, 2000), bent(roll(RNG, 2000))]
    least = ot.emd2([], [], ot.dist(*inputs), numItermax=10**7) / 4
    model = fb.barycenter(inputs)
    for count in (20, 200):
        even = ot.unif(count)
        start = model.sample(count)
        ways = {
            "samples": (start, even),
            "quantise": model.quantise(count),
            "POT": (ot.lp.free_support_barycenter(inputs, [ot.unif(2000)] * 2, start), even),
        }
        for way, (points, masses) in ways.items():
            costs = [ot.emd2(masses, [], ot.dist(points, x), numItermax=10**7) for x in inputs]
            print(f"{count} points, {way}: {np.mean(costs) - least:.4f} above the least objective")


def rolls(count: int) -> Array:
    return roll(RNG, count)


CASES: dict[str, Callable[[], None]] = {
    "line": lambda: compare("line", lambda n: RNG.normal(size=(n, 1)), [same, bent]),
    "square": lambda: compare("square", lambda n: RNG.uniform(0, 2, (n, 2)), [same, np.square]),
    "roll": lambda: compare("roll", rolls, [same, bent]),
    "three": lambda: compare("three", rolls, [same, stretch(0.2, 1), stretch(0.6, 1)]),
    "8d": lambda: compare("8D", lambda n: RNG.uniform(0, 2, (n, 8)), [same, np.square]),
    "grid": lambda: compare("grid", rolls, [same, bent], method="grid"),
    "pictures": lambda: compare("pictures", rolls, [same, bent], True),
    "picture-grid": lambda: compare("pictures, grid", rolls, [same, bent], True, method="grid"),
    "quantise": quantise,
}

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        CASES[case]()

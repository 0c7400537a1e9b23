"""The Python package beside POT and color-matcher, in one process."""

import time
from collections.abc import Callable
from functools import partial

import frbary_nn as fb
import numpy as np
import ot
from _shared import PHOTOS, Array, read, roll, sliced
from color_matcher import ColorMatcher


def timed(name: str, job: Callable[[], Array], error: Callable[[Array], float]) -> None:
    began = time.perf_counter()
    result = job()
    seconds = time.perf_counter() - began
    print(f"{name}: {seconds:.2f} s, sliced W2 {error(result):.4f}", flush=True)


def barycenters() -> None:
    """Symmetric stretches that average to the identity, so the roll itself is the barycenter."""
    rng = np.random.default_rng(0)
    bends = [np.array([[0.4, 0.2], [0.2, -0.1]]), np.array([[-0.1, 0.3], [0.3, 0.4]])]
    inputs = [roll(rng, 10_000) @ (np.eye(2) + sign * bend) for bend in bends for sign in (-1, 1)]
    error = partial(sliced, roll(rng, 100_000))

    def pot(rows: int, points: int) -> Array:
        found: Array = ot.solve_bary_sample([cloud[:rows] for cloud in inputs], points).X
        return found

    timed("barycenter and 100,000 samples", lambda: fb.barycenter(inputs).sample(100_000), error)
    timed("POT, 1,000 points from 1,000 rows", partial(pot, 1000, 1000), error)
    timed("POT, 2,000 points from 2,000 rows", partial(pot, 2000, 2000), error)


def photos() -> None:
    source, target = (read(photo) for photo in PHOTOS)

    def colours(image: Array) -> Array:
        picked: Array = np.random.default_rng(0).choice(image.reshape(-1, 3), 100_000)
        levels: Array = np.clip(picked, 0, 255) / 255
        return levels

    def error(result: Array) -> float:
        return sliced(colours(result), colours(target))

    timed("transfer", partial(fb.transfer, source, target), error)
    timed("transfer, smoothness 0", partial(fb.transfer, source, target, smoothness=0), error)
    for method in ("mkl", "hm-mkl-hm"):
        job = partial(ColorMatcher().transfer, source, target, method)
        timed(f"color-matcher {method}", job, error)


if __name__ == "__main__":
    barycenters()
    photos()

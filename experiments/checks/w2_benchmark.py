"""The Wasserstein-2 benchmark of Korotin et al. Takes its WEIGHTS, and perhaps a preset.

WEIGHTS is a file such as `16.npz`, or a folder with one for each dimension. It holds the `centres`
and `shapes` of the first input's Gaussians, and the PyTorch weights of two convex networks, whose
names start with `1.` and `2.`. The sum of their gradients is the optimal map to the second input.
"""

import json
import sys
from pathlib import Path

import numpy as np
from _shared import Array, enter, frbary, measured

ROWS = 100_000
PROBES = 20_000
# The multiple of |x|^2 / 2 that makes each network strongly convex.
CONVEXITY = 0.01


def draw(weights: dict[str, Array], count: int, rng: np.random.Generator) -> Array:
    centres, shapes = weights["centres"], weights["shapes"]
    counts = rng.multinomial(count, np.full(len(centres), 1 / len(centres)))
    parts = [
        rng.normal(size=(n, len(centre))) @ shape.T + centre
        for n, centre, shape in zip(counts, centres, shapes, strict=True)
    ]
    return rng.permutation(np.concatenate(parts))


def network_gradient(weights: dict[str, Array], prefix: str, x: Array) -> Array:
    """Each layer adds a quadratic of `x`. All but the first end in a CELU."""
    layers: list[tuple[Array, Array, Array, Array | None, Array]] = []
    hidden = np.empty(0)
    while f"{prefix}.quadratic_layers.{len(layers)}.bias" in weights:
        name = f"{prefix}.quadratic_layers.{len(layers)}"
        factor, linear = weights[f"{name}.quadratic_decomposed"][:, 0], weights[f"{name}.weight"]
        projected = x @ factor
        total = projected**2 + x @ linear.T + weights[f"{name}.bias"]
        below = weights.get(f"{prefix}.convex_layers.{len(layers) - 1}.weight")
        if below is None:
            hidden, slope = total, np.ones_like(total)
        else:
            total += hidden @ below.T
            slope = np.exp(total.clip(max=0))
            hidden = total.clip(min=0) + slope - 1
        layers.append((factor, linear, projected, below, slope))

    gradient: Array = CONVEXITY * x
    upstream = weights[f"{prefix}.final_layer.weight"]
    for factor, linear, projected, below, slope in reversed(layers):
        upstream = upstream * slope
        gradient = gradient + (2 * upstream * projected) @ factor.T + upstream @ linear
        if below is not None:
            upstream = upstream @ below
    return gradient


def optimal_map(weights: dict[str, Array], x: Array) -> Array:
    return network_gradient(weights, "1", x) + network_gradient(weights, "2", x)


def measure(path: Path, preset: str) -> None:
    weights = dict(np.load(path))
    rng = np.random.default_rng(0)
    target = optimal_map(weights, draw(weights, ROWS, rng))
    centre, scale = target.mean(0), np.sqrt(target.var(0).mean())
    probes = draw(weights, PROBES, rng)
    np.save("source.npy", draw(weights, ROWS, rng))
    np.save("target.npy", (target - centre) / scale)
    np.save("probes.npy", probes)

    flags = ["--maps-only", "--preset", preset, "-o", "out"]
    seconds, megabytes = measured("average", "source.npy", "target.npy", *flags)

    model = "out/barycenter.safetensors"
    frbary("map", "probes.npy", "--to", model, "--as", "source.npy", "-o", "halfway.npy")
    found = 2 * np.load("halfway.npy") - probes
    truth = (optimal_map(weights, probes) - centre) / scale
    error = 100 * np.square(found - truth).sum(1).mean() / truth.var(0).sum()
    kind = json.loads(Path("out/metrics.json").read_text())["maps"][0]["kind"]
    cost = f"{seconds:.0f} s, {megabytes:.0f} MB"
    print(f"{path.stem} dimensions: L2-UVP {error:.2f}%, {kind} maps, {cost}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    given = Path(sys.argv[1]).resolve()
    paths = sorted(given.glob("*.npz"), key=lambda path: int(path.stem)) or [given]
    enter("w2-benchmark")
    for path in paths:
        measure(path, sys.argv[2] if len(sys.argv) == 3 else "default")

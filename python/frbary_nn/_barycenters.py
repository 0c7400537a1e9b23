"""Finding barycenters, and distances."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import (
    Backend,
    Method,
    Preset,
    Progress,
    blame,
    config,
    floats,
    is_flex,
    reporter,
    shares,
    warn,
)
from ._measures import Input, column_names, measure, mistaken_histograms
from ._model import Model

Inputs: TypeAlias = Iterable[Input] | Mapping[Any, Input]


def shared_columns(inputs: Iterable[Input]) -> list[str]:
    """The first names that any has. A frame can be put in a model's order, but not the reverse."""
    models_first = sorted(inputs, key=lambda data: not isinstance(data, Model))
    return next(filter(None, map(column_names, models_first)), [])


def listed(inputs: Inputs, argument: str) -> list[tuple[Any, Input]]:
    """Each of the `inputs` with its key or its position."""
    is_one_table = hasattr(inputs, "columns") or getattr(inputs, "ndim", 3) < 3
    holds_objects = getattr(inputs, "ndim", 0) == 1 and getattr(inputs, "dtype", None) == "O"
    if (is_one_table and not holds_objects) or not isinstance(inputs, Iterable):
        raise TypeError(
            f"{argument}: a list of distributions is needed, such as [a, b], "
            "or [fb.Histogram(column) for column in A.T] for a matrix of histograms"
        )
    named = list(inputs.items() if isinstance(inputs, Mapping) else enumerate(inputs))
    if not named:
        raise ValueError(f"{argument}: there are none")
    return named


def _problem(inputs: Inputs, weights: ArrayLike | None) -> _native.Problem:
    named = listed(inputs, "inputs")
    with blame("inputs"):
        columns = shared_columns(data for _, data in named)
    weighted = []
    for (key, data), weight in zip(named, shares(weights, len(named)), strict=True):
        with blame(f"inputs[{key!r}]"):
            name = str(key) if isinstance(inputs, Mapping) else f"inputs[{key}]"
            weighted.append((name, weight, measure(data, columns)))
    warn(mistaken_histograms([data for _, data in named]))
    return _native.Problem(weighted, columns, False)


def barycenter(
    inputs: Inputs,
    weights: ArrayLike | None = None,
    *,
    method: Method = "neural",
    preset: Preset = "default",
    standardise: bool = False,
    maps_only: bool = False,
    keep_shares: bool = False,
    backend: Backend = "cpu",
    seed: int = 0,
    progress: Progress = False,
    **settings: float | str,
) -> Model:
    """Learns the Wasserstein barycenter of `inputs`.

    Args:
        inputs: Arrays of shape `(n, d)` or `(n,)`, data frames, `Weighted` points, `Histogram`s,
            `Gaussian`s and `Model`s, in any mix. A mapping names them. Columns are matched by name.
        weights: One for each input. They are normalised, and equal by default.
        method: `"neural"`, `"grid"` (up to 3 dimensions) or `"gaussian"` (moments only).
        preset: How much work to do.
        standardise: Gives columns in different units an equal say. Results keep their units.
        maps_only: Fits the inputs' maps and skips the density, so the model cannot be sampled.
        keep_shares: Aligns like with like, and lets each input keep its share of each cluster.
        backend: `"flex"` trains the network through Burn. The default's own loops are quicker.
        seed: The same seed gives the command line's model.
        progress: True for a line on standard error, or a function of `(stage, done, total)`.
        **settings: Any key of the config's `[solver]` table, such as `iterations=200`.

    Warns:
        FrbaryWarning: If the model fails its check, or some columns hardly count.
    """
    keys = config(
        seed,
        method=method,
        preset=preset,
        standardise=bool(standardise),
        maps_only=bool(maps_only),
        keep_shares=bool(keep_shares),
        solver=settings,
    )
    native, messages = _problem(inputs, weights).solve(keys, is_flex(backend), reporter(progress))
    warn(messages)
    return Model(native)


def barycenters(
    inputs: Inputs,
    weights: ArrayLike,
    *,
    method: Method = "neural",
    preset: Preset = "default",
    standardise: bool = False,
    backend: Backend = "cpu",
    seed: int = 0,
    progress: Progress = False,
    **settings: float | str,
) -> list[Model]:
    """A barycenter of `inputs` for each row of `weights`, such as the steps of an interpolation.

    They share most of their work, so this is much quicker than a call of `barycenter` for each.
    The other arguments are that function's.
    """
    with blame("weights"):
        sets = floats(weights)
        if sets.ndim != 2 or len(sets) == 0:
            raise ValueError(f"the shape must be (sets, inputs), not {sets.shape}")
    checked = [shares(own, len(own)) for own in sets]
    keys = config(
        seed, method=method, preset=preset, standardise=bool(standardise), solver=settings
    )
    problem = _problem(inputs, np.mean([own / own.sum() for own in sets], axis=0))
    natives, messages = problem.solve_each(checked, keys, is_flex(backend), reporter(progress))
    warn(messages)
    return [Model(native) for native in natives]


def distance(a: Input, b: Input) -> float:
    """The 2-Wasserstein distance between any two inputs. POT's `emd2` gives its square.

    It is exact for two Gaussians, for points on a line, and for up to 10,000 points a side. A
    histogram's cells count as points at their centres. Anything larger, and a network, is taken as
    a sample, and the distance is estimated. Columns are matched by name if both sides have names.
    """
    with blame("a and b"):
        columns = shared_columns([a, b])
    measures = []
    for name, side in (("a", a), ("b", b)):
        with blame(name):
            measures.append(measure(side, columns))
    warn(mistaken_histograms([a, b]))
    return _native.distance(*measures)

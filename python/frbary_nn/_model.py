"""A barycenter, and what can be asked of it."""

import json
from collections.abc import Hashable
from os import PathLike
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import (
    Backend,
    Floats,
    Progress,
    blame,
    floats,
    fraction,
    is_flex,
    reporter,
    warn,
    whole,
)
from ._tables import label_texts, named_frame, replaced, rows

# In a call of fewer rows, the draws that split ties do not even out.
_FEW_DRAWS = 100


class _Labelling(TypedDict, total=False):
    # The labels' column, and a label for each row of each group.
    within: tuple[str, list[list[str]]]


class Training(_Labelling):
    """What a density is trained from, once it is asked for."""

    groups: list[tuple[str, float, Floats]]
    columns: list[str]
    config: str


def train(training: Training) -> tuple[_native.Model, list[str]]:
    """The model of some groups of rows, and its warnings."""
    inputs = [
        (name, weight, _native.Measure.cloud(points, None))
        for name, weight, points in training["groups"]
    ]
    problem = _native.Problem(inputs, training["columns"], True)
    if "within" in training:
        return problem.solve_within(training["config"], *training["within"])
    return problem.solve(training["config"], False, None)


class Model:
    """A barycenter. Get one from `barycenter` or `load`. It can be pickled."""

    # The small calls that have split ties.
    _small_calls = 0

    def __init__(self, native: _native.Model, training: Training | None = None) -> None:
        self._native = native
        self._training = training

    def __getstate__(self) -> bytes | tuple[bytes, Training]:
        stored = self._native.to_bytes()
        return stored if self._training is None else (stored, self._training)

    def __setstate__(self, state: bytes | tuple[bytes, Training]) -> None:
        stored, self._training = state if isinstance(state, tuple) else (state, None)
        self._native = _native.Model.from_bytes(stored)

    def _with_density(self) -> _native.Model:
        if self._training is not None:
            self._native, messages = train(self._training)
            self._training = None
            warn(messages)
        return self._native

    def _repr_html_(self) -> str:
        return self._native.card()

    def __repr__(self) -> str:
        facts = self.diagnostics
        verdict = "converged" if facts["converged"] else "NOT converged"
        if facts["too_few_rows"]:
            verdict = "too few rows to check"
        sizes = f"{facts['dimensions']} dimensions, {len(facts['inputs'])} inputs"
        kind = "maps only" if facts["maps_only"] else facts["method"]
        return f"<frbary_nn.Model: {kind}, {sizes}, {verdict}>"

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How it was made: `converged`, the `check` behind that, each of the `inputs` with its
        weight and distance, how their `maps` fared, the `settings`, and its `bounds`."""
        facts: dict[str, Any] = json.loads(self._native.describe())
        return facts

    @property
    def converged(self) -> bool:
        """Whether its samples and its maps passed their checks."""
        return bool(self.diagnostics["converged"])

    @property
    def columns(self) -> list[str]:
        """The coordinates' names, if the inputs had any."""
        return list(self.diagnostics["columns"])

    @property
    def mean(self) -> Floats:
        """Of shape `(d,)`: exact for a Gaussian or an even grid, and else from 16,384 samples."""
        return np.array(self._with_density().moments()[0])

    @property
    def covariance(self) -> Floats:
        """Of shape `(d, d)`, and found as the mean is."""
        return self._with_density().moments()[1]

    def _grid(self) -> tuple[Floats, list[list[float]], list[list[float]]]:
        grid = self._with_density().grid()
        if grid is None:
            raise AttributeError('only method="grid" gives cells; quantise(n) gives points')
        return grid

    @property
    def masses(self) -> Floats:
        """A grid's mass in each cell, with axis `k` for coordinate `k`. They sum to 1."""
        masses, _, axes = self._grid()
        return masses.reshape([len(axis) for axis in axes])

    @property
    def axes(self) -> list[Floats]:
        """For each coordinate, the middles of a grid's cells."""
        return [np.array(axis) for axis in self._grid()[2]]

    @property
    def edges(self) -> list[Floats]:
        """For each coordinate, where a grid's cells begin and end. They can be uneven."""
        return [np.array(axis) for axis in self._grid()[1]]

    def quantise(self, n: int, *, seed: int = 0) -> tuple[Floats, Floats]:
        """`n` points that stand for the barycenter, as `(n, d)`, and their masses, which sum to 1.

        They lie much nearer to it than `n` samples do, like POT's free support.
        """
        count, seed = whole("n", n), whole("seed", seed)
        native = self._with_density()
        with blame("n"):
            return native.quantise(count, seed)

    quantize = quantise

    def sample(self, n: int, *, seed: int = 0, backend: Backend = "cpu") -> Floats:
        """`n` points, as an `(n, d)` array. The same seed gives the same points."""
        return self._with_density().sample(whole("n", n), whole("seed", seed), is_flex(backend))

    def log_density(self, x: ArrayLike, *, backend: Backend = "cpu") -> Floats:
        """The natural log of the normalised density at each row: minus infinity out of bounds."""
        flex = is_flex(backend)
        native = self._with_density()
        with blame("x"):
            return native.log_density(rows(x, self.columns), flex)

    def quantile(self, levels: ArrayLike) -> Floats:
        """On a line, the exact barycenter's quantiles, in the shape of the `levels`."""
        with blame("levels"):
            own = floats(levels)
            return np.reshape(self._native.quantile(own.ravel().tolist()), own.shape)

    def cdf(self, x: ArrayLike) -> Floats:
        """On a line, the share of the exact barycenter's mass at or below each value of `x`."""
        with blame("x"):
            own = floats(x)
            return np.reshape(self._native.cdf(own.ravel().tolist()), own.shape)

    def _input(self, argument: str, key: Hashable) -> int:
        names = [own["name"] for own in self.diagnostics["inputs"]]
        if str(key) in names or not isinstance(key, int | np.integer):
            with blame(argument):
                return self._native.input_named(str(key))
        if whole(argument, key) >= len(names):
            raise ValueError(f"{argument}: there is no input {key}; the inputs are {names}")
        return int(key)

    def _shaped_as(self, x: Any, moved: Floats) -> Any:
        if (frame := named_frame(x)) is not None:
            return replaced(frame, self.columns or frame.columns, moved)
        return moved[:, 0] if np.ndim(x) == 1 else moved

    def _seed_of_ties(self, seed: int, count: int) -> int:
        """Another for each call of few rows, which would else all get the same draws."""
        if count >= _FEW_DRAWS:
            return seed
        self._small_calls += 1
        return (seed + self._small_calls - 1) % 2**64

    def map(
        self,
        x: Any,
        source: Hashable | None = None,
        *,
        target: Hashable | None = None,
        labels: ArrayLike | None = None,
        strength: float = 1.0,
        split_ties: bool = False,
        seed: int | None = None,
        progress: Progress = False,
    ) -> Any:
        """Moves each row of `x` to the barycenter, and on to the input `target` if one is named.

        `source` is the input whose stored map the rows go through: its key, or else its position.
        Without it a map is fitted to `x`, which must then be a fair sample of its distribution.
        An array keeps its shape, and a data frame its kind, its index and its other columns.

        A model that aligns within labels needs `labels`, one for each row.

        `strength` is how far along its way each row goes. Rows that share a value all go to its
        median destination, unless `split_ties` lets each draw its own, by the `seed`. With no seed
        that is 0, but each call of under 100 rows takes the next.
        """
        strength, chosen = fraction("strength", strength), whole("seed", seed or 0)
        number = None if source is None else self._input("source", source)
        onto = None if target is None else self._input("target", target)
        if labels is not None and number is None:
            raise ValueError("labels: they need a source")
        native = self._with_density() if source is None else self._native
        with blame("x"):
            points = rows(x, self.columns)
        with blame("labels"):
            texts = None if labels is None else label_texts(labels, len(points))
        if split_ties and seed is None:
            chosen = self._seed_of_ties(chosen, len(points))
        sources = None if number is None else [number] * len(points)
        options = strength, bool(split_ties), chosen
        with blame("x"):
            moved, messages = native.map(points, sources, texts, onto, options, reporter(progress))
        warn(messages)
        return self._shaped_as(x, moved)

    def map_to(self, points: Any, target: Hashable, *, labels: ArrayLike | None = None) -> Any:
        """Moves `points` of the barycenter to the input `target`, by the inverse of its map.

        Every destination of a tied value gives that value. Where the map sends many values to one,
        that gives their middle. The arguments and the result are as for `map`.
        """
        number = self._input("target", target)
        with blame("points"):
            own = rows(points, self.columns)
        with blame("labels"):
            texts = None if labels is None else label_texts(labels, len(own))
        with blame("points"):
            return self._shaped_as(points, self._native.map_to(own, number, texts))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the safetensors file that `load` and the command line read."""
        self._with_density().save(path)


def load(path: str | PathLike[str]) -> Model:
    """Reads a model that `Model.save` or the command line wrote."""
    return Model(_native.Model.load(path))

"""Training a barycenter, and using it."""

import json
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import (
    Backend,
    Floats,
    Method,
    Preset,
    Progress,
    blame,
    config,
    fraction,
    is_flex,
    reporter,
    shares,
    warn,
    whole,
)
from ._measures import Input, headings, measure, rows


class Model:
    """A barycenter. Get one from `barycenter` or `load`. It can be pickled."""

    def __init__(self, native: _native.Model) -> None:
        self._native = native

    def __getstate__(self) -> bytes:
        return self._native.to_bytes()

    def __setstate__(self, state: bytes) -> None:
        self._native = _native.Model.from_bytes(state)

    def __repr__(self) -> str:
        facts = self.diagnostics
        verdict = "converged" if facts["converged"] else "NOT converged"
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

    def sample(self, n: int, *, seed: int = 0, backend: Backend = "cpu") -> Floats:
        """`n` points, as an `(n, d)` array. The same seed gives the same points."""
        return self._native.sample(whole("n", n), whole("seed", seed), is_flex(backend))

    def log_density(self, x: ArrayLike, *, backend: Backend = "cpu") -> Floats:
        """The natural log of the normalised density at each row: minus infinity out of bounds."""
        flex = is_flex(backend)
        with blame("x"):
            return self._native.log_density(rows(x, self.columns), flex)

    def map(
        self,
        x: Any,
        source: int | str | None = None,
        *,
        strength: float = 1.0,
        split_ties: bool = False,
        seed: int = 0,
        progress: Progress = False,
    ) -> Any:
        """Moves each row of `x` to the barycenter.

        `source` is the input, by number or name, whose stored map the rows go through. Without
        it a map is fitted to `x`, which must then be a fair sample of its distribution.
        An array keeps its shape, and a data frame its index and its other columns.

        `strength` is how far along its way each row goes. Rows that share a value all go to its
        median destination, unless `split_ties` lets each draw its own, by the `seed`.
        """
        if isinstance(source, str):
            with blame("source"):
                source = self._native.input_named(source)
        elif source is not None and whole("source", source) >= len(self.diagnostics["inputs"]):
            raise ValueError(f"source: there is no input {source}")
        options = fraction("strength", strength), bool(split_ties), whole("seed", seed)
        with blame("x"):
            points = rows(x, self.columns)
            sources = None if source is None else [source] * len(points)
            moved, messages = self._native.map(points, sources, *options, reporter(progress))
        warn(messages)
        names = (self.columns or headings(x)) if headings(x) else []
        if names and hasattr(x, "assign"):
            frame = x.copy()
            frame[names] = moved
            return frame
        return moved[:, 0] if np.ndim(x) == 1 else moved

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the safetensors file that `load` and the command line read."""
        self._native.save(path)


def load(path: str | PathLike[str]) -> Model:
    """Reads a model that `Model.save` or the command line wrote."""
    return Model(_native.Model.load(path))


def barycenter(
    inputs: Iterable[Input] | Mapping[str, Input],
    weights: ArrayLike | None = None,
    *,
    method: Method = "neural",
    preset: Preset = "default",
    standardise: bool = False,
    maps_only: bool = False,
    backend: Backend = "cpu",
    seed: int = 0,
    progress: Progress = False,
    **settings: float | str,
) -> Model:
    """Learns the Wasserstein barycenter of `inputs`.

    Args:
        inputs: Arrays of shape `(n, d)` or `(n,)`, data frames, `Weighted` points, `Histogram`s
            and `Gaussian`s, in any mix. A mapping names them. Frames are matched by column name.
        weights: One for each input. They are normalised, and equal by default.
        method: `"neural"`, `"grid"` (up to 3 dimensions) or `"gaussian"` (moments only).
        preset: How much work to do.
        standardise: Gives columns in different units an equal say. Results keep their units.
        maps_only: Fits the inputs' maps and skips the density, so the model cannot be sampled.
        backend: `"flex"` trains the network through Burn. The default's own loops are quicker.
        seed: The same seed gives the command line's model.
        progress: True for a line on standard error, or a function of `(stage, done, total)`.
        **settings: Any key of the config's `[solver]` table, such as `iterations=200`.

    Warns:
        FrbaryWarning: If the model fails its check, or some columns hardly count.
    """
    is_one_table = hasattr(inputs, "columns") or getattr(inputs, "ndim", 3) < 3
    if is_one_table or not isinstance(inputs, Iterable):
        raise TypeError("inputs: a list of distributions is needed, such as [a, b]")
    named = list(inputs.items() if isinstance(inputs, Mapping) else enumerate(inputs))
    if not named:
        raise ValueError("inputs: there are none")

    columns = next(filter(None, (headings(data) for _, data in named)), [])
    weighted = []
    for (key, data), weight in zip(named, shares(weights, len(named)), strict=True):
        with blame(f"inputs[{key!r}]"):
            name = str(key) if isinstance(inputs, Mapping) else f"inputs[{key}]"
            weighted.append((name, weight, measure(data, columns)))

    keys = config(
        seed,
        method=method,
        preset=preset,
        standardise=bool(standardise),
        maps_only=bool(maps_only),
        solver=settings,
    )
    native, messages = _native.barycenter(
        weighted, columns, False, keys, is_flex(backend), reporter(progress)
    )
    warn(messages)
    return Model(native)

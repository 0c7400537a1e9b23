"""The kinds of input that can be averaged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Floats, floats
from ._model import Model
from ._tables import headings, rows

# The most cells or points that uneven bins are cut into.
_MOST_PARTS = 2**16


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points, as an array or a data frame, with a weight for each row."""

    points: ArrayLike
    weights: ArrayLike


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal distribution. In one dimension the mean and the variance may be numbers."""

    mean: ArrayLike
    covariance: ArrayLike


@dataclass(frozen=True, eq=False)
class Histogram:
    """A mass for each cell of a grid, with axis `k` for coordinate `k`.

    `extent` is a `(low, high)` for each axis. Or give the cells' `edges` along each axis, which can
    be uneven, as `numpy.histogram` and `histogramdd` return them. They may stand in the place of
    `extent` too. Without either, cells are square and the longest side runs from 0 to 1.
    """

    values: ArrayLike
    extent: ArrayLike | Sequence[ArrayLike] | None = None
    edges: ArrayLike | Sequence[ArrayLike] | None = None

    def _cells(self) -> tuple[Floats, list[Floats]]:
        """The masses, and the edges along each axis."""
        values = floats(self.values)
        if self.extent is not None and self.edges is not None:
            raise ValueError("a histogram takes an extent or edges, not both")
        given: Any = self.edges if self.extent is None else self.extent
        if given is None:
            given = [(0, side / max(*values.shape, 1)) for side in values.shape]
        if np.iterable(given) and all(np.ndim(own) == 0 for own in given):
            given = [given]
        axes = [floats(own) for own in given] if np.iterable(given) else []
        if len(axes) != values.ndim or any(
            own.shape not in ((2,), (side + 1,))
            for own, side in zip(axes, values.shape, strict=True)
        ):
            needs = "the extent needs a (low, high), or one more edge than there are cells,"
            raise ValueError(f"{needs} for each of {values.ndim} axes")
        if not all(np.isfinite(own).all() and (np.diff(own) > 0).all() for own in axes):
            raise ValueError("the extent or the edges must be finite, and rise along each axis")
        return values, [
            np.linspace(own[0], own[1], side + 1) if len(own) == 2 else own
            for own, side in zip(axes, values.shape, strict=True)
        ]


Input: TypeAlias = ArrayLike | Weighted | Gaussian | Histogram | Model


def column_names(data: Input) -> list[str]:
    """Those of a model, or of a data frame, weighted or not."""
    if isinstance(data, Model):
        return data.columns
    return headings(data.points if isinstance(data, Weighted) else data)


def mistaken_histograms(inputs: Sequence[object]) -> list[str]:
    """A warning if the bare arrays among the `inputs` all look like masses, as POT takes them."""
    arrays = [
        floats(data)  # type: ignore[arg-type]
        for data in inputs
        if hasattr(data, "__len__") and not headings(data)
    ]
    if arrays and all(x.size > 1 and x.min() >= 0 and abs(x.sum() - 1) < 1e-3 for x in arrays):
        return [
            "each array sums to 1, as a histogram does, but its values are read as samples; "
            "pass fb.Histogram(values) if they are the masses of bins"
        ]
    return []


def mesh(axes: Sequence[Floats]) -> Floats:
    """A row for each combination of the values along the `axes`, the last varying fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def _even_parts(edges: Floats, most: int) -> NDArray[np.intp] | None:
    """How many cells of one even grid each bin has, if at most so many in all make up the bins."""
    widths = np.diff(edges)
    for least in range(1, 13):
        parts = widths * (least / widths.min())
        is_even = np.allclose(parts, np.rint(parts), rtol=0, atol=1e-3)
        if is_even and parts.sum() <= max(most, len(widths) + 0.5):
            return np.asarray(np.rint(parts), np.intp)
    return None


def _binned(values: Floats, edges: list[Floats]) -> _native.Measure:
    """On an even grid if one fits the bins, and else as points that are spread over each."""
    if values.size == 0:
        raise ValueError("a histogram needs a cell")
    fitting = [_even_parts(own, round(_MOST_PARTS ** (1 / values.ndim))) for own in edges]
    parts = [own for own in fitting if own is not None]
    if len(parts) == values.ndim:
        for axis, own in enumerate(parts):
            values = np.repeat(values.swapaxes(axis, -1) / own, own, -1).swapaxes(axis, -1)
        lower, upper = ([float(own[end]) for own in edges] for end in (0, -1))
        return _native.Measure.histogram(values.ravel(), values.shape, lower, upper)

    each = max(int((_MOST_PARTS / values.size) ** (1 / values.ndim)), 1)
    places = (np.arange(each) + 0.5) / each
    axes = [(own[:-1, None] + np.diff(own)[:, None] * places).ravel() for own in edges]
    masses = np.kron(values, np.ones([each] * values.ndim))
    return _native.Measure.cloud(mesh(axes), floats(masses).ravel())


def measure(data: Input, columns: Sequence[str]) -> _native.Measure:
    """Any kind of input, as the library's."""
    if isinstance(data, Model):
        if data.columns not in ([], list(columns)):
            raise ValueError(f"its columns {data.columns} are not {list(columns)}")
        return data._with_density().to_measure()
    if isinstance(data, Gaussian):
        mean = floats(data.mean).ravel().tolist()
        return _native.Measure.gaussian(mean, floats(data.covariance).ravel())
    if isinstance(data, Histogram):
        return _binned(*data._cells())

    extra = [column for column in column_names(data) if column not in columns]
    if extra:
        raise ValueError(f"its columns {extra} are not among {list(columns)}")
    if not isinstance(data, Weighted):
        return _native.Measure.cloud(rows(data, columns), None)
    return _native.Measure.cloud(rows(data.points, columns), floats(data.weights).ravel())

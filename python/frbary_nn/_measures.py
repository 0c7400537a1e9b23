"""The kinds of input that can be averaged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import floats
from ._tables import headings, rows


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
    """A mass for each cell of a regular grid, with axis `k` for coordinate `k`.

    `extent` is a `(low, high)` for each axis. Without it, cells are square and the longest side
    runs from 0 to 1.
    """

    values: ArrayLike
    extent: ArrayLike | None = None


Input: TypeAlias = ArrayLike | Weighted | Gaussian | Histogram


def column_names(data: Input) -> list[str]:
    """Those of a data frame, weighted or not."""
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


def measure(data: Input, columns: Sequence[str]) -> _native.Measure:
    """Any kind of input, as the library's."""
    if isinstance(data, Gaussian):
        mean = floats(data.mean).ravel().tolist()
        return _native.Measure.gaussian(mean, floats(data.covariance).ravel())
    if isinstance(data, Histogram):
        values = floats(data.values)
        unit = [(0, side / max(*values.shape, 1)) for side in values.shape]
        extent = np.atleast_2d(floats(unit if data.extent is None else data.extent))
        if extent.shape != (values.ndim, 2):
            raise ValueError(f"the extent needs a (low, high) for each of {values.ndim} axes")
        lower, upper = extent.T.tolist()
        return _native.Measure.histogram(values.ravel(), values.shape, lower, upper)

    extra = [column for column in column_names(data) if column not in columns]
    if extra:
        raise ValueError(f"its columns {extra} are not among {list(columns)}")
    if not isinstance(data, Weighted):
        return _native.Measure.cloud(rows(data, columns), None)
    return _native.Measure.cloud(rows(data.points, columns), floats(data.weights).ravel())

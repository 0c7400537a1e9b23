"""The kinds of input that can be averaged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import Floats, floats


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


def headings(data: object) -> list[str]:
    """A data frame's column names. One that only numbers its columns has none."""
    columns = list(getattr(data.points if isinstance(data, Weighted) else data, "columns", []))
    return columns if all(isinstance(column, str) for column in columns) else []


def rows(data: Any, columns: Sequence[str]) -> Floats:
    """Points as `(n, d)`. Of a data frame, `columns` are taken by name."""
    own = headings(data)
    if own and columns:
        missing = [column for column in columns if column not in own]
        if missing:
            raise ValueError(f"it lacks the columns {missing}")
        data = data[list(columns)]
    array = floats(data)
    if array.ndim not in (1, 2):
        raise ValueError(f"points need the shape (n, d) or (n,), not {array.shape}")
    return array[:, None] if array.ndim == 1 else array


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

    extra = [column for column in headings(data) if column not in columns]
    if extra:
        raise ValueError(f"its columns {extra} are not among {list(columns)}")
    if not isinstance(data, Weighted):
        return _native.Measure.cloud(rows(data, columns), None)
    return _native.Measure.cloud(rows(data.points, columns), floats(data.weights).ravel())

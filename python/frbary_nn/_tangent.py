"""Distributions as vectors, as a scikit-learn transformer."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Floats, blame, floats, warn, whole
from ._barycenters import Inputs, listed, shared_columns
from ._measures import Input, Weighted, measure, mistaken_histograms

# The barycenter's points on a line, and in more dimensions.
_SLICES = 1000
_POINTS = 256

_Base = object
_NotFitted = ValueError
if not TYPE_CHECKING:
    try:
        from sklearn.base import BaseEstimator, TransformerMixin
        from sklearn.exceptions import NotFittedError as _NotFitted

        class _Base(TransformerMixin, BaseEstimator):
            pass
    except ImportError:
        pass


def _measures(named: list[tuple[object, Input]], columns: list[str]) -> list[_native.Measure]:
    measures = []
    for key, data in named:
        with blame(f"X[{key!r}]"):
            measures.append(measure(data, columns))
    warn(mistaken_histograms([data for _, data in named]))
    return measures


class TangentSpace(_Base):
    """Turns distributions into vectors, for PCA, clustering or regression.

    A vector holds how far the optimal map to that distribution moves each of some points of the
    barycenter. Euclidean distances between vectors are near the 2-Wasserstein ones. `X` is a list
    of any inputs that `barycenter` takes.

    Args:
        n_points: The barycenter's points. By default 1,000 on a line, and else 256.
        seed: Of the points that the search for them begins from.

    Attributes:
        barycenter_: Those points, of shape `(n_points, d)`. They have equal masses.
        columns_: The coordinates' names, if the inputs had any.
    """

    def __init__(self, n_points: int | None = None, seed: int = 0) -> None:
        self.n_points = n_points
        self.seed = seed

    def fit(self, X: Inputs, y: object = None) -> "TangentSpace":
        """Finds the barycenter of the inputs, under equal weights."""
        named = listed(X, "X")
        with blame("X"):
            columns = shared_columns(data for _, data in named)
        measures = _measures(named, columns)
        usual = _SLICES if measures[0].dim == 1 else max(_POINTS, 4 * measures[0].dim)
        count = usual if self.n_points is None else whole("n_points", self.n_points)
        self.barycenter_ = _native.TangentSpace.fit(measures, count, whole("seed", self.seed))
        self.columns_ = columns
        return self

    def _space(self) -> _native.TangentSpace:
        if not hasattr(self, "barycenter_"):
            raise _NotFitted("this TangentSpace is not fitted yet; call fit first")
        return _native.TangentSpace(self.barycenter_)

    def transform(self, X: Inputs) -> Floats:
        """A row for each input, seen or new, of length `n_points * d`."""
        space, named = self._space(), listed(X, "X")
        with blame("X"):
            columns = self.columns_ or shared_columns(data for _, data in named)
        measures = _measures(named, columns)
        with blame("X"):
            return space.transform(measures)

    def fit_transform(self, X: Inputs, y: object = None) -> Floats:
        """`fit`, then `transform` of the same inputs."""
        inputs = dict(listed(X, "X"))
        return self.fit(inputs).transform(inputs)

    def inverse_transform(self, X: ArrayLike) -> list[Weighted]:
        """A distribution for each row, also beyond those seen: the barycenter's points, moved."""
        space = self._space()
        with blame("X"):
            clouds = [space.inverse_transform(row) for row in np.atleast_2d(floats(X))]
        return [Weighted(points, np.full(len(points), 1 / len(points))) for points in clouds]

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """A name for each coordinate of each point."""
        self._space()
        count, dim = self.barycenter_.shape
        axes = self.columns_ or [f"x{axis}" for axis in range(dim)]
        return np.array([f"{axis}_{point}" for point in range(count) for axis in axes], object)

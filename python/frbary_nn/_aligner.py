"""Aligning groups, in the style of a scikit-learn transformer."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Floats, Method, Preset, blame, config, fraction, warn, whole
from ._measures import headings, measure, rows
from ._model import Model

_Base = object
if not TYPE_CHECKING:
    try:
        from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin

        class _Base(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
            pass
    except ImportError:
        pass


def _labels(groups: ArrayLike | None, count: int) -> NDArray[Any]:
    labels = np.asarray(groups)
    if labels.shape != (count,):
        raise ValueError(f"groups: one label is needed for each of {count} rows")
    if any(label is None or label != label for label in set(labels.tolist())):
        raise ValueError("groups: some labels are missing")
    return labels


class GroupAligner(_Base):
    """Moves every group's rows to one distribution, the groups' barycenter, as little as can be.

    `fit` learns each group's map, and `transform` takes new rows through them. With scikit-learn
    installed it is one of its estimators, and a pipeline passes `groups` by metadata routing.

    Args:
        weights: `"size"` weighs each group by its rows, and `"equal"` all alike.
        settings: Keys of the config's `[solver]` table.
        strength: How far along its way each row goes.
        split_ties: Gives rows that share a value different destinations, by the `seed`.

    The rest are as for `barycenter`.

    Attributes:
        model_: The barycenter.
        groups_: The labels, in the order of the model's inputs.
    """

    # For pickles of releases that lacked these.
    strength = 1.0
    split_ties = False

    def __init__(
        self,
        weights: Literal["size", "equal"] = "size",
        method: Method = "neural",
        preset: Preset = "default",
        standardise: bool = False,
        seed: int = 0,
        settings: dict[str, Any] | None = None,
        strength: float = 1.0,
        split_ties: bool = False,
    ) -> None:
        self.weights = weights
        self.method = method
        self.preset = preset
        self.standardise = standardise
        self.seed = seed
        self.settings = settings
        self.strength = strength
        self.split_ties = split_ties

    def fit(self, X: Any, y: object = None, groups: ArrayLike | None = None) -> "GroupAligner":
        """Learns the barycenter of the groups that `groups` names, one label a row."""
        if self.weights not in ("size", "equal"):
            raise ValueError(f"weights: {self.weights!r} is not 'size' or 'equal'")
        with blame("X"):
            points = rows(X, [])
            if not np.isfinite(points).all():
                raise ValueError("some values are missing or infinite")
        names, owners = np.unique(_labels(groups, len(points)), return_inverse=True)
        sizes = np.bincount(owners) if self.weights == "size" else np.ones(len(names))
        inputs = [
            (str(name), float(size), measure(points[owners == index], []))
            for index, (name, size) in enumerate(zip(names, sizes, strict=True))
        ]
        keys = config(
            self.seed,
            method=self.method,
            preset=self.preset,
            standardise=bool(self.standardise),
            solver=self.settings or {},
        )
        native, messages = _native.barycenter(inputs, [], True, keys, False, None)
        warn(messages)
        self.model_ = Model(native)
        self.groups_ = names
        self.n_features_in_ = points.shape[1]
        vars(self).pop("feature_names_in_", None)
        if headings(X):
            self.feature_names_in_ = np.array(headings(X), dtype=object)
        return self

    def transform(self, X: Any, groups: ArrayLike | None = None) -> Floats:
        """Each row through its group's map, as an `(n, d)` array."""
        if not hasattr(self, "model_"):
            raise ValueError("this GroupAligner is not fitted yet; call fit first")
        with blame("X"):
            points = rows(X, list(getattr(self, "feature_names_in_", [])))
        labels = _labels(groups, len(points)).tolist()
        known = {label: index for index, label in enumerate(self.groups_.tolist())}
        if unknown := [label for label in labels if label not in known]:
            raise ValueError(f"groups: {unknown[0]!r} is not among those fitted, {list(known)}")
        options = (
            fraction("strength", self.strength),
            bool(self.split_ties),
            whole("seed", self.seed),
        )
        with blame("X"):
            moved, messages = self.model_._native.map(
                points, [known[label] for label in labels], *options, None
            )
        warn(messages)
        return moved

    def fit_transform(self, X: Any, y: object = None, groups: ArrayLike | None = None) -> Floats:
        """`fit`, then `transform` of the same rows."""
        return self.fit(X, groups=groups).transform(X, groups=groups)

"""Aligning groups, as a scikit-learn transformer."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import Floats, Method, Preset, blame, config, floats, fraction, warn, whole
from ._model import Model, Training, train
from ._tables import headings, labels, named_frame, replaced, require, rows

_Base = object
_NotFitted = ValueError
if not TYPE_CHECKING:
    try:
        from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
        from sklearn.exceptions import NotFittedError as _NotFitted

        class _Base(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
            pass
    except ImportError:
        pass


def _table(X: Any) -> NDArray[Any]:
    """An array of rows, in which labels may stand beside numbers."""
    if hasattr(X, "toarray"):
        raise TypeError("a sparse matrix is not read; use its toarray()")
    array = np.asarray(X)
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported")
    if array.ndim != 2:
        raise ValueError(f"Reshape your data: with by it must be (n, columns), not {array.shape}")
    return np.asarray(X, object) if array.dtype.kind in "SU" else array


class GroupAligner(_Base):
    """Moves every group's rows to one distribution, the groups' barycenter, as little as can be.

    `fit` learns each group's map, and `transform` takes new rows through them. With scikit-learn
    installed it is one of its estimators.

    Args:
        weights: `"size"` weighs each group by its rows, and `"equal"` all alike.
        settings: Keys of the config's `[solver]` table.
        strength: How far along its way each row goes.
        split_ties: Gives rows that share a value different destinations, by the `seed`.
        by: The column of `X` that holds the groups, by name or position. The result lacks it. A
            data frame comes back as one, and its columns that are not numbers are unchanged.
            Without `by`, pass `groups` to each call; the result is then an array.

    The rest are as for `barycenter`.

    Attributes:
        model_: The barycenter. Its density is trained when first needed, as by `sample` or `save`.
            Until then it holds a copy of the rows, and so does a pickle.
        groups_: The labels, in the order of the model's inputs.
    """

    # For pickles of releases that lacked these.
    strength = 1.0
    split_ties = False
    by: str | int | None = None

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
        by: str | int | None = None,
    ) -> None:
        self.weights = weights
        self.method = method
        self.preset = preset
        self.standardise = standardise
        self.seed = seed
        self.settings = settings
        self.strength = strength
        self.split_ties = split_ties
        self.by = by

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.categorical = self.by is not None
        return tags

    def _place(self, names: list[str], count: int) -> int:
        """Of the groups' column, among so many."""
        if isinstance(self.by, str) and self.by in names:
            return names.index(self.by)
        if isinstance(self.by, int | np.integer) and -count <= self.by < count:
            return int(self.by) % count
        raise ValueError(f"by: {self.by!r} is not among the columns of X, {names or count}")

    def _read(
        self, X: Any, groups: ArrayLike | None, names: list[str], columns: list[str]
    ) -> tuple[Floats, NDArray[Any]]:
        """The points in the `columns` of a table whose own are `names`, and their labels."""
        if (self.by is None) == (groups is None):
            raise ValueError("groups: either pass a label for each row, or name a column with by")
        given: Any = groups
        with blame("X"):
            if self.by is None:
                points = rows(X, columns)
            elif names and (frame := named_frame(X)) is not None:
                require(frame, names)
                points = rows(X, columns)
                given = frame.get_column(names[self._place(names, len(names))]).to_numpy()
            else:
                table = _table(X)
                place = self._place(names, table.shape[1])
                points, given = floats(np.delete(table, place, axis=1)), table[:, place]
            if not np.isfinite(points).all():
                raise ValueError("some values are missing (NaN) or infinite")
        with blame("groups" if self.by is None else f"X: column {self.by!r}"):
            return points, labels(given, len(points))

    def _aligned_columns(self, X: Any) -> list[str]:
        """Their names, if they have any."""
        frame = named_frame(X)
        if self.by is None or frame is None:
            shape = () if self.by is None else _table(X).shape
            if shape and shape[1] < 2:
                raise ValueError(
                    f"found {shape[1]} feature(s) (shape={shape}) while a minimum of 2 is required."
                )
            return headings(X)
        own = frame.columns[self._place(frame.columns, len(frame.columns))]
        numbers = [name for name, kind in frame.schema.items() if kind.is_numeric() and name != own]
        if not numbers:
            raise ValueError(f"it has no column of numbers beside {own!r}")
        return numbers

    def fit(self, X: Any, y: object = None, groups: ArrayLike | None = None) -> "GroupAligner":
        """Learns each group's map to the groups' barycenter."""
        if self.weights not in ("size", "equal"):
            raise ValueError(f"weights: {self.weights!r} is not 'size' or 'equal'")
        with blame("X"):
            names, columns = headings(X), self._aligned_columns(X)
        points, given = self._read(X, groups, names, columns)
        if len(points) == 0:
            raise ValueError("X: there are no rows")
        with blame("groups"):
            distinct, owners = np.unique(given, return_inverse=True)
        sizes = np.bincount(owners) if self.weights == "size" else np.ones(len(distinct))
        inputs = [
            (str(label), float(size), points[owners == index])
            for index, (label, size) in enumerate(zip(distinct, sizes, strict=True))
        ]

        def training(maps_only: bool) -> Training:
            keys = config(
                self.seed,
                method=self.method,
                preset=self.preset,
                standardise=bool(self.standardise),
                maps_only=maps_only,
                solver=self.settings or {},
            )
            return {"groups": inputs, "columns": columns, "config": keys}

        # A Gaussian's maps are linear ones onto it, and it costs nothing.
        is_deferred = self.method != "gaussian"
        native, messages = train(training(is_deferred))
        warn(messages)
        self.model_ = Model(native, training(False) if is_deferred else None)
        self.groups_ = distinct
        self.n_features_in_ = len(names) or points.shape[1] + (self.by is not None)
        vars(self).pop("feature_names_in_", None)
        if names:
            self.feature_names_in_ = np.array(names, dtype=object)
        return self

    def _names(self) -> list[str]:
        """Those of all columns that it was fitted to."""
        if not hasattr(self, "model_"):
            raise _NotFitted("this GroupAligner is not fitted yet; call fit first")
        return list(getattr(self, "feature_names_in_", []))

    def transform(self, X: Any, groups: ArrayLike | None = None) -> Any:
        """Each row through its group's map. Columns come in the order that `fit` saw."""
        names = self._names()
        columns = self.model_.columns or names
        with blame("X"):
            frame = named_frame(X) if names else None
            count = _table(X).shape[1] if self.by is not None and frame is None else None
        if count not in (None, self.n_features_in_):
            raise ValueError(
                f"X has {count} features, but GroupAligner is expecting "
                f"{self.n_features_in_} features as input"
            )
        points, given = self._read(X, groups, names, columns)

        known = {label: index for index, label in enumerate(self.groups_.tolist())}
        if unknown := [label for label in given.tolist() if label not in known]:
            raise ValueError(f"groups: {unknown[0]!r} is not among those fitted, {list(known)}")
        sources = [known[label] for label in given.tolist()]
        options = (
            fraction("strength", self.strength),
            bool(self.split_ties),
            whole("seed", self.seed),
        )
        with blame("X"):
            moved, messages = self.model_._native.map(points, sources, *options, None)
        warn(messages)
        if self.by is None or frame is None:
            return moved
        del names[self._place(names, len(names))]
        return replaced(frame[names], columns, moved)

    def fit_transform(self, X: Any, y: object = None, groups: ArrayLike | None = None) -> Any:
        """`fit`, then `transform` of the same rows."""
        return self.fit(X, groups=groups).transform(X, groups=groups)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """The names of the result's columns. It needs scikit-learn."""
        names: NDArray[Any] = super().get_feature_names_out(input_features)  # type: ignore[misc]
        return names if self.by is None else np.delete(names, self._place(list(names), len(names)))

"""Aligning groups, as a scikit-learn transformer."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import Floats, Method, Preset, blame, config, floats, fraction, warn, whole
from ._model import Model, Training, train
from ._tables import comparable, headings, label_texts, named_frame, replaced, require, rows
from ._tables import labels as checked_labels

# The aligned rows that are kept for groups that `fit` never saw.
_KEPT_ROWS = 20_000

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


class _Rows(NamedTuple):
    """Points, and the label of each if they are aligned within labels."""

    points: Floats
    labels: list[str] | None

    def at(self, numbers: NDArray[np.intp]) -> "_Rows":
        chosen = None if self.labels is None else [self.labels[number] for number in numbers]
        return _Rows(self.points[numbers], chosen)


def _distinct(columns: list[NDArray[Any]]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The groups in order, and each row's place among them. Several columns give tuples."""
    found = [np.unique(column, return_inverse=True) for column in columns]
    if len(found) == 1:
        return found[0]
    codes, owners = np.unique(np.stack([own[1] for own in found], 1), axis=0, return_inverse=True)
    groups = np.empty(len(codes), object)
    for index, places in enumerate(codes):
        parts = [own[0][place] for own, place in zip(found, places, strict=True)]
        groups[index] = tuple(part.item() if isinstance(part, np.str_) else part for part in parts)
    return groups, owners.ravel()


def _name(group: Any) -> str:
    return "/".join(map(str, group)) if isinstance(group, tuple) else str(group)


class GroupAligner(_Base):
    """Moves every group's rows to one distribution, the groups' barycenter, as little as can be.

    `fit` learns each group's map, and `transform` takes new rows through them. With scikit-learn
    installed it is one of its estimators.

    Args:
        weights: `"size"`, the default, weighs each group by its rows, and `"equal"` all alike.
        settings: Keys of the config's `[solver]` table.
        strength: How far along its way each row goes.
        split_ties: Gives rows that share a value different destinations, by the `seed`.
        by: The column of `X` that holds the groups, by name or position, or a list of columns
            whose combinations are the groups. The result lacks them. A data frame comes back as
            one, and its columns that are not numbers are unchanged. Without `by`, pass `groups` to
            each call; the result is then an array.
        within: With `by`, a column of labels such as cell types. Each gets its own barycenter.
            The result lacks it.
        reference: A group that stays as it is. The others are moved onto it.
        unseen: For a group that `fit` never saw, `"error"` refuses it. `"align"` fits its map to
            the rows that `transform` is given, which must be a fair sample of it. The aligner then
            holds up to 20,000 aligned rows.

    The rest are as for `barycenter`.

    Attributes:
        model_: The barycenter. Its density is trained when first needed, as by `sample` or `save`.
            Until then it holds a copy of the rows, and so does a pickle.
        groups_: The labels, in the order of the model's inputs.
    """

    # For pickles of releases that lacked these.
    strength = 1.0
    split_ties = False
    by: str | int | Sequence[str | int] | None = None
    keep_shares = False
    within: str | int | None = None
    reference: Hashable | None = None
    unseen: Literal["error", "align"] = "error"
    _aligned: _Rows | None = None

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
        by: str | int | Sequence[str | int] | None = None,
        keep_shares: bool = False,
        within: str | int | None = None,
        reference: Hashable | None = None,
        unseen: Literal["error", "align"] = "error",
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
        self.keep_shares = keep_shares
        self.within = within
        self.reference = reference
        self.unseen = unseen

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.categorical = self.by is not None
        return tags

    def _keys(self) -> list[tuple[str, Any]]:
        """The columns of groups and then that of labels, each with the argument that names it."""
        if self.by is None:
            return []
        columns = self.by if isinstance(self.by, list | tuple) else [self.by]
        within = [] if self.within is None else [("within", self.within)]
        return [("by", column) for column in columns] + within

    def _places(self, names: list[str], count: int) -> list[int]:
        """Of those columns, among so many."""
        places = []
        for argument, column in self._keys():
            if isinstance(column, str) and column in names:
                places.append(names.index(column))
            elif isinstance(column, int | np.integer) and -count <= column < count:
                places.append(int(column) % count)
            else:
                among = names or count
                raise ValueError(f"{argument}: {column!r} is not among the columns of X, {among}")
        if len(set(places)) < len(places):
            raise ValueError("by and within name one column twice")
        return places

    def _read(
        self, X: Any, groups: ArrayLike | None, names: list[str], columns: list[str]
    ) -> tuple[_Rows, NDArray[Any], NDArray[np.intp]]:
        """The `columns` of a table whose own are `names`, its groups, and each row's among them."""
        if (self.by is None) == (groups is None):
            raise ValueError("groups: either pass a label for each row, or name a column with by")
        given: list[Any]
        with blame("X"):
            if self.by is None:
                points, given = rows(X, columns), [groups]
            elif names and (frame := named_frame(X)) is not None:
                require(frame, names)
                points = rows(X, columns)
                places = self._places(names, len(names))
                given = [frame.get_column(names[place]).to_numpy() for place in places]
            else:
                table = _table(X)
                places = self._places(names, table.shape[1])
                points, given = floats(np.delete(table, places, axis=1)), list(table[:, places].T)
            if not np.isfinite(points).all():
                raise ValueError("some values are missing (NaN) or infinite")
        texts = None if self.within is None else label_texts(given.pop(), len(points))
        sources = [f"X: column {column!r}" for _, column in self._keys()] or ["groups"]
        for index, column in enumerate(given):
            with blame(sources[index]):
                given[index] = checked_labels(column, len(points))
        with blame("groups"):
            return _Rows(points, texts), *_distinct(given)

    def _aligned_columns(self, X: Any) -> list[str]:
        """Their names, if they have any."""
        frame = named_frame(X)
        if self.by is None or frame is None:
            shape, least = () if self.by is None else _table(X).shape, len(self._keys()) + 1
            if shape and shape[1] < least:
                found = f"found {shape[1]} feature(s) (shape={shape})"
                raise ValueError(f"{found} while a minimum of {least} is required.")
            return headings(X)
        own = [frame.columns[place] for place in self._places(frame.columns, len(frame.columns))]
        numbers = [name for name, kind in frame.schema.items() if kind.is_numeric()]
        numbers = [name for name in numbers if name not in own]
        if not numbers:
            raise ValueError(f"it has no column of numbers beside {', '.join(map(repr, own))}")
        return numbers

    def _check(self) -> None:
        if self.weights not in ("size", "equal"):
            raise ValueError(f"weights: {self.weights!r} is not 'size' or 'equal'")
        if self.unseen not in ("error", "align"):
            raise ValueError(f"unseen: {self.unseen!r} is not 'error' or 'align'")
        if isinstance(self.by, list | tuple) and not self.by:
            raise ValueError("by: it names no column")
        if self.within is not None and self.by is None:
            raise ValueError("within: the groups must be a column too; name it with by")

    def _weights(self, groups: NDArray[Any], owners: NDArray[np.intp]) -> Floats:
        if self.reference is None:
            return floats(np.bincount(owners) if self.weights == "size" else np.ones(len(groups)))
        weights = floats([comparable(group) == comparable(self.reference) for group in groups])
        if not weights.any():
            raise ValueError(f"reference: {self.reference!r} is not among {groups.tolist()}")
        return weights

    def _training(
        self, groups: list[tuple[str, float, _Rows]], columns: list[str], maps_only: bool
    ) -> Training:
        keys = config(
            self.seed,
            method=self.method,
            preset=self.preset,
            standardise=bool(self.standardise),
            # A Gaussian's maps are linear ones onto it, and it costs nothing.
            maps_only=maps_only and self.method != "gaussian",
            keep_shares=bool(self.keep_shares),
            solver=self.settings or {},
        )
        inputs = [(name, weight, own.points) for name, weight, own in groups]
        training: Training = {"groups": inputs, "columns": columns, "config": keys}
        if self.within is not None:
            training["within"] = str(self.within), [own.labels or [] for _, _, own in groups]
        return training

    def fit(self, X: Any, y: object = None, groups: ArrayLike | None = None) -> "GroupAligner":
        """Learns each group's map to the groups' barycenter."""
        self._check()
        with blame("X"):
            names, columns = headings(X), self._aligned_columns(X)
        table, distinct, owners = self._read(X, groups, names, columns)
        if len(owners) == 0:
            raise ValueError("X: there are no rows")
        weights = self._weights(distinct, owners)
        inputs = [
            (_name(group), float(weights[index]), table.at(np.flatnonzero(owners == index)))
            for index, group in enumerate(distinct)
        ]

        native, messages = train(self._training(inputs, columns, maps_only=True))
        warn(messages)
        deferred = self._training(inputs, columns, maps_only=False)
        self.model_ = Model(native, None if self.method == "gaussian" else deferred)
        self.groups_ = distinct
        self.n_features_in_ = len(names) or table.points.shape[1] + len(self._keys())
        vars(self).pop("feature_names_in_", None)
        if names:
            self.feature_names_in_ = np.array(names, dtype=object)
        if self.unseen == "align":
            self._aligned = self._draw_aligned(table, owners, weights)
        return self

    def _draw_aligned(self, table: _Rows, owners: NDArray[np.intp], weights: Floats) -> _Rows:
        """Mapped rows that stand for the barycenter: each group's by its weight, and none twice."""
        masses = (weights / np.bincount(owners))[owners]
        chances = masses * min(1 / masses.max(), _KEPT_ROWS / masses.sum())
        numbers = np.flatnonzero(np.random.default_rng(self.seed).random(len(owners)) < chances)
        points, texts = table.at(numbers)
        options = 1.0, True, self.seed
        sources = owners[numbers].tolist()
        moved, _ = self.model_._native.map(points, sources, texts, None, options, None)
        return _Rows(moved, texts)

    def _move(self, table: _Rows, groups: NDArray[Any], owners: NDArray[np.intp]) -> Floats:
        """Each row through its group's map, which is fitted now if the group is new."""
        seed = whole("seed", self.seed)
        if self.split_ties:
            seed = self.model_._seed_of_ties(seed, len(owners))
        options = fraction("strength", self.strength), bool(self.split_ties), seed
        known = {comparable(group): index for index, group in enumerate(self.groups_)}
        sources = np.array([known.get(comparable(group), -1) for group in groups], int)
        seen = np.flatnonzero(sources[owners] >= 0)
        parts = [(self.model_._native, seen, sources[owners[seen]].tolist())]

        for index in np.flatnonzero(sources < 0):
            if self.unseen != "align" or self._aligned is None:
                group, fitted = groups.tolist()[index], self.groups_.tolist()
                hint = 'fit with unseen="align" to align it'
                raise ValueError(f"groups: {group!r} is not among those fitted, {fitted}; {hint}")
            own = np.flatnonzero(owners == index)
            inputs = [(_name(groups[index]), 0.0, table.at(own)), ("(fitted)", 1.0, self._aligned)]
            native, messages = train(self._training(inputs, self.model_.columns, maps_only=True))
            warn(messages)
            parts.append((native, own, [0] * len(own)))

        moved = table.points.copy()
        for native, numbers, inputs_of in parts:
            if len(numbers) > 0:
                points, texts = table.at(numbers)
                with blame("X"):
                    moved[numbers], said = native.map(points, inputs_of, texts, None, options, None)
                warn(said)
        return moved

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
        moved = self._move(*self._read(X, groups, names, columns))
        if self.by is None or frame is None:
            return moved
        places = self._places(names, len(names))
        kept = [name for place, name in enumerate(names) if place not in places]
        return replaced(frame[kept], columns, moved)

    def inverse_transform(
        self, X: Any, groups: ArrayLike | None = None, labels: ArrayLike | None = None
    ) -> Any:
        """Aligned rows back to their `groups`, or to any others that `fit` saw.

        `X` is like a result of `transform`, which lacks the `by` and `within` columns. Either put
        those back, or pass `groups` and `labels` for each row. The result has the columns of `X`.
        """
        names = self._names()
        if self.strength != 1:
            raise ValueError("strength: only rows that went all the way can be taken back")
        columns = self.model_.columns or names
        if groups is not None:
            with blame("X"):
                points = rows(X, columns)
            with blame("labels"):
                texts = None if labels is None else label_texts(labels, len(points))
            with blame("groups"):
                distinct, owners = _distinct([checked_labels(groups, len(points))])
            table = _Rows(points, texts)
        elif self.by is None or np.shape(X)[1:] < (self.n_features_in_,):
            raise ValueError("groups: X does not say which group each row goes back to")
        else:
            table, distinct, owners = self._read(X, None, names, columns)

        known = {comparable(group): index for index, group in enumerate(self.groups_)}
        moved = table.points.copy()
        for index, group in enumerate(distinct.tolist()):
            if comparable(group) not in known:
                fitted = self.groups_.tolist()
                raise ValueError(f"groups: {group!r} is not among those fitted, {fitted}")
            own = np.flatnonzero(owners == index)
            points, texts = table.at(own)
            with blame("X"):
                moved[own] = self.model_._native.map_to(points, known[comparable(group)], texts)

        if self.by is not None and names and (frame := named_frame(X)) is not None:
            return replaced(frame, columns, moved)
        if groups is not None:
            return moved
        result = _table(X).astype(object if _table(X).dtype == object else float)
        places = self._places(names, self.n_features_in_)
        result[:, np.delete(np.arange(self.n_features_in_), places)] = moved
        return result

    def fit_transform(self, X: Any, y: object = None, groups: ArrayLike | None = None) -> Any:
        """`fit`, then `transform` of the same rows."""
        return self.fit(X, groups=groups).transform(X, groups=groups)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """The names of the result's columns. It needs scikit-learn."""
        names: NDArray[Any] = super().get_feature_names_out(input_features)  # type: ignore[misc]
        return np.delete(names, self._places(list(names), len(names)))

"""Arrays and data frames of any library, as points and labels."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from ._arguments import Floats, blame, floats


def named_frame(data: Any) -> nw.DataFrame[Any] | None:
    """`data` as a frame, if it is one whose columns have names."""
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("a lazy frame must be collected first, or mapped a partition at a time")
    is_named = isinstance(frame, nw.DataFrame) and all(isinstance(c, str) for c in frame.columns)
    return frame if is_named else None


def headings(data: object) -> list[str]:
    """A data frame's column names. One that only numbers its columns has none."""
    frame = named_frame(data)
    return [] if frame is None else frame.columns


def require(frame: nw.DataFrame[Any], columns: Sequence[str]) -> None:
    """Refuses a frame that lacks any of the `columns`."""
    if missing := [column for column in columns if column not in frame.columns]:
        raise ValueError(f"it lacks the columns {missing}")


def rows(data: Any, columns: Sequence[str]) -> Floats:
    """Points as `(n, d)`. Of a data frame, `columns` are taken by name."""
    frame = named_frame(data)
    if frame is None:
        array = floats(data)
        if array.ndim not in (1, 2):
            raise ValueError(f"points need the shape (n, d) or (n,), not {array.shape}")
        return array[:, None] if array.ndim == 1 else array

    require(frame, columns)
    points = np.empty((len(frame), len(columns or frame.columns)))
    for axis, name in enumerate(columns or frame.columns):
        with blame(f"column {name!r}"):
            points[:, axis] = floats(frame.get_column(name).to_numpy())
    return points


def replaced(frame: nw.DataFrame[Any], columns: Sequence[str], points: Floats) -> Any:
    """The caller's kind of frame, with `points` in these `columns`."""
    new = [
        nw.new_series(name, values, backend=frame.implementation)
        for name, values in zip(columns, np.ascontiguousarray(points.T), strict=True)
    ]
    return frame.with_columns(new).to_native()


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label) or label in (np.inf, -np.inf)
    except TypeError:
        # pandas' NA is neither equal nor unequal to itself.
        return True


def labels(groups: Any, count: int) -> NDArray[Any]:
    """One label for each of so many rows."""
    if np.shape(groups) != (count,):
        raise ValueError(f"one label is needed for each of {count} rows")
    # Among strings, NumPy would turn a NaN into the label "nan".
    given = groups if isinstance(groups, list | tuple) else np.asanyarray(groups).tolist()
    try:
        distinct = set(given)
    except TypeError:
        raise TypeError("each label in this argument must be a string or a number") from None
    if any(map(_is_missing, distinct)):
        row = next(row for row, label in enumerate(given) if _is_missing(label))
        raise ValueError(f"the label of row {row} is missing (null, NaN or inf); drop or fill it")
    return np.asarray(groups)


def label_texts(given: Any, count: int) -> list[str]:
    """The labels of so many rows, as the model names its parts. A missing one is empty."""
    if np.shape(given) != (count,):
        raise ValueError(f"one label is needed for each of {count} rows")
    texts = []
    for label in given if isinstance(given, list | tuple) else np.asanyarray(given).tolist():
        if _is_missing(label):
            texts.append("")
        else:
            # Whole numbers become floats in a column that has a gap.
            is_whole = isinstance(label, float) and label.is_integer()
            texts.append(str(int(label) if is_whole else label))
    return texts


def comparable(label: Any) -> Any:
    """A key that is the same for one date or duration in any unit."""
    if isinstance(label, tuple):
        return tuple(map(comparable, label))
    if isinstance(label, np.datetime64 | np.timedelta64):
        coarse = label.astype(f"{label.dtype.kind}8[us]")
        return coarse.item() if coarse == label else str(label)
    return label

"""Checking arguments, so that every error names the one at fault."""

import json
import operator
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Backend: TypeAlias = Literal["cpu", "flex"]
Method: TypeAlias = Literal["neural", "grid", "gaussian"]
Preset: TypeAlias = Literal["fast", "default", "best", "paper"]
Space: TypeAlias = Literal["srgb", "oklab"]
Reporter: TypeAlias = Callable[[str, int, int], object]
Progress: TypeAlias = bool | Reporter

_CHOICES = {
    "method": ("neural", "grid", "gaussian"),
    "preset": ("fast", "default", "best", "paper"),
    "space": ("srgb", "oklab"),
}


class FrbaryWarning(UserWarning):
    """The result was made, but there is something to know before trusting it."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called into the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, FrbaryWarning, stacklevel=level)


@contextmanager
def blame(name: str) -> Iterator[None]:
    """Puts an argument's name before the message of a TypeError or ValueError."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name}: {error}") from None


def floats(values: ArrayLike) -> Floats:
    """Real numbers as aligned doubles. Whatever a cast would misread is refused."""
    if np.ma.is_masked(values):
        raise ValueError("some values are masked; drop or fill them")
    array = np.asarray(values)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"real numbers are needed, not {array.dtype}")
    return np.require(array, np.float64, "A")


def whole(name: str, value: SupportsIndex) -> int:
    """A whole number that is not negative."""
    with blame(name):
        number = operator.index(value)
        if not 0 <= number < 2**64:
            raise ValueError(f"{number} is not from 0 to 2**64")
    return number


def fraction(name: str, value: float) -> float:
    """A number from 0 to 1."""
    with blame(name):
        if not 0 <= float(value) <= 1:
            raise ValueError(f"{value} is not from 0 to 1")
    return float(value)


def shares(weights: ArrayLike | None, count: int) -> list[float]:
    """One weight for each of so many inputs."""
    with blame("weights"):
        values = np.ones(count) if weights is None else floats(weights)
        if values.shape != (count,):
            hint = "; barycenters takes many sets" if values.ndim == 2 else ""
            raise ValueError(f"{count} are needed, not an array of shape {values.shape}{hint}")
        if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
            raise ValueError("they must be finite, not negative, and not all zero")
    return [float(value) for value in values]


def is_flex(backend: Backend) -> bool:
    """Whether the network runs through Burn, and not in the fused loops."""
    if backend not in ("cpu", "flex"):
        raise ValueError(f"backend: {backend!r} is not 'cpu' or 'flex'")
    return backend == "flex"


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not a number, a string or a boolean")


def config(seed: int, **keys: Any) -> str:
    """A config's keys as the JSON that the native module reads."""
    for name, choices in _CHOICES.items():
        if keys.get(name, choices[0]) not in choices:
            raise ValueError(f"{name}: {keys[name]!r} is not one of {choices}")
    for table in (value for value in keys.values() if isinstance(value, Mapping)):
        for name, value in table.items():
            with blame(name):
                if value is None:
                    raise TypeError("None is not a value; leave the argument out")
                json.dumps(value, default=_plain, allow_nan=False)
    return json.dumps({"seed": whole("seed", seed), **keys}, default=_plain)


def _show(stage: str, done: int, total: int) -> None:
    print(f"\r{stage} {done}/{total}  ", end="\n" if done >= total else "", file=sys.stderr)


def reporter(progress: Progress) -> Reporter | None:
    """What hears of each step: the caller's function, a line on standard error, or nothing."""
    if callable(progress):
        return progress
    return _show if progress else None


def one_each(name: str, values: Sequence[Any] | None, count: int) -> list[Any]:
    """A value, or None, for each of so many inputs."""
    if values is not None and len(values) != count:
        raise ValueError(f"{name}: {count} are needed, not {len(values)}")
    return [None] * count if values is None else list(values)

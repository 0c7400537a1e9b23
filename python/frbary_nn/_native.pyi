from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Progress: TypeAlias = Callable[[str, int, int], object] | None

__version__: str

class Measure:
    @staticmethod
    def cloud(points: _Floats, weights: _Floats | None) -> Measure: ...
    @staticmethod
    def gaussian(mean: Sequence[float], covariance: _Floats) -> Measure: ...
    @staticmethod
    def histogram(
        values: _Floats, shape: Sequence[int], lower: Sequence[float], upper: Sequence[float]
    ) -> Measure: ...

class Model:
    @staticmethod
    def load(path: str | PathLike[str]) -> Model: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    @staticmethod
    def from_bytes(bytes: bytes) -> Model: ...
    def to_bytes(self) -> bytes: ...
    def describe(self) -> str: ...
    def input_named(self, name: str) -> int: ...
    def sample(self, count: int, seed: int, is_flex: bool) -> _Floats: ...
    def log_density(self, x: _Floats, is_flex: bool) -> _Floats: ...
    def map(
        self,
        x: _Floats,
        sources: Sequence[int] | None,
        strength: float,
        split_ties: bool,
        seed: int,
        progress: _Progress,
    ) -> tuple[_Floats, list[str]]: ...

class Image:
    def __init__(
        self, samples: NDArray[Any], shape: Sequence[int], include_borders: bool
    ) -> None: ...
    @property
    def is_blank(self) -> bool: ...

class Look:
    def __init__(
        self,
        frames: Sequence[tuple[Image, Image | None]],
        target: Sequence[tuple[str, Image]] | Model,
        target_mask: Image | None,
        config: str,
        steady: bool,
    ) -> None: ...
    @property
    def evidence(self) -> str | None: ...
    @property
    def warnings(self) -> list[str]: ...
    @staticmethod
    def learn(pairs: Sequence[tuple[str, Image, Image]], config: str) -> Look: ...
    @property
    def missed(self) -> float | None: ...
    def coverage(self, image: Image) -> float | None: ...
    def apply(self, image: Image, change_mask: Image | None) -> NDArray[Any]: ...
    def save(self, path: str | PathLike[str]) -> None: ...

class Steadied:
    def __init__(
        self,
        frames: Iterable[Image],
        mask: Image | None,
        window: float,
        lock: int | str | None,
        strength: float,
        rate: float,
    ) -> None: ...
    @property
    def warnings(self) -> list[str]: ...
    def apply(self, number: int, frame: Image) -> NDArray[Any]: ...

def barycenter(
    inputs: Sequence[tuple[str, float, Measure]],
    columns: Sequence[str],
    are_groups: bool,
    config: str,
    is_flex: bool,
    progress: _Progress,
) -> tuple[Model, list[str]]: ...
def average(
    images: Sequence[tuple[Image, float, Image | None, Image | None]],
    config: str,
    is_flex: bool,
    progress: _Progress,
) -> tuple[list[NDArray[Any]], Model, list[str]]: ...

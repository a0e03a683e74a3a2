"""What every benchmarking method offers, once it is set up for one series."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Quadratic


class Parameter(NamedTuple):
    """Something that a method estimated or assumed."""

    value: float
    se: float = np.nan


class Method(Protocol):
    """A way to move one series to its benchmarks."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """What the method estimated or assumed, by name."""

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the benchmarked series, or raise `InfeasibleError`."""

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change in `result` for a unit change in each benchmark."""

    def quadratic(self, result: Vector) -> Quadratic:
        """Return what the method minimises, approximated about `result` if it is not quadratic."""

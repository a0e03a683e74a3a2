"""A figure for every combination of some dimensions' categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

from trueup.core.arrays import Indices
from trueup.inputs import limits
from trueup.inputs.grid import Cells


@dataclass(frozen=True)
class Dimension:
    """Categories by label and by code. It is `timed` if the file says that they are periods."""

    name: str
    labels: Sequence[str]
    codes: Sequence[str]
    timed: bool


@dataclass(frozen=True)
class Cube:
    """The cells that have a value or a `status`, in the order of their `positions`.

    Positions count through every combination, with the last dimension changing fastest.
    """

    dimensions: Sequence[Dimension]
    positions: Indices
    values: Cells
    status: Cells


def require_room(dimensions: Sequence[Dimension], name: str) -> int:
    """Count a cube's cells. As a table, each is a row with a column for each dimension."""
    size = prod(len(dimension.labels) for dimension in dimensions)
    limits.require_cells(name, size, max(len(dimensions) + 1, limits.CELLS_A_FIGURE))
    return size

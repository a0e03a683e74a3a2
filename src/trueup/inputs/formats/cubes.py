"""A figure for every combination of some dimensions' categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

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
    """The last dimension changes fastest along `values`. None is a cell that does not exist.

    `status` has any flag that the file gives each cell.
    """

    dimensions: Sequence[Dimension]
    values: Cells
    status: Cells | None = None


def require_room(sizes: Sequence[int], name: str) -> None:
    """Refuse a huge cube before it is laid out."""
    limits.check_rows(name, prod(sizes))

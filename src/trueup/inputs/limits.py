"""How much a table may hold. Each limit is far above real use, so passing one means a slip."""

from trueup.errors import InputError

CELLS = 100_000_000
CELLS_A_FIGURE = 5
"""A cell of a sheet, a wide table or a cube becomes a row of a long table, with this many."""
FILE_BYTES = 1_000_000_000
XML_BYTES = 500_000_000
UNPACKED_BYTES = 2_000_000_000
FIRST_YEAR = 1600
LAST_YEAR = 2399
SERIES_YEARS = 300
PROBLEMS_SHOWN = 20

_REMEDY = "Check that it is the right file, and keep only the rows and columns that are needed."


def require_cells(name: str, rows: int, columns: int = CELLS_A_FIGURE) -> None:
    """Refuse a table of too many cells, blank or not. Call this before laying the table out."""
    if rows * columns > CELLS:
        raise InputError(
            f"{name} is too large: as a long table it would pass the limit of {CELLS:,} cells. "
            f"{_REMEDY}"
        )


def require_bytes(name: str, size: int, limit: int = FILE_BYTES) -> None:
    """Refuse a file that has, or expands to, too many bytes."""
    if size > limit:
        raise InputError(
            f"{name} is too large: it has or expands to {size / 1e6:,.0f} MB, and the limit is "
            f"{limit / 1e6:,.0f} MB. {_REMEDY}"
        )

"""How large a file may be, on disk and once it is unpacked."""

from trueup.errors import InputError

MOST_BYTES = 1_000_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_CELLS = 100_000_000
# A workbook is parsed a cell at a time, so its limits are lower.
MOST_WORKBOOK_BYTES = 500_000_000
MOST_WORKBOOK_CELLS = 20_000_000

_REMEDY = "Check that it is the right file, and keep only the rows and columns that are needed."


def require_size(size: int, name: str) -> None:
    """Refuse a file of more than `MOST_BYTES`."""
    if size > MOST_BYTES:
        raise InputError(
            f"{name} is too large: {size / 1e6:,.0f} MB, and the limit is "
            f"{MOST_BYTES / 1e6:,.0f} MB. {_REMEDY}"
        )


def require_unpacked_size(size: int, name: str, limit: int = MOST_UNPACKED_BYTES) -> None:
    """Refuse a compressed file that would expand to more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{name} is too large: it expands to more than the limit of {limit / 1e6:,.0f} MB. "
            f"{_REMEDY}"
        )


def require_cells(count: int, name: str, limit: int = MOST_CELLS) -> None:
    """Refuse a table that spans more than `limit` cells, blank or not."""
    if count > limit:
        raise InputError(
            f"{name} is too large: it spans more than the limit of {limit:,} cells. {_REMEDY}"
        )

"""How much a table may hold. Each limit is far above real use, so passing one means a slip."""

from trueup.errors import InputError

ROWS = 20_000_000
FIRST_YEAR = 1600
LAST_YEAR = 2399
SERIES_YEARS = 300
PROBLEMS_SHOWN = 20


def check_rows(name: str, count: int) -> None:
    """Refuse a table of figures that is too long."""
    if count > ROWS:
        raise InputError(
            f"{name} has {count:,} rows of figures, and the limit is {ROWS:,}. Split it into "
            "several projects. If it holds units' returns, give it as returns."
        )

"""How much a table may hold. Each limit is far above real use, so passing one means a slip."""

ROWS = 20_000_000
FIRST_YEAR = 1800
LAST_YEAR = 2199
SERIES_YEARS = 200
PROBLEMS_SHOWN = 20

"""G-Series' raking metadata, a row for each component with its totals, as aggregates."""

import re
from collections import Counter
from collections.abc import Sequence

from trueup.errors import InputError

# R writes a missing cell as NA, and SAS as a point.
_UNSET = ("", "na", "nan", ".", "none")


def as_aggregates(
    header: Sequence[object], records: Sequence[Sequence[object]], name: str = "aggregates"
) -> tuple[list[str], list[list[object]], list[int]] | None:
    """Return the columns total, part and by, and each new record's place among `records`.

    A table without the columns `series` and `total1` gives None.
    """
    keys = [re.sub(r"[\W_]+", "", str(cell).casefold()) for cell in header]
    if "series" not in keys or "total1" not in keys:
        return None
    totals = [key for key in keys if re.fullmatch(r"total\d+", key)]
    for key in ("series", *totals):
        if keys.count(key) > 1:
            raise InputError(f"{name}: there are two columns called {key}. Remove one.")
    padded = [[*record, *[None] * (len(keys) - len(record))] for record in records]
    for at, key in enumerate(keys):
        if key.startswith(("alter", "weight")):
            _refuse_coefficients(str(header[at]).strip(), [record[at] for record in padded], name)
    series = keys.index("series")
    columns = {key: keys.index(key) for key in totals}
    used = {
        key: at
        for key, at in columns.items()
        if key == "total1" or not all(_is_unset(record[at]) for record in padded)
    }
    # A breakdown needs a name only if its total has another.
    uses = Counter(total for at in used.values() for total in {str(it[at]) for it in padded})
    links = [
        (place, [record[at], record[series], key if uses[str(record[at])] > 1 else ""])
        for place, record in enumerate(padded)
        for key, at in used.items()
    ]
    return ["total", "part", "by"], [link for _, link in links], [place for place, _ in links]


def _is_unset(cell: object) -> bool:
    return str(cell).strip().casefold() in (*_UNSET, "<na>")


def _refuse_coefficients(column: str, cells: list[object], name: str) -> None:
    """Refuse coefficients other than G-Series' default for `alterAnnual`, 0 or binding."""
    for cell in cells:
        default = column.casefold().endswith("annual") and re.fullmatch(r"0([.,]0*)?", str(cell))
        if not (default or _is_unset(cell)):
            raise InputError(
                f"{name}: {column} is {cell} for some series, and raking metadata cannot set "
                "that here. Remove the column. Give alterability among the estimates or the "
                "benchmarks, and weights in a table of total, part and weight."
            )

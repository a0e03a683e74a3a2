"""From the text of `raw` to `returns(cell, t, unit, y, x)`, a cell being a series in a stratum.

The usual parsers see each distinct period, and each distinct shape of number, in which every digit
is 1. So returns are spelt as other files are, and no message can quote a unit's figure.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells import dates, numbers
from trueup.inputs.cells.names import names
from trueup.inputs.cells.period_format import respelt
from trueup.inputs.returns.opening import Workspace
from trueup.inputs.source import Source
from trueup.periods import parse_period

MOST_ROWS_NAMED = 10
_DIGITS = 20
_PLAIN = re.compile(r"[+-]?([01]+\.?[01]*|\.[01]+)([eE][+-]?[01]+)?")


@dataclass(frozen=True)
class CleanReturns:
    """`cells` has `series` and `stratum`, and is indexed by cell."""

    cells: pd.DataFrame
    frequency: int


def clean_returns(space: Workspace, *, shared_strata: bool) -> CleanReturns:
    """Make the table `returns`, of the units that responded."""
    if space.frame("SELECT 1 FROM raw LIMIT 1").empty:
        raise InputError(f"{space.name} has no rows. Add one for each unit, series and period.")
    _refuse(space, "SELECT line FROM raw WHERE unit IS NULL", "unit is blank. Name every unit.")
    for column in ("value", "auxiliary") if space.settings.missing else ():
        space.connection.execute(
            f"UPDATE raw SET {column} = '' WHERE list_contains($signs, {column}) OR list_contains("
            f"TRY_CAST($signs AS DOUBLE[]), TRY_CAST(replace({column}, ',', '.') AS DOUBLE))",
            {"signs": [str(sign) for sign in space.settings.missing]},
        )
    periods, frequency = _periods(space)
    spelt = _distinct(space, "series, stratum", "series, stratum")
    source = _source(space, spelt)
    named = pd.DataFrame(
        {it: names(source, it).take(np.arange(len(spelt))) for it in ("series", "stratum")}
    )
    spelt["cell"] = named.groupby(["series", "stratum"]).ngroup().astype("int32")
    spelt["code"] = named.groupby("series").ngroup().astype("int32")
    spelt["layer"] = named.groupby("stratum").ngroup().astype("int32")
    cells = named.set_axis(spelt["cell"]).drop_duplicates().sort_index()
    space.make("cells", "SELECT DISTINCT cell, code, layer FROM spelt", spelt=spelt)
    shapes = _shapes(space)
    # Left to choose, DuckDB takes the returns for the smaller side of a join, and spills them.
    space.connection.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
    space.make(
        "returns",
        f"""SELECT cell, t, unit, {_number("value", "v")} AS y, {_number("auxiliary", "a")} AS x,
            raw.line
        FROM raw JOIN spelt USING (series, stratum) JOIN periods USING (period)
        JOIN shapes v ON v.shape = {_shape("value")}
        JOIN shapes a ON a.shape = {_shape("auxiliary")}""",
        periods=periods,
        shapes=shapes,
    )
    space.connection.execute("RESET disabled_optimizers")
    space.connection.execute("DROP TABLE raw")
    _check(space)
    if shared_strata and cells["stratum"].duplicated().any():
        _settle_absences(space)
    blank = int(space.frame("SELECT count(*) AS n FROM returns WHERE y IS NULL")["n"][0])
    if blank:
        space.remarks.append(
            f"{space.name}: {blank} return(s) have no value, and were taken as missing at random "
            "within their strata."
        )
    # One order, whatever the file's, gives the same sums to the last digit.
    space.make(
        "returns",
        "SELECT cell, t, unit, y, x FROM returns WHERE y IS NOT NULL ORDER BY cell, unit, t",
    )
    return CleanReturns(cells, frequency)


def _check(space: Workspace) -> None:
    _refuse(
        space,
        """SELECT max(line) AS line FROM returns JOIN cells USING (cell)
        GROUP BY code, t, unit HAVING count(*) > 1""",
        "the unit already has a return for this series and period. Keep one.",
    )
    _refuse(
        space,
        "SELECT line FROM returns WHERE NOT isfinite(y) OR NOT isfinite(x)",
        "a number is too large to be real. Correct it.",
    )
    if space.settings.estimator != "expansion":
        _refuse(
            space,
            "SELECT line FROM returns WHERE y IS NOT NULL AND (x IS NULL OR x < 0)",
            "auxiliary is blank or negative. Give it, or set inputs.returns.estimator to "
            '"expansion", which needs none.',
        )


def _settle_absences(space: Workspace) -> None:
    """Series share a stratum: a unit without a row for one may be outside it, or not have said."""
    if space.settings.absent == "zero":
        space.make(
            "returns",
            """WITH units AS (
                SELECT layer, t, unit, max(x) AS x FROM returns JOIN cells USING (cell)
                GROUP BY ALL HAVING count(y) > 0)
            SELECT cell, t, unit, CASE WHEN line IS NULL THEN 0 ELSE y END AS y,
                coalesce(returns.x, units.x) AS x
            FROM units JOIN cells USING (layer) LEFT JOIN returns USING (cell, t, unit)""",
        )
    elif space.settings.absent is None:
        _refuse(
            space,
            """WITH known AS (SELECT * FROM returns JOIN cells USING (cell)),
            asked AS (SELECT layer, t, count(DISTINCT cell) AS wanted FROM known GROUP BY ALL)
            SELECT min(line) AS line FROM known JOIN asked USING (layer, t)
            GROUP BY layer, t, unit, wanted HAVING count(*) < wanted""",
            "the unit has no row for another series of its stratum. Set inputs.returns.absent to "
            '"zero" if it is outside that series or "missing" if it did not answer; or, if each '
            "series has strata of its own, give the strata a series column.",
        )


def _periods(space: Workspace) -> tuple[pd.DataFrame, int]:
    written = _distinct(space, "period", "period")
    cells = respelt(written[["period"]].to_numpy(object), space.settings.period_format)
    found = written.assign(period=cells[:, 0])
    odd = found["line"][[not dates.looks_like_period(cell) for cell in found["period"]]]
    _refuse_rows(space, odd.tolist(), "period is not a month or a quarter. Write 2019-03.")
    labels = dates.periods(_source(space, found))
    parsed = [parse_period(text) for text in labels.take(np.arange(len(found)))]
    ordinals = np.array([period.ordinal for period in parsed], dtype=np.int32)
    return pd.DataFrame({"period": written["period"], "t": ordinals}), parsed[0].frequency


def _shape(column: str) -> str:
    """Hide a number's digits, except a leading zero, which shows 0,123 to be a fraction."""
    # `translate` is slow, so the shape of an ordinary number is cut from a long one.
    ones, whole, ordinary = "1" * _DIGITS, f"[1-9][0-9]{{0,{_DIGITS - 1}}}", ""
    for mark in ".,":
        at = f"instr({column}, '{mark}')"
        ordinary += f"""
            WHEN regexp_full_match({column}, '{whole}([{mark}][0-9]{{0,{_DIGITS}}})?')
            THEN substr('{ones}{mark}{ones}', if({at} > 0, {_DIGITS + 2} - {at}, 1),
                strlen({column}))"""
    hidden = f"translate({column}, '023456789', '111111111')"
    return f"""CASE {ordinary}
        WHEN regexp_matches({column}, '^-?0') THEN regexp_replace({hidden}, '1', '0')
        ELSE {hidden} END"""


def _shapes(space: Workspace) -> pd.DataFrame:
    """For each shape: whether DuckDB reads it as it is, or else what divides its digits."""
    found = pd.concat(
        _distinct(space, f"{_shape(column)} AS value", "1") for column in ("value", "auxiliary")
    ).drop_duplicates("value")
    shapes = found["value"].tolist()
    odd = [not (numbers.looks_like_number(it) or numbers.is_missing(it)) for it in shapes]
    _refuse_rows(
        space, found["line"][odd].tolist(), "value or auxiliary is not a number. Correct it."
    )
    try:
        marks = np.zeros(len(found), dtype=np.int64)  # Every return is confidential anyway.
        values = numbers.numbers(_source(space, found), ["value"], marks=marks)["value"]
    except InputError as error:
        raise InputError(f"{error} (Each digit is shown as 1.)") from None
    plain, divisors = [], []
    for shape, value, line in zip(shapes, values, found["line"], strict=True):
        plain.append(bool(_PLAIN.fullmatch(shape)) and float(shape) == value)
        if plain[-1] or np.isnan(value):
            divisors.append(np.nan)
        elif re.search(r"\d[eE][+-]?\d|\d.*\(.*\d", shape):
            raise InputError(f"{space.name} row {line}: write the number out in full.")
        else:
            ratio = float(re.sub(r"\D", "", shape)) / value if value else 1.0
            divisors.append(np.copysign(10.0 ** round(np.log10(abs(ratio))), value))
    return pd.DataFrame({"shape": shapes, "plain": plain, "divisor": divisors})


def _number(column: str, shapes: str) -> str:
    return (
        f"CASE WHEN {shapes}.plain THEN TRY_CAST({column} AS DOUBLE) ELSE TRY_CAST("
        f"regexp_replace({column}, '[^0-9]', '', 'g') AS DOUBLE) / {shapes}.divisor END"
    )


def _distinct(space: Workspace, columns: str, keys: str) -> pd.DataFrame:
    return space.frame(
        f"SELECT {columns}, min(line) AS line FROM raw GROUP BY {keys} ORDER BY line"
    )


def _source(space: Workspace, found: pd.DataFrame) -> Source:
    columns = {str(it): found[it].astype(object).reset_index(drop=True) for it in found}
    settings = space.settings.model_copy(update={"missing": ()})
    rows = found["line"].to_numpy(np.int64)
    return Source(space.name, columns, rows, ",", settings=settings)


def _refuse(space: Workspace, lines: str, message: str) -> None:
    found = space.frame(f"SELECT line FROM ({lines}) ORDER BY line LIMIT {MOST_ROWS_NAMED + 1}")
    _refuse_rows(space, found["line"].tolist(), message)


def _refuse_rows(space: Workspace, rows: list[int], message: str) -> None:
    if rows:
        listed = ", ".join(map(str, sorted(rows)[:MOST_ROWS_NAMED]))
        more = " and more" if len(rows) > MOST_ROWS_NAMED else ""
        noun = "rows" if len(rows) > 1 else "row"
        raise InputError(f"{space.name} {noun} {listed}{more}: {message}")

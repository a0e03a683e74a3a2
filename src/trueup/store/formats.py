"""The format of stored files, and how each older one is brought up to it."""

from collections.abc import Mapping
from pathlib import Path

from trueup.errors import InputError

FORMAT_VERSION = 2


def _quoting(table: str, column: str, series: str = "[series]", period: str = "period") -> str:
    """Format 1 kept a message's figures in its text, so all of one with a digit is a quote."""
    return f"""
        ALTER TABLE {table} ADD COLUMN quotes VARCHAR;
        UPDATE {table} SET quotes = to_json([{{
            'text': {column}, 'series': {series}, 'period': {period}, 'cells': 'own cell',
            'otherwise': '[withheld]'}}])
        WHERE regexp_matches({column}, '[0-9]') AND {series}[1] IS NOT NULL;
    """


_FAILED = """(SELECT list(DISTINCT series) FROM check_failures AS own
    WHERE own.stage = checks.stage AND own.name = checks.name AND series IS NOT NULL)"""
# Format 1 withheld the blanks and the marked figures, and any unsupplied figure that revealed one.
_SUPPRESSIONS = """
    CREATE TABLE suppressions AS
    WITH given AS (FROM estimates UNION ALL BY NAME SELECT false AS confidential WHERE false)
    SELECT series, period,
        CASE WHEN given.confidential THEN 'confidential'
            WHEN given.series IS NOT NULL THEN 'blank' ELSE 'partner' END AS reason,
        NULL::VARCHAR AS protects, dense_rank() OVER (ORDER BY period) - 1 AS "group",
        given.value IS NOT NULL AS surveyed, false AS exposed, reconciled.value,
        NULL::DOUBLE AS lower, NULL::DOUBLE AS upper, false AS exact, NULL::DOUBLE AS guess,
        NULL::DOUBLE AS guess_se
    FROM published LEFT JOIN given USING (series, period)
        LEFT JOIN reconciled USING (series, period)
    WHERE estimate IS NULL AND (given.series IS NOT NULL OR (
        reconciled.value IS NOT NULL AND series NOT IN (SELECT series FROM estimates)))
    ORDER BY series, period;
    CREATE TABLE guarded_totals AS
    WITH RECURSIVE above(series, period) AS (
        SELECT total, period FROM aggregates JOIN suppressions ON part = series WHERE surveyed
        UNION SELECT total, period FROM aggregates JOIN above ON part = series)
    SELECT series, period, 0::DOUBLE AS step FROM above ORDER BY series, period;
"""

MIGRATIONS: Mapping[int, str] = {
    1: _SUPPRESSIONS
    + _quoting("remarks", "message")
    + _quoting("check_failures", "problem")
    + _quoting("checks", "message", _FAILED, "NULL")
}
"""For each older format, the SQL that turns a copy of a revision into the next format."""


class NewerFormatError(InputError):
    """A file that only a later version can read."""


def migrations_from(path: Path, version: str) -> list[str]:
    """Return the steps from a file's format to the present one, or refuse the file."""
    if version.isdecimal():
        if int(version) > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path} has format {version}, from a newer trueup; this one reads format "
                f"{FORMAT_VERSION}. Upgrade trueup."
            )
        older = range(int(version), FORMAT_VERSION)
        if all(step in MIGRATIONS for step in older):
            return [MIGRATIONS[step] for step in older]
    raise InputError(f"{path} has the unknown format {version!r}. Restore it from a backup.")

"""SDMX-CSV 1.0 and 2.0, and SDMX's reporting periods."""

import re
from dataclasses import replace

import numpy as np

from trueup.inputs.grid import Reading, Table, column_of, labels_of
from trueup.inputs.layouts import series_labels
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.mark_columns import is_secrecy
from trueup.inputs.source import first, shown
from trueup.periods import MONTHLY, format_span

_STRUCTURAL = {"dataflow", "structure", "structureid", "structurename", "action", "lastupdate"}
_KEYS = {"serieskey", "obskey", "key"}
_YEAR_STARTS = ("reportingyearstartday", "reportingyearstart", "repyearstart")
_ATTRIBUTE = re.compile(
    r"(obs|comment|conf|title|compil|dataowner).*|unitmult|decimals|time(format|percollect)|baseper"
    r"|collection|source(agency|pub)|embargo.*|lastupdate|refyearprice|standarderror"
)
_LENGTHS = {"A": 12, "S": 6, "T": 4, "Q": 3, "M": 1}


def is_sdmx(header: list[str]) -> bool:
    """Say whether a header is that of SDMX-CSV."""
    keys = [key(identifier(heading)) for heading in header]
    structural = {key(it.partition("[")[0]) for it in header} & {"dataflow", "structure"}
    return bool(structural) and "obsvalue" in keys


def identifier(text: str) -> str:
    """Drop the name from `FREQ: Frequency` or `M: Monthly`."""
    return text.partition(": ")[0]


def by_identifiers(table: Table, reading: Reading) -> tuple[Table, list[str]]:
    """Return the table with codes alone, and the headings of the dimensions other than time."""
    header = [identifier(heading.partition("[")[0]) for heading in table.header]
    keys = [key(heading) for heading in header]
    _refuse_deletions(table, keys, reading)
    table = _with_attribute_rows_spread(table, keys, reading)
    places = [place for place, word in enumerate(keys) if word not in _STRUCTURAL | _KEYS]
    if "structurename" in keys:
        places = places[::2]  # Each column of codes is followed by one of their names.
    value = keys.index("obsvalue")
    columns = [
        column_of(labels_of(table.columns[place]).each(identifier))
        if place != value and header[place] != table.header[place]
        else table.columns[place]
        for place in places
    ]
    coded = Table([header[place] for place in places], columns, table.rows)
    return coded, [] if reading.mapped("series") else _dimensions(coded, reading)


def beside_series(table: Table, dimensions: list[str]) -> list[str]:
    """Return the dimensions that name the series, in a table of which one is called `SERIES`.

    That is enough, unless it leaves several figures in a period. Then the others that vary join it.
    """
    keys = [key(heading) for heading in table.header]
    if not dimensions or not {"series", "timeperiod"} <= set(keys):
        return []
    labels = dict(zip(table.header, map(labels_of, table.columns), strict=True))
    series, time = (table.header[keys.index(word)] for word in ("series", "timeperiod"))
    size = len(table.rows)
    if series_labels.count([labels[series].codes, labels[time].codes], size) == size:
        return []
    varying = [name for name in dimensions if np.ptp(labels[name].codes) and name != series]
    return [series, *varying] if varying else []


def with_calendar_periods(table: Table, reading: Reading) -> Table:
    """Spell out the periods that count from a reporting year's start, and those of four months."""
    keys = [key(it) for it in table.header]
    if not {"timeperiod", "obsvalue"} <= set(keys):
        return table
    time = keys.index("timeperiod")
    periods = labels_of(table.columns[time])
    given = next((table.columns[at] for at, it in enumerate(keys) if it in _YEAR_STARTS), None)
    starts = labels_of(np.full(len(table.rows), "", dtype=object) if given is None else given)
    if not any(starts.texts) and not any(it[4:6] == "-T" for it in periods.texts):
        return table
    if any(it.endswith("-T4") for it in periods.texts):  # Quarters, as French writes them.
        return table
    shifts = {}
    for code, text in enumerate(starts.texts):
        if not (found := re.fullmatch(r"(?:--(0[1-9]|1[0-2])-01Z?)?", text)):
            raise reading.error(
                f"the reporting year starts on {shown(text)}, so its periods are not whole months. "
                "Write them as months or quarters, and remove that column.",
                table.rows[first(starts.codes == code)],
            )
        shifts[code] = int(found[1] or 1) - 1
    if any(shifts.values()):
        reading.remark("counted the reporting periods from the start of their reporting year.")
    pairs, codes = np.unique([periods.codes, starts.codes], axis=1, return_inverse=True)
    texts = [
        _in_calendar(periods.texts[period], shifts[start]) for period, start in pairs.T.tolist()
    ]
    columns = [*table.columns]
    columns[time] = column_of(np.array(texts, dtype=object)[codes.ravel()])
    return replace(table, columns=columns)


def _in_calendar(period: str, shift: int) -> str:
    if not (found := re.fullmatch(r"([0-9]{4})-([ASTQM])([0-9]{1,2})(Z|[-+][0-9:]{5})?", period)):
        return period
    length, number = _LENGTHS[found[2]], int(found[3])
    if not 0 < number * length <= MONTHLY:
        return period
    opening = MONTHLY * int(found[1]) + shift + (number - 1) * length
    return format_span(opening, opening + length - 1, MONTHLY)


def _with_attribute_rows_spread(table: Table, keys: list[str], reading: Reading) -> Table:
    """Drop the rows that have only a group's attributes, giving its observations any that count."""
    if "timeperiod" not in keys:
        return table
    columns = list(table.columns)
    cells = [labels_of(column) for column in columns]
    given = [own.each(lambda text: text not in ("", "~"), bool) for own in cells]
    time, valued = keys.index("timeperiod"), given[keys.index("obsvalue")]
    ignored = {*_STRUCTURAL, *_KEYS}
    # A dimension is in every row with a value. Any other cell is an attribute.
    naming = [at for at, it in enumerate(keys) if not _is_attribute(it) and it not in ignored]
    naming = [at for at in naming if at == time or given[at][valued].all()]
    observed = valued | np.all([given[at] for at in naming], axis=0)
    if observed.all() or not valued.any():
        return table
    for place, word in enumerate(keys):
        secrecy = is_secrecy(identifier(table.header[place]), reading)
        if not (secrecy or word in ("obsstatus", *_YEAR_STARTS)):
            continue
        spread = columns[place].to_numpy(object).copy()
        for entry in np.flatnonzero(~observed & given[place]).tolist():
            code = identifier(cells[place][entry])
            group = observed & (word not in _YEAR_STARTS or ~given[place])
            for at in (at for at in naming if given[at][entry]):
                group &= cells[at].codes == cells[at].codes[entry]
            if word in _YEAR_STARTS or (code != "F" if secrecy else code == "Q"):
                spread[group] = cells[place][entry]
        columns[place] = column_of(spread)
    return replace(table, columns=columns).keep(observed)


def _dimensions(table: Table, reading: Reading) -> list[str]:
    """In the standard's order the dimensions come first. In any other, the data must tell."""
    keys = [key(it) for it in table.header]
    if "timeperiod" not in keys:
        return []
    time, value = keys.index("timeperiod"), keys.index("obsvalue")
    possible = [
        at for at, it in enumerate(keys) if at not in (time, value) and not _is_attribute(it)
    ]
    labels = {table.header[at]: labels_of(table.columns[at]) for at in possible}
    periods, size = labels_of(table.columns[time]).codes, len(table.rows)
    leading = table.header[: value - 1]
    if time == value - 1 and not any(_is_attribute(it) for it in keys[:time]):
        codes = [labels_of(it).codes for it in table.columns[:time]]
        every = series_labels.count([periods, *(it.codes for it in labels.values())], size)
        if leading and series_labels.count([periods, *codes], size) >= every:
            return leading
    coded = {name: it for name, it in labels.items() if not any(" " in text for text in it.texts)}
    kept, splitting = series_labels.identifying(coded, periods)
    if splitting and "series" not in keys:
        steady = [name for name in coded if name not in splitting]
        raise reading.error(
            f"{shown(splitting[0])} changes within a series, so may be a dimension or attribute. "
            f"Set {series_labels.setting(steady)} if it is an attribute, or else add it to that."
        )
    series = series_labels.count([coded[it].codes for it in kept], size)
    steady = [
        it
        for it in coded
        if series_labels.count([coded[own].codes for own in (*kept, it)], size) == series
    ]
    return [name for name in steady if all(coded[name].texts) or name in kept]


def _is_attribute(word: str) -> bool:
    return word in _YEAR_STARTS or bool(_ATTRIBUTE.fullmatch(word))


def _refuse_deletions(table: Table, keys: list[str], reading: Reading) -> None:
    if "action" in keys:
        actions = labels_of(table.columns[keys.index("action")])
        if (deleting := actions.each(lambda text: text[:1] in ("D", "d"), bool)).any():
            raise reading.error(
                "the action D deletes an observation, so this is a list of changes. Ask for the "
                "whole data set.",
                table.rows[first(deleting)],
            )

"""Wide tables that give the years on one side and the months or quarters among the labels."""

import json
from dataclasses import replace

from trueup.inputs.accounting import statements
from trueup.inputs.cells.calendar_words import ROMAN, months_in_any_language
from trueup.inputs.cells.dates import season_of
from trueup.inputs.grid import Reading, labels_of, listed
from trueup.inputs.layouts import columns, headings, period_columns, series_labels
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.wide_block import WideBlock
from trueup.inputs.source import Labels, first, shown
from trueup.periods import MONTHLY, QUARTERLY


def with_seasons(block: WideBlock, layout: FileLayout, reading: Reading) -> WideBlock:
    """Where the periods are years and a label holds months or quarters, join the two."""
    years = labels_of(block.periods).texts
    if 2 * sum(period_columns.have_seasons([year]) for year in years) <= len(years):
        return block
    if layout != columns.BENCHMARKS:
        block = replace(block, labels={name: _translated(it) for name, it in block.labels.items()})
    # Of two languages, the one that also heads the year's total has more labels.
    labelled = sorted(block.labels.items(), key=lambda it: -len({*it[1].texts} - {""}))
    name = next((name for name, it in labelled if _holds_seasons(it, name, layout, reading)), None)
    if name is None:
        return block
    block = _without_summaries(block, name, reading)
    seasons = block.labels[name]
    periods = period_columns.with_seasons(labels_of(block.periods), seasons, name, reading)
    reading.remark(f"joined the years to the months or quarters in {shown(name)}.")
    block = replace(block, periods=periods.to_numpy())
    labels = {}
    for other, label in block.labels.items():
        pairs = series_labels.count([label.codes, seasons.codes], len(periods))
        if period_columns.are_seasons(label.texts):
            _require_same_seasons(block, other, name, reading)
        elif len(label.texts) == 1 or pairs > len(seasons.texts):
            labels[other] = label  # Any other only words the months again, as a translation does.
    return replace(block, labels=labels)


def _translated(label: Labels) -> Labels:
    """Translate a year's twelve months from any language, beside at most a total or two."""
    words = [text for text in label.texts if any(map(str.isalpha, text))]
    if not MONTHLY <= len(words) <= MONTHLY + 2 or sum(map(bool, map(season_of, words))) >= MONTHLY:
        return label
    months = months_in_any_language(words)
    texts = [f"M{months[text]:02}" if text in months else text for text in label.texts]
    return Labels.of(label.codes, texts)


def _without_summaries(block: WideBlock, name: str, reading: Reading) -> WideBlock:
    """Leave out a year's total or the like. While a month is missing, it could be that month."""
    label = block.labels[name]
    seasons = [text for text in label.texts if period_columns.is_season(text)]
    if not (others := [text for text in label.texts if text and text not in seasons]):
        return block
    found = {season_of(text) or text for text in seasons}
    months = {season for season in found if season.isdigit()}
    complete = len(months) == MONTHLY or (not months and len(found) in (QUARTERLY, MONTHLY))
    wanted = json.dumps(seasons, ensure_ascii=False)
    for text in (text for text in others if not (complete or _is_summary(text))):
        raise reading.error(
            f"{shown(text)} stands among the months or quarters, but is not one. Correct it or, to "
            f'leave it out, set where = {{ "{name}" = {wanted} }}.',
            block.rows[first(label.codes == label.texts.index(text))],
        )
    reading.remark(f"left out {listed(map(shown, others))}, beside the months or quarters.")
    return block.keep(label.each(lambda text: text not in others, bool))


def _require_same_seasons(block: WideBlock, one: str, other: str, reading: Reading) -> None:
    cells = block.labels[one].each()
    months = statements.extents(block.periods, reading)
    if (apart := statements.disagreeing(months, cells, one, reading)).any():
        entry = first(apart)
        raise reading.error(
            f"{shown(cells[entry])} and {shown(block.labels[other][entry])} head the same figures, "
            "but are not the same period. Correct one, or list its line in skip_rows or "
            "skip_columns.",
            block.rows[entry],
        )


def _is_summary(text: str) -> bool:
    return headings.is_beside_figures(text) or headings.speaks_of_time(text)


def _holds_seasons(label: Labels, heading: str, layout: FileLayout, reading: Reading) -> bool:
    """Bare numbers from 1 to 4 or 12 beside years may count periods, or be the series' codes."""
    numerals = [text for text in label.texts if period_columns.is_season(text)]
    numbers = sorted(int(it) if it.isdigit() else ROMAN.get(it.lower(), 0) for it in numerals)
    others = [text for text in label.texts if text and text not in numerals]
    if numbers not in ([*range(1, 5)], [*range(1, 13)]) or not all(map(_is_summary, others)):
        return period_columns.are_seasons(label.texts)
    if given := reading.settings.frequency:
        return given != "annual"
    if not numerals[0].isdigit() or key(heading) in headings.MONTH + headings.QUARTER:
        return True
    if layout == columns.BENCHMARKS or key(heading) in (*headings.SERIES, "code"):
        return False
    noun, setting = ("months", "monthly") if len(numbers) == 12 else ("quarters", "quarterly")
    raise reading.error(
        f"the headings 1 to {len(numbers)} could be {noun}, or name annual series. Set frequency = "
        f'"{setting}" or "annual".'
    )

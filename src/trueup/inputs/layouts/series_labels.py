"""Name series by the labels that classify them, and keep the rows that the settings ask for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask
from trueup.inputs.cells.numbers import looks_like_number
from trueup.inputs.grid import Reading, column_of, listed
from trueup.inputs.layouts import headings
from trueup.inputs.source import Labels, first, shown

JOINER = " | "
_ROW_NUMBERS = ("line", "row", "no", "nr")


def chosen(
    labels: Labels, wanted: str | int | tuple[str | int, ...], heading: str, reading: Reading
) -> Mask:
    """Mark the entries that `where` keeps for one heading."""
    texts = [str(it).strip() for it in (wanted if isinstance(wanted, tuple) else (wanted,))]
    for text in texts:
        if text not in labels.texts:
            raise reading.error(
                f"where asks for {shown(text)} in {shown(heading)}, but no row has it. Choose from "
                f"{listed(map(shown, labels.texts), 20)}."
            )
    return np.isin(labels.codes, [labels.texts.index(text) for text in texts])


def groups(parts: Sequence[Indices], size: int) -> Indices:
    """Number the distinct combinations of some codes, in order of appearance."""
    codes = np.zeros(size, dtype=np.int64)
    for part in parts:
        codes = pd.factorize(codes * (int(part.max(initial=0)) + 1) + part)[0].astype(np.int64)
    return codes


def count(parts: Sequence[Indices], size: int) -> int:
    """Count the distinct combinations of some codes."""
    return int(groups(parts, size).max(initial=-1)) + 1


def identifying(labels: Mapping[str, Labels], periods: Indices) -> tuple[list[str], list[str]]:
    """Return the fewest labels that tell a period's figures apart, and any that split those series.

    Where several would do, the earlier is kept, unless it has blanks or holds numbers.
    """
    size = len(periods)
    moments = count([periods], size)

    def combinations(names: Sequence[str], *more: Indices) -> int:
        return count([*(labels[name].codes for name in names), *more], size)

    def measures(name: str) -> bool:
        texts = labels[name].texts
        seldom_recur = combinations([name], periods) < 2 * len(texts)
        numeric = all(looks_like_number(text) for text in texts if text)
        return moments > 1 and len(texts) > 3 and numeric and seldom_recur

    def demerit(name: str) -> tuple[bool, bool, bool]:
        return measures(name), not all(labels[name].texts), headings.key(name) in _ROW_NUMBERS

    kept = [name for name in labels if combinations([name]) > 1]
    varying, figures = list(kept), combinations(kept, periods)
    preferred = sorted(varying, key=demerit)
    for name in reversed(preferred):
        rest = [other for other in kept if other != name]
        if combinations(rest, periods) == figures:
            kept = rest
    series = combinations(kept)
    splitting = [
        name
        for name in varying
        if combinations([*kept, name]) > series
        and not measures(name)
        and not (combinations([name], periods) == moments and headings.speaks_of_time(name))
    ]
    return kept, splitting


def named(labels: Mapping[str, Labels], reading: Reading, joiner: str = JOINER) -> "pd.Series[Any]":
    """Join each entry's labels into the name of its series."""
    parts = list(labels.values())
    codes = groups([part.codes for part in parts], len(parts[0].codes))
    joiner = joiner if reading.settings.joiner is None else reading.settings.joiner
    entries = np.unique(codes, return_index=True)[1].tolist()
    names = [joiner.join(filter(None, (part[entry] for part in parts))) for entry in entries]
    if (repeated := pd.Index(names).duplicated()).any():
        raise reading.error(
            f"different labels under {listed(map(shown, labels))} give one name, "
            f"{shown(names[first(repeated)])}. Fill in any blank label, or set another joiner."
        )
    if reading.mapped("series") is None:
        reading.remark(f"named the series by {listed(map(shown, labels), 20)}.")
    return column_of(np.array(names, dtype=object)[codes])


def setting(names: Sequence[str]) -> str:
    """Write the setting that names series by some headings."""
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"columns.series = [{quoted}]"

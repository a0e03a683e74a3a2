"""The table of corrections: what an analyst has put right or accepted, and why."""

import numpy as np
import pandas as pd

from trueup.inputs.cells import dates
from trueup.inputs.cells.names import free_text, names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds.keys import keyed
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Labels, Source

COLUMNS = ["series", "period", "applies", "value", "factor", "reason", "by"]
_APPLIES = {
    **dict.fromkeys(("", "estimate"), "estimate"),
    **dict.fromkeys(("adjusted", "seasonally_adjusted", "seasonally adjusted"), "adjusted"),
}


def corrections(source: Source) -> pd.DataFrame:
    """Read the rows, of which there may be none. Each has a reason, and a value or a factor."""
    if not len(source.rows):
        return pd.DataFrame(columns=[*COLUMNS, "file", "row"])
    every = np.arange(len(source.rows))
    with gathering(source) as problems:
        labels = {
            "series": names(source, "series", problems),
            "period": dates.spans(source, problems),
        }
        given = numbers(source, ("value", "factor"), problems)
        figures = {it: given.get(it, np.full(len(every), np.nan)) for it in ("value", "factor")}
        applies, reasons = free_text(source, "applies"), free_text(source, "reason")
        problems.add_each(
            np.array([it.casefold() not in _APPLIES for it in applies.take(every)]),
            lambda _: "applies is neither estimate nor adjusted. Correct it, or leave it blank.",
        )
        problems.add_each(
            np.array([not any(map(str.isalpha, it)) for it in reasons.take(every)]),
            lambda _: "the correction has no reason. Write one: it is kept with the release.",
        )
        problems.add_each(
            np.isnan(figures["value"]) == np.isnan(figures["factor"]),
            lambda _: (
                "a correction has either a value or a factor. Give one of them; a factor of 1 "
                "accepts the figure as it is."
            ),
        )
    kinds = Labels.of(every, [_APPLIES[it.casefold()] for it in applies.take(every)])
    labels |= {"applies": kinds, "reason": reasons, "by": free_text(source, "by")}
    return keyed(source, labels, figures, COLUMNS[:3])[[*COLUMNS, "file", "row"]]


CORRECTIONS = InputSpec(
    FileLayout(("series", "period", "reason"), ("value", "factor", "by", "applies"), "corrections"),
    corrections,
)

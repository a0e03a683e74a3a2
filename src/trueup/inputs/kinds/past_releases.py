"""An office's past vintages: each figure as each release had it."""

import numpy as np
import pandas as pd

from trueup.inputs.cells import dates
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds.availability import months_of
from trueup.inputs.kinds.keys import keyed
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Labels, Source

_LAYOUT = FileLayout(
    ("series", "period", "vintage", "value"), ("se", "seasonally_adjusted"), "vintages"
)


def _past_releases(source: Source) -> pd.DataFrame:
    """Read the rows. A vintage is the month in which it came out, or that of its last period."""
    with gathering(source) as problems:
        labels = {
            "series": names(source, "series", problems),
            "period": dates.periods(source, problems),
        }
        months = months_of(source, "vintage", problems, first=False)
        problems.add_each(pd.Index(months) == "", lambda _: "vintage is blank. Give the release.")
        labels["vintage"] = Labels.of(np.arange(len(months)), months)
        figures = numbers(source, _LAYOUT.names[3:], problems)
    return keyed(source, labels, figures, list(labels))


VINTAGES = InputSpec(_LAYOUT, _past_releases)
"""Only the study of revisions reads them, so they are no input of a release."""

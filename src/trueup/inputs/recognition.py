"""Tell a lone file that describes a survey, or holds its returns, from one of figures."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells import dates
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.grid import Reading
from trueup.inputs.kinds import OPTIONAL
from trueup.inputs.kinds.past_releases import VINTAGES
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts import long_layout
from trueup.inputs.layouts.columns import FIGURES, STRATA, FileLayout
from trueup.inputs.source import Source

_RETURNS = FileLayout(("unit", "stratum", "series", "period", "value"), ())

Records = Sequence[Sequence[object]]


def described_kind(openings: Records, reading: Reading) -> InputSpec | None:
    """Return the kind whose header is among the first records, or that the file is named for."""
    if any(long_layout.is_header(record, _RETURNS, reading) for record in openings):
        raise refusal_of_returns(reading.name)
    for spec in DESCRIBED:
        layout = spec.layout
        for record in openings if not layout.holds_series else ():
            figures = "value" not in layout.names and long_layout.is_header(
                record, FIGURES, reading
            )
            if long_layout.is_header(record, layout, reading) and not figures:
                return spec
    return OPTIONAL.get(PurePath(reading.name).stem.casefold())


def refusal_of_returns(name: str) -> InputError:
    """Return an error that quotes nothing from the file."""
    return InputError(
        f"{name} looks like unit-level returns, which are confidential and are never shown. To see "
        "the estimates from them, run the release and export estimates, or call trueup.estimate."
    )


def _strata(source: Source) -> pd.DataFrame:
    """Strata are checked only beside their returns."""
    figures, every = numbers(source, ("count", "total")), np.arange(len(source.rows))
    labels = {
        it: names(source, it).take(every)
        for it in ("series", "stratum", "group")
        if it in source.columns
    }
    if "period" in source.columns:
        labels["period"] = dates.spans(source).take(every)
    return pd.DataFrame({**labels, **figures}).sort_values(list(labels), ignore_index=True)


DESCRIBED = (*OPTIONAL.values(), InputSpec(STRATA, _strata, as_given=_strata), VINTAGES)

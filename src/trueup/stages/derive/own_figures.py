"""Any figure that a user can write in pandas, with its standard error."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.uncertainty.figures import Figures
from trueup.errors import InputError
from trueup.stages.data.view import ReleaseData
from trueup.stages.derive.published import LEVEL, PublishedFigures

OwnFigure = Callable[[pd.DataFrame], "pd.Series[float]"]


def own_figure(data: ReleaseData, function: OwnFigure) -> pd.DataFrame:
    """Apply a function to the published figures and to each replicate, unadjusted and adjusted."""
    published = PublishedFigures(data)
    panel = published.panel
    periods = pd.Index(panel.periods, dtype="str", name="period")
    names = pd.Index(panel.names, dtype="str", name="series")

    def applied(values: Matrix) -> "pd.Series[float]":
        result = function(pd.DataFrame(values.T, periods, names))
        if not isinstance(result, pd.Series) or result.dtype.kind not in "fiu":
            kind = (
                f"a Series of {result.dtype}"
                if isinstance(result, pd.Series)
                else type(result).__name__
            )
            raise InputError(
                f"derive: the function returned {kind}, not a Series of numbers by period. Write "
                f"it like: lambda figures: figures[{panel.names[0]!r}].diff()"
            )
        return result

    index = applied(published.sides["estimate"].values).index

    def figures(tables: Matrix) -> dict[str, Matrix]:
        results = [applied(values) for values in tables]
        if not all(result.index.equals(index) for result in results):
            raise InputError(
                "derive: the periods that the function returns depend on the figures. Let it "
                "return NaN for a period that it leaves out, as `where` does."
            )
        return {LEVEL: np.array([result.to_numpy(float, na_value=np.nan) for result in results])}

    _require_smooth(figures, published.sides["estimate"].values)
    columns = published.columns(figures, list(range(len(names))), between_series=True)
    return pd.DataFrame({"period": index.to_flat_index(), **columns})


def _require_smooth(figures: Figures, values: Matrix) -> None:
    """Refuse a function that ignores small changes but not larger ones, as one that rounds does."""
    direction = np.abs(values) * np.random.default_rng(0).uniform(-1, 1, values.shape)
    tables = np.array([values, values + 1e-10 * direction, values + 0.02 * direction])
    unchanged, after_small, after_large = figures(tables)[LEVEL]
    negligible = 1e-9 * np.nanmax(np.abs(after_large), initial=0.0)
    sees_large = ~np.isclose(after_large, unchanged, rtol=1e-6, atol=negligible, equal_nan=True)
    sees_only_large = sees_large & (after_small == unchanged)
    if sees_only_large.sum() > sees_large.sum() / 2:
        raise InputError(
            "derive: the function rounds, ranks or counts, and such a figure has no standard error "
            "by this method. Round the result afterwards."
        )

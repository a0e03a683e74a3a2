"""What the functions share: cleaning their arguments, and the shape of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any, ClassVar

import pandas as pd
from propcache import cached_property

from trueup import inputs
from trueup.api.plots import Plot, plot_of
from trueup.confidentiality import Disclosure, worded
from trueup.errors import InputError
from trueup.project.delivery import settle, with_design
from trueup.settings import Settings
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.data.remarks import remarks_table
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers

Section = Mapping[str, Any] | None
FIGURES = ["series", "period", "value", "se"]
_LISTED = 8


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`table` has `series, period, value, se`. `remarks` lists fallbacks and oddities.

    A further table that a release also stores has the same name here as there.
    """

    table: pd.DataFrame
    remarks: pd.DataFrame
    _survey: pd.DataFrame | None = field(default=None, kw_only=True)
    _is_adjusted: ClassVar[bool] = False

    def plot(self, series: str) -> Plot:
        """Chart one series with its 95% interval, beside the survey.

        Parameters
        ----------
        series : str
            Its name.

        Returns
        -------
        Plot
            A notebook shows it. `svg` is its text, and `save(path)` writes that.

        Examples
        --------
        >>> quarters = pd.period_range("2015Q1", periods=40, freq="Q")
        >>> values = np.random.default_rng(0).normal(100, 2, 40)
        >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": values, "se": 2})
        >>> trueup.fit(sales).plot("food").svg[:4]
        '<svg'
        """
        return plot_of(self._drawn(), self._survey, series, is_adjusted=self._is_adjusted)

    def _drawn(self) -> pd.DataFrame:
        return self.table

    def _overview(self) -> tuple[str, pd.DataFrame]:
        """Return a few sentences, and the latest figures of the largest series."""
        table, kind = self._drawn(), type(self)
        names = {it.name for it in fields(self)} | {
            name for name, it in vars(kind).items() if isinstance(it, property | cached_property)
        }
        said = (
            f"{kind.__name__}: {table['series'].nunique():,} series from {table['period'].min()} "
            f"to {table['period'].max()}, with {int(self.remarks['warns'].sum()):,} warning(s) "
            f"among its remarks.\nIt has {', '.join(sorted(it for it in names if it[0] != '_'))}."
        )
        latest = table.dropna(subset="value").groupby("series").tail(1)
        return said, latest.sort_values("value", key=abs, ascending=False).head(_LISTED)

    def __repr__(self) -> str:
        said, latest = self._overview()
        return f"{said}\n{latest.to_string(index=False)}"

    def _repr_html_(self) -> str:
        said, latest = self._overview()
        return f"<p>{escape(said)}</p>{latest.to_html(index=False)}"


def configure(threads: int | None, /, **sections: Section) -> tuple[Settings, Workers]:
    given = {name: section for name, section in sections.items() if section is not None}
    if threads is not None:
        given["run"] = {**given.get("run", {}), "threads": threads}
    settings = Settings.parse(given)
    return settings, Workers.of(settings.run)


def cleaned(
    estimates: pd.DataFrame | None,
    benchmarks: pd.DataFrame | None = None,
    aggregates: pd.DataFrame | None = None,
    benchmark: BenchmarkSettings | None = None,
    **described: pd.DataFrame | None,
) -> dict[str, pd.DataFrame]:
    if estimates is not None:
        tables = {"estimates": inputs.clean("estimates", estimates, "estimates")}
    elif described.get("rotation_groups") is not None:
        tables = {"estimates": inputs.empty("estimates")}
    else:
        raise InputError("estimates is missing. Give a DataFrame of series, period and value.")
    for kind, frame in {"benchmarks": benchmarks, "aggregates": aggregates}.items():
        tables[kind] = inputs.empty(kind) if frame is None else inputs.clean(kind, frame, kind)
    checked = {
        kind: inputs.clean(kind, frame, kind)
        for kind, frame in described.items()
        if frame is not None
    }
    tables, remarks = settle(with_design(tables, checked), None, benchmark or BenchmarkSettings())
    return tables | {f"{kind}_remarks": remarks_table(it) for kind, it in remarks.items() if it}


def withheld(table: pd.DataFrame) -> pd.DataFrame:
    figures = table.select_dtypes(float).mask(table["blank"], axis=0)
    return table.assign(**{str(name): column for name, column in figures.items()})


def all_remarks(tables: Tables) -> pd.DataFrame:
    found = [table for name, table in tables.items() if name.endswith("_remarks")]
    remarks = worded(pd.concat(found, ignore_index=True), Disclosure.of(tables, final=True))
    return remarks.drop(columns="quotes")

"""A whole release, in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from trueup import inputs
from trueup.api.calls import FIGURES, Result, Section, all_remarks, cleaned, configure
from trueup.confidentiality import Disclosure
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages import derive
from trueup.stages.data.earlier import record_after
from trueup.stages.data.holidays import needed_holidays
from trueup.stages.data.previous import following, following_another_system
from trueup.stages.derive.own_figures import OwnFigure
from trueup.stages.execution.workers import Workers
from trueup.stages.graph import Replicated
from trueup.stages.reconcile import require_room
from trueup.stages.release import GRAPH, run_stages

_FOR_PROJECTS = {"inputs", "approval", "waivers", "schedule", "publication", "sdmx"}


@dataclass(frozen=True, eq=False, repr=False)
class Released(Result):
    """A whole release. `tables` holds every stage's tables by name."""

    published: pd.DataFrame
    movements: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    _settings: Settings = field(repr=False)
    _replicated: Replicated | None = field(default_factory=Replicated, repr=False)

    def derive(self, function: OwnFigure) -> pd.DataFrame:
        """Work out a figure of your own from the published ones, with its standard error.

        The function is called again for each replicate, so it should be quick, and smooth in the
        figures. The first call on a release also makes its replicates again.

        Parameters
        ----------
        function : callable
            Takes the published figures, with periods down and series across, and returns a Series
            by period. Withheld figures are NaN. It is given the unadjusted figures, and then the
            seasonally adjusted ones.

        Returns
        -------
        DataFrame
            `period, estimate, se, seasonally_adjusted, seasonally_adjusted_se`.

        Examples
        --------
        >>> quarters = pd.period_range("2015Q1", periods=40, freq="Q")
        >>> values = np.random.default_rng(0).normal(100, 2, 40)
        >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": values, "se": 3})
        >>> raw = trueup.release(sales, model={"smooth": False, "error_ar": []})
        >>> two_years = raw.derive(lambda figures: figures["food"].diff(8))
        >>> round(float(two_years["se"].iloc[-1]), 2)
        4.24
        """
        if self._replicated is None:
            raise InputError(
                "derive: this revision is of an earlier format, which has no replicates. Run its "
                "release again."
            )
        workers = Workers.of(self._settings.run)
        data = GRAPH.view(
            derive.STAGE, self.tables, self._settings, workers, replicated=self._replicated
        )
        return derive.own_figure(data, function)

    def _drawn(self) -> pd.DataFrame:
        return self.table.assign(seasonally_adjusted=self.published["seasonally_adjusted"])

    @property
    def adjusted_errors(self) -> pd.DataFrame:
        """The parts of the adjusted standard errors: the survey's, and the seasonal's."""
        return self.tables["adjusted_errors"]

    @property
    def surprises(self) -> pd.DataFrame:
        """What was not expected, ranked by its effect on the totals."""
        shown = GRAPH.tables["surprises"].shown(
            self.tables["surprises"], Disclosure.of(self.tables)
        )
        return shown.drop(columns="quotes")

    @property
    def suppressions(self) -> pd.DataFrame:
        """Each withheld figure, why, and what a reader can tell of it. Do not publish it."""
        return self.tables["suppressions"]

    @property
    def spans(self) -> pd.DataFrame:
        """Quarters, years and three months, with their growth."""
        return self.tables["spans"]

    @property
    def ratios(self) -> pd.DataFrame:
        """The ratios that `derive.ratios` names."""
        return self.tables["ratios"]

    @property
    def indices(self) -> pd.DataFrame:
        """Each series as an index, which is 100 in the reference year."""
        return self.tables["indices"]

    @property
    def volumes(self) -> pd.DataFrame:
        """The series in the reference year's prices."""
        return self.tables["volumes"]

    @property
    def shares(self) -> pd.DataFrame:
        """Each part's share of its composition, with standard errors and intervals."""
        return self.tables["shares"]

    @property
    def rates(self) -> pd.DataFrame:
        """The rates between parts that the `shares` settings define."""
        return self.tables["rates"]


def release(
    estimates: pd.DataFrame | None = None,
    benchmarks: pd.DataFrame | None = None,
    aggregates: pd.DataFrame | None = None,
    *,
    rotation_groups: pd.DataFrame | None = None,
    design_covariances: pd.DataFrame | None = None,
    compositions: pd.DataFrame | None = None,
    corrections: pd.DataFrame | None = None,
    labels: pd.DataFrame | None = None,
    deflators: pd.DataFrame | None = None,
    covariates: pd.DataFrame | None = None,
    previous: Released | pd.DataFrame | None = None,
    threads: int | None = None,
    **sections: Section,
) -> Released:
    """Run every stage in memory.

    Parameters
    ----------
    estimates : DataFrame
        Raw estimates: `series, period, value` and, where known, `se`.
    benchmarks, aggregates : DataFrame, optional
        The benchmarks and the classification.
    rotation_groups, design_covariances, compositions : DataFrame, optional
        The survey's design. Rotation groups may stand in for `estimates`.
    corrections : DataFrame, optional
        Figures to replace, scale or accept: `series, period, reason`, and `value` or `factor`.
    labels, deflators : DataFrame, optional
        The series' titles, and the price indices from which volumes are made.
    covariates : DataFrame, optional
        Related series, such as tax records: `series, covariate, period, value`.
    previous : Released or DataFrame, optional
        The release before, to compare with, and for the `revision` settings to follow on from. Or
        another system's last figures: `series, period, value` and any `seasonally_adjusted`.
    threads : int, optional
        The most threads to use.
    **sections : dict
        Sections of the settings, such as `model`.

    Returns
    -------
    Released
        The published figures, their movements, and every stage's tables.

    Examples
    --------
    >>> quarters = pd.period_range("2015Q1", periods=40, freq="Q")
    >>> values = np.random.default_rng(0).normal(100, 2, 40)
    >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": values, "se": 2})
    >>> annual = pd.DataFrame({"series": ["food"], "period": ["2015"], "value": [408]})
    >>> published = trueup.release(sales, annual).published
    >>> round(float(published["estimate"][:4].sum()), 6)
    408.0
    """
    for name in sorted(sections.keys() & _FOR_PROJECTS):
        raise InputError(
            f"release: {name} has no use in memory. Remove it, or set it in a project's "
            "trueup.toml and use `trueup run`."
        )
    settings, workers = configure(threads, **sections)
    tables = cleaned(
        estimates,
        benchmarks,
        aggregates,
        settings.benchmark,
        rotation_groups=rotation_groups,
        design_covariances=design_covariances,
        compositions=compositions,
        corrections=corrections,
        labels=labels,
        deflators=deflators,
        covariates=covariates,
    )
    require_room(tables, settings)
    if isinstance(previous, pd.DataFrame):
        figures = inputs.clean("estimates", previous, "previous")
        tables |= following_another_system(
            figures, inputs.release_name(tables["estimates"]), settings
        )
    elif previous is not None:
        tables |= following(previous.published["period"].max(), previous.tables, settings)
        tables |= record_after(previous.tables)
    made = run_stages(tables | needed_holidays(tables, settings), settings, workers)
    return released(made, all_remarks(made), settings)


def released(
    tables: Mapping[str, pd.DataFrame],
    remarks: pd.DataFrame,
    settings: Settings,
    *,
    has_replicates: bool = True,
) -> Released:
    """Wrap a whole release's tables."""
    published = tables["published"]
    return Released(
        published.rename(columns={"estimate": "value"})[FIGURES],
        remarks,
        published,
        tables["movements"],
        tables,
        settings,
        Replicated() if has_replicates else None,
        _survey=tables["estimates"],
    )

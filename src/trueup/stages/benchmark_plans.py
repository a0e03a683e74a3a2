"""What each series is benchmarked to, and what its gaps say about its bias."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.gaps import Gaps, drift_priors, expected_drift
from trueup.core.lazy import lazy
from trueup.core.models.fitted import Fit
from trueup.core.models.signal import Signal, model_signal, survey_signal
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.settings.benchmark import MODEL_BASED, BenchmarkSettings
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.series import BenchmarkRows, surveys_of
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

NOMINAL_CV, NOMINAL_ERROR = 0.01, Arma((0.9,))
"""How a series without standard errors absorbs an adjustment that nothing else explains: in
proportion to its size, and smoothly."""


@dataclass(frozen=True)
class Plan:
    """One series with its settings and benchmarks.

    `drift` is the variance that its bias gains each period, and `doubt` the log probability of each
    drift before its own gaps are seen. `stored` is None where no series needs a model. `joint`
    holds a joint model's signal and its standard errors, which replace the series' own.
    """

    name: str
    survey: Survey
    alterability: Vector
    benchmarks: Benchmarks
    rows: BenchmarkRows
    settings: BenchmarkSettings
    in_levels: bool
    stored: StoredModels | None
    joint: tuple[Vector, Vector] | None = None
    drift: float = 0.0
    doubt: Vector | None = None

    @property
    def model_based(self) -> bool:
        """Whether the method benchmarks the signal, and not the survey as it is."""
        return self.settings.method in MODEL_BASED

    @property
    def additive(self) -> bool:
        """Whether the user asked for an additive adjustment, or for a model of levels."""
        power = self.settings.power
        return power == 0 or (power is None and self.model_based and self.in_levels)

    @property
    def earned(self) -> bool:
        """Whether the result gets standard errors from the survey's."""
        return self.survey.earned and self.settings.standard_errors is not False

    @property
    def bias(self) -> Bias:
        """The bias that the settings describe."""
        setting = self.settings.bias
        if setting == "auto":
            constant = self.settings.method in ("cholette-dagum", "spline")
            setting = "estimate" if constant else "drift"
        if not isinstance(setting, str):
            return Bias(known=setting)
        return Bias(constant=setting != "none", drift=self.drift * (setting == "drift"))

    @property
    def error(self) -> Arma:
        """The survey error's process."""
        return self.stored.error(self.name) if self.stored else Arma()

    @lazy
    def fit(self) -> Fit | None:
        """The series' model, if it has one."""
        if self.stored and self.stored.has_model(self.name):
            return self.stored.fit(self.name, self.survey)
        return None

    @lazy
    def indicator(self) -> Vector:
        """The survey's estimates, with the model's in place of any blank."""
        survey = self.survey
        if survey.count == len(survey.values):
            return survey.values
        if self.fit is None:
            return survey.interpolated()
        return np.where(survey.observed, survey.values, self.signal(smoothed=True).mean)

    def signal(self, *, smoothed: bool, error: Arma | None = None) -> Signal:
        """Return the model's signal, or the survey as it is, with the covariance of its errors."""
        if smoothed and self.joint:
            return replace(self, joint=None).signal(smoothed=True).replaced(*self.joint)
        if smoothed and self.fit:
            return model_signal(self.fit)
        raw, blank = survey_signal(self.survey, error or self.error), ~self.survey.observed
        if self.fit is None or not blank.any():
            return raw
        guessed = np.outer(blank, blank)
        covariance = np.where(guessed, model_signal(self.fit).covariance, raw.covariance)
        return Signal(self.indicator, covariance)

    def movable(self, signal: Signal) -> Signal:
        """Give nominal errors to a series that has none, so that it can be adjusted at all."""
        if self.survey.earned:
            return signal
        sizes = NOMINAL_CV * np.abs(signal.mean)
        nominal = NOMINAL_ERROR.correlations(len(sizes)) * np.outer(sizes, sizes)
        return Signal(signal.mean, signal.covariance + nominal)

    def period(self, at: int | np.integer) -> str:
        """Name one of the series' periods."""
        return format_period(self.survey.origin + int(at), self.survey.frequency)

    def gaps(self, benchmarks: Benchmarks) -> Gaps:
        """Measure the survey against benchmarks."""
        return Gaps.of(self.survey, benchmarks, additive=self.additive)


def needs_models(tables: Tables, settings: BenchmarkSettings) -> bool:
    """Say whether benchmarking needs anything from the `models` stage."""
    figures = tables["standard_errors"]
    chosen = [settings, *map(settings.for_series, settings.series)]
    if any(own.method in MODEL_BASED for own in chosen):
        return True
    if figures["value"].count() < Panel.of(figures).covered.sum():
        return True
    wanted = any(own.standard_errors or own.method == "cholette-dagum" for own in chosen)
    return wanted and bool((figures["se"] > 0).any())


def make_plans(
    panel: Panel, tables: Tables, settings: Settings, workers: Workers
) -> dict[str, Plan]:
    """Plan every series that has any value."""
    settings.benchmark.require_known_series(
        [*panel.names, *tables["benchmarks"]["series"].unique()], "benchmark"
    )
    stored = StoredModels(tables) if "models" in tables else None
    rows = BenchmarkRows(tables["benchmarks"], panel.frequency, settings.benchmark)
    alterability = np.ones((len(panel.names), panel.length))
    if tables["estimates"]["alterability"].notna().any():
        alterability = np.nan_to_num(panel.arrays(tables["estimates"], "alterability")[0], nan=1)
    joint = _joint_signals(panel, tables, settings.benchmark)
    plans = {
        name: Plan(
            name,
            survey,
            alterability[panel.rows[name], panel.span(panel.rows[name])],
            rows.of(name, survey),
            rows,
            settings.benchmark.for_series(name),
            settings.model.for_series(name).scale == "none",
            stored,
            joint.get(name),
        )
        for name, survey in surveys_of(panel, tables["standard_errors"]).items()
    }
    return plans | _with_drifts(plans, workers)


def _joint_signals(
    panel: Panel, tables: Tables, settings: BenchmarkSettings
) -> dict[str, tuple[Vector, Vector]]:
    table = tables.get("joint_models")
    if table is None or table.empty:
        return {}
    models = table.drop_duplicates("series")
    for name, model in zip(models["series"], models["model"], strict=True):
        method = settings.for_series(name).method
        # A composition's shares follow its levels, whatever made them.
        if method != "two-step" and not model.startswith("composition "):
            raise InputError(
                f"The joint settings give {name} a signal that its benchmarking method, {method}, "
                "does not use. Set benchmark.method = 'two-step' for it, or take it out of them."
            )
    value, se = panel.arrays(table, "value", "se")
    cells = {
        name: (panel.rows[name], panel.span(panel.rows[name])) for name in set(table["series"])
    }
    return {name: (value[own], se[own]) for name, own in cells.items()}


def _with_drifts(plans: Mapping[str, Plan], workers: Workers) -> dict[str, Plan]:
    """Estimate each bias's drift, borrowing from the other series."""
    drifting = {}
    # Without standard errors, sampling error looks like drift, so those series pool apart.
    for earned in (True, False):
        pool = [
            plan
            for plan in plans.values()
            if len(plan.benchmarks)
            and plan.survey.earned == earned
            and (plan.earned or plan.model_based or plan.settings.bias == "drift")
        ]
        if not pool:
            continue
        evidence = workers.map(
            lambda plan: plan.gaps(plan.rows.settled(plan.name, plan.survey)).loglikelihoods(
                plan.error
            ),
            pool,
            "measuring bias",
        )
        for plan, own, doubt in zip(pool, evidence, drift_priors(np.array(evidence)), strict=True):
            drift = expected_drift(doubt + own) / plan.survey.frequency
            drifting[plan.name] = replace(plan, drift=drift, doubt=doubt)
    return drifting

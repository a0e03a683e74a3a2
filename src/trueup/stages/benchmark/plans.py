"""What each series is benchmarked to, and what its gaps say about its bias."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.gaps import DRIFTS, Gaps, drift_priors, expected_drift, typical_drift
from trueup.core.benchmarking.shared_bias import Wander
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.covariance import Stationary, scaled
from trueup.core.models.benchmarked_history import slow_drift
from trueup.core.models.fitted import Fit
from trueup.core.models.signal import Signal, model_signal, unsmoothed_signal
from trueup.core.models.survey import Survey
from trueup.core.pooling.bands import completed
from trueup.core.stretches import LONG
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.data.benchmarks import BenchmarkRows
from trueup.stages.data.indicators import CovariateRows
from trueup.stages.data.panel import Panel
from trueup.stages.data.pooled import POOLED, SMOOTHING_METHODS, PooledErrors, borrowed_signals
from trueup.stages.data.tables import Tables
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import Workers
from trueup.stages.models import StoredModels

NOMINAL_CV, NOMINAL_ERROR = 0.01, Arma((0.9,))
"""How a series without standard errors absorbs an adjustment that nothing else explains: in
proportion to its size, and smoothly."""


@dataclass(frozen=True)
class Plan:
    """One series with its settings and benchmarks.

    `drift` is the variance that its bias gains each period, and `drift_prior` the log probability
    of each drift before its own gaps are seen. `stored` is None where no series needs a model.
    `joint` holds the signal that a joint model or covariates gave and its standard errors, which
    replace the series' own, and `pooled` the band of their errors if there is one.
    `estimated` holds the method's parameters, once they are known. `break_errors` has a column of
    errors for each break that the series was linked across. `factors` take out the bias that the
    series shares with others, and leave it its `own_bias`.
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
    pooled: Matrix | None = None
    smooth: bool = True
    break_errors: Matrix | None = None
    drift: float = 0.0
    drift_prior: Vector | None = None
    estimated: Mapping[str, float] | None = None
    factors: Vector | None = None
    own_bias: Wander | None = None
    covariates: CovariateRows | None = None

    @property
    def model_based(self) -> bool:
        """Whether the method benchmarks the signal, and not the survey as it is."""
        return self.settings.traits.model_based

    @property
    def additive(self) -> bool:
        """Whether the user asked for an additive adjustment, or for a model of levels."""
        power = self.settings.power
        return power == 0 or (power is None and self.model_based and self.in_levels)

    @property
    def has_standard_errors(self) -> bool:
        """Whether the result gets standard errors from the survey's."""
        return self.survey.has_standard_errors and self.settings.standard_errors is not False

    @property
    def bias(self) -> Bias:
        """The bias that the method's weights allow for."""
        if self.settings.bias == "auto" and self.settings.traits.bias == "constant":
            return replace(self.real_bias, drift=0.0)
        return self.real_bias

    @property
    def real_bias(self) -> Bias:
        """The bias that the errors allow for. It drifts unless the settings say what it is."""
        setting = "drift" if self.settings.bias == "auto" else self.settings.bias
        if not isinstance(setting, str):
            return Bias(known=setting, drift=self.slow_drift)
        drift = self.own_bias.drift if self.own_bias else self.drift
        return Bias(
            constant=setting != "none", drift=drift if setting == "drift" else self.slow_drift
        )

    @property
    def already_benchmarked(self) -> bool:
        """Whether the survey's history came benchmarked."""
        return bool(self.stored and self.stored.records[self.name].benchmarked_history)

    @property
    def slow_drift(self) -> float:
        """The drift of the part of the sampling error that the model of such a history leaves."""
        modelled = self.stored and self.stored.has_model(self.name)
        if not (self.already_benchmarked and modelled and self.model_based and self.smooth):
            return 0.0
        return slow_drift(self.survey, self.error)

    @property
    def can_share_bias(self) -> bool:
        """Whether the settings leave the series a bias that drifts in proportion to it."""
        settings = self.settings
        if settings.bias not in ("auto", "drift") or settings.power == 0:
            return False
        usual = settings.method in SMOOTHING_METHODS and not settings.freeze
        return not len(self.benchmarks) or (
            usual and self.survey.never_negative and not self.additive
        )

    @property
    def error(self) -> Arma:
        """The survey error's process."""
        return self.stored.records[self.name].error if self.stored else Arma()

    @cached_property
    def fit(self) -> Fit | None:
        """The series' model, if it has one."""
        return self.stored.fit(self.name, self.survey) if self.stored else None

    @cached_property
    def indicator(self) -> Vector:
        """The survey's estimates, with the model's in place of any blank."""
        survey = self.survey
        if survey.count == len(survey.values):
            return survey.values
        if self.fit is None:
            return survey.interpolated()
        return np.where(survey.observed, survey.values, model_signal(self.fit).mean)

    def signal(self, *, smoothed: bool, error: Arma | None = None) -> Signal:
        """Return the model's signal, or the survey as it is, with the covariance of its errors."""
        if self.factors is not None:
            return (
                replace(self, factors=None)
                .signal(smoothed=smoothed, error=error)
                .times(self.factors)
            )
        smoothed &= self.smooth
        if smoothed and self.joint and self.pooled is not None:
            return Signal(self.joint[0], completed(self.pooled))
        if smoothed and self.joint:
            return replace(self, joint=None).signal(smoothed=True).replaced(*self.joint)
        if smoothed and self.fit:
            return model_signal(self.fit)
        blank = not self.survey.observed.all()
        return unsmoothed_signal(self.survey, error or self.error, self.fit if blank else None)

    def movable(self, signal: Signal) -> Signal:
        """Give nominal errors to a series that has none, so that it can be adjusted at all."""
        if self.survey.has_standard_errors:
            return signal
        sizes = NOMINAL_CV * np.abs(signal.mean)
        nominal = scaled(Stationary(NOMINAL_ERROR.autocorrelations(len(sizes))), sizes)
        return Signal(signal.mean, signal.covariance + nominal)

    def period(self, at: int | np.integer) -> str:
        """Name one of the series' periods."""
        return format_period(self.survey.origin + int(at), self.survey.frequency)

    def gaps(self, benchmarks: Benchmarks) -> Gaps:
        """Measure the survey against benchmarks."""
        return Gaps.of(self.survey, benchmarks, additive=self.additive)


def are_light(plans: Collection[Plan]) -> bool:
    """Say whether most are short and pooled, and so need no large matrix."""
    light = (plan.pooled is not None and len(plan.pooled) <= LONG.whole for plan in plans)
    return 2 * sum(light) > len(plans)


def needs_models(tables: Tables, settings: BenchmarkSettings) -> bool:
    """Say whether benchmarking needs anything from the `models` stage."""
    figures = tables["standard_errors"]
    chosen = [settings, *map(settings.for_series, settings.series)]
    if any(section.traits.model_based for section in chosen):
        return True
    if figures["value"].count() < Panel.of(figures).covered.sum():
        return True
    wanted = any(section.standard_errors or section.traits.uses_errors for section in chosen)
    return wanted and bool((figures["se"] > 0).any())


def make_plans(data: ReleaseData, drifts: Mapping[Any, float] | None = None) -> dict[str, Plan]:
    """Plan every series that has any value, estimating the `drifts` unless they are given."""
    panel = data.panel
    data.settings.benchmark.require_known_series(
        [*panel.names, *data["benchmarks"]["series"].unique()], "benchmark"
    )
    stored = StoredModels.of(data) if len(data["models"]) else None
    rows = data.benchmarks
    alterability = np.ones((len(panel.names), panel.length))
    if data["estimates"]["alterability"].notna().any():
        alterability = np.nan_to_num(panel.arrays(data["estimates"], "alterability")[0], nan=1)
    joint = _joint_signals(panel, data, data.settings.benchmark)
    bands = [PooledErrors(data[table]) for table in ("informed_errors", "pooled_errors")]
    links = dict(iter(data["link_errors"].groupby("series")))
    covariates = CovariateRows.by_series(data["covariates"])
    plans = {
        name: Plan(
            name=name,
            survey=survey,
            alterability=alterability[panel.rows[name], panel.span(panel.rows[name])],
            benchmarks=rows.of(name, survey),
            rows=rows,
            settings=data.settings.benchmark.for_series(name),
            in_levels=data.settings.model.for_series(name).scale == "none",
            stored=stored,
            joint=joint.get(name),
            pooled=next(
                (
                    errors.band(name, survey.origin, len(survey.values))
                    for errors in bands
                    if name in errors
                ),
                None,
            ),
            smooth=data.settings.model.for_series(name).smooth,
            break_errors=_break_errors(links[name], survey) if name in links else None,
            covariates=covariates.get(name),
        )
        for name, survey in data.surveys.items()
    }
    for plan in plans.values():
        if not plan.smooth and (
            plan.joint or (plan.model_based and plan.settings.method != "two-step")
        ):
            cause = "its joint model" if plan.joint else plan.settings.label
            raise InputError(
                f"model.smooth is false for {plan.name}, but {cause} always smooths. Remove one "
                "of the two settings."
            )
    if drifts is None:
        return plans | _with_drifts(plans, data.workers)
    return plans | {name: replace(plans[name], drift=drift) for name, drift in drifts.items()}


def with_shared_bias(plans: Mapping[str, Plan], panel: Panel, tables: Tables) -> dict[str, Plan]:
    """Give plans their rows of `shared_bias` and `own_biases`."""
    shared, (factors,) = {}, panel.arrays(tables["shared_bias"], "factor")
    for name, level, drift in tables["own_biases"].to_numpy():
        row = panel.rows[name]
        series_factors = factors[row, panel.span(row)]
        shared[name] = replace(plans[name], factors=series_factors, own_bias=Wander(level, drift))
    return {**plans, **shared}


def _break_errors(rows: pd.DataFrame, survey: Survey) -> Matrix:
    periods = [
        format_period(survey.origin + t, survey.frequency) for t in range(len(survey.values))
    ]
    wide = rows.pivot(index="period", columns="survey_break", values="error")
    return wide.reindex(periods).fillna(0.0).to_numpy()


def _joint_signals(
    panel: Panel, data: ReleaseData, settings: BenchmarkSettings
) -> dict[str, tuple[Vector, Vector]]:
    table, informed = data["joint_models"], data["informed"]["series"].unique()
    models = table.drop_duplicates("series")
    used = [name for name in informed if settings.for_series(name).method in SMOOTHING_METHODS]
    for name, model in zip(models["series"], models["model"], strict=True):
        method = settings.for_series(name).method
        if model == POOLED and method not in SMOOTHING_METHODS:
            continue
        used.append(name)
        # A composition's shares follow its levels, whatever made them.
        if method != "two-step" and not model.startswith(("composition ", POOLED)):
            raise InputError(
                f"The joint settings give {name} a signal that its benchmarking method, {method}, "
                "does not use. Set benchmark.method = 'two-step' for it, or take it out of them."
            )
    if not used:
        return {}
    value, (se,) = borrowed_signals(data, panel), panel.arrays(table, "se")
    cells = {name: (panel.rows[name], panel.span(panel.rows[name])) for name in used}
    return {name: (value[place], se[place]) for name, place in cells.items()}


def _with_drifts(plans: Mapping[str, Plan], workers: Workers) -> dict[str, Plan]:
    """Estimate each bias's drift, borrowing from the other series."""
    drifting = {}
    # Without standard errors, sampling error looks like drift, so those series pool apart.
    for has_standard_errors in (True, False):
        pool = [
            plan
            for plan in plans.values()
            if len(plan.benchmarks)
            and plan.survey.has_standard_errors == has_standard_errors
            and (plan.has_standard_errors or plan.model_based or plan.settings.bias == "drift")
        ]
        if not pool:
            continue
        evidence = workers.map(_drift_evidence, pool, "measuring bias", light=are_light(pool))
        priors = drift_priors(np.array(evidence))
        for plan, loglikelihoods, drift_prior in zip(pool, evidence, priors, strict=True):
            average = typical_drift if plan.already_benchmarked else expected_drift
            drift = average(drift_prior + loglikelihoods) / plan.survey.frequency + plan.slow_drift
            drifting[plan.name] = replace(plan, drift=drift, drift_prior=drift_prior)
    return drifting


def _drift_evidence(plan: Plan) -> Vector:
    """History that was already benchmarked has no gaps, however fast its bias drifts."""
    if plan.already_benchmarked:
        return np.zeros(len(DRIFTS))
    return plan.gaps(plan.rows.settled(plan.name, plan.survey)).loglikelihoods(plan.error)

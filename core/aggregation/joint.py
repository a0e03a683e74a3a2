"""The parts of a total in one model with correlated shocks: SUTSE (Tripodis 2006, method 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from trueup.core.aggregation.forecasts import Forecasts, estimation_variance
from trueup.core.arrays import Matrix, Vector
from trueup.core.compositions import estimation
from trueup.core.compositions.model import SIGNAL, Composition, CompositionForm, CompositionProblem
from trueup.core.models.effects import CALENDAR
from trueup.core.models.fitted import Fit
from trueup.core.models.selection import Unfit
from trueup.core.statespace import Filtered, Target

MOST_PARTS = 6
"""The time grows with about the fourth power of the parts: see benchmarks/aggregation.py."""
PERIODS_PER_PART = 12
"""The fewest complete periods, for each part, from which covariances are estimated."""


@dataclass(frozen=True)
class JointFit:
    """A joint fit. Each part, or its log, is less what was `removed` and in its own `units`."""

    fit: estimation.CompositionFit
    logs: tuple[bool, ...]
    removed: Matrix
    units: Vector

    @classmethod
    def of(cls, parts: Sequence[Fit], origin: int, length: int) -> "JointFit":
        """Fit the parts together over `length` periods from `origin`, or raise `Unfit`.

        Each keeps its own scale, and loses its own model's outliers and regressors.
        """
        frequency, form = parts[0].problem.survey.frequency, _form(parts)
        if len(parts) > MOST_PARTS:
            raise Unfit(f"it has {len(parts)} parts, and a joint fit takes at most {MOST_PARTS}")
        values, removed = np.full((2, length, len(parts)), np.nan)
        for at, part in enumerate(parts):
            problem, start = part.problem, part.problem.survey.origin - origin
            not_calendar = [effect.kind not in CALENDAR for effect in part.specification.effects]
            span = slice(start, start + len(problem.values))
            values[span, at] = problem.values
            removed[span, at] = problem.regressors @ (part.effects[0] * not_calendar)
        if np.isfinite(values).all(axis=1).sum() < PERIODS_PER_PART * len(parts) + frequency:
            raise Unfit("its parts have too few periods in common")
        # The filter would lose a part in logs in the rounding of one in millions.
        units = np.sqrt([sum(part.variances.values()) for part in parts])
        data = Composition((values - removed) / units, None, np.ones(length), frequency, origin)
        start_at = {
            name: np.diag([part_fit.variances.get(name, 0.0) for part_fit in parts] / units**2)
            + np.eye(len(parts)) * estimation.GUESS[name] / 10
            for name in form.moving
        }
        try:
            fit = estimation.CompositionFit.at(CompositionProblem(data, form), start_at).maximise(
                estimation.SCREENING
            )
        except np.linalg.LinAlgError:
            raise Unfit("some of its parts move exactly together") from None
        if not fit.converged:
            raise Unfit("the joint likelihood has no maximum that could be found")
        return cls(fit, tuple(part.specification.log for part in parts), removed, units)

    def forecasts(self, weights: Vector) -> Forecasts:
        """Forecast the weighted sum of the parts' levels."""
        problem, filtered = self.fit.problem, self.fit.filtered
        ahead = [self._ahead(row) for row in np.eye(len(weights))]
        modelled = np.column_stack([_later(filtered.real_time(target)[0]) for target in ahead])
        levels = modelled * self.units + self.removed
        levels[:, self.logs] = np.exp(levels[:, self.logs])
        slopes = np.nan_to_num(np.roll(self.slopes(weights, levels), -1, axis=0))
        total = Target(
            np.einsum("tp,pts->ts", slopes, np.array([target.loadings for target in ahead])),
            np.einsum("tp,pts->ts", slopes, np.array([target.regressors for target in ahead])),
        )

        def forecast(variances: Mapping[str, float]) -> Vector:
            return _later(Filtered(problem.model, problem.system, variances).real_time(total)[0])

        centre = {name: filtered.variances[name] for name in problem.model.variances}
        shocks = np.einsum("ti,ij,tj->t", slopes, self._unforeseeable(), slopes)
        return Forecasts(
            levels @ weights,
            _later(filtered.real_time(total)[1] + shocks),
            estimation_variance(forecast, centre, self.fit.root),
        )

    def slopes(self, weights: Vector, levels: Matrix) -> Matrix:
        """Return the total's derivatives by the parts as modelled, at these levels of theirs."""
        return weights * self.units * np.where(self.logs, levels, 1.0)

    def _ahead(self, weights: Vector) -> Target:
        """What each period's state says of the next period's weighted sum."""
        target = self.fit.problem.target(weights, *SIGNAL)
        transition, _ = dynamics(self.fit.problem, self.fit.covariances)
        return Target(target.loadings @ transition, np.roll(target.regressors, -1, axis=0))

    def _unforeseeable(self) -> Matrix:
        """The covariance of one period's shocks, as they reach the parts."""
        loadings = part_loadings(self.fit.problem)
        return loadings @ dynamics(self.fit.problem, self.fit.covariances)[1] @ loadings.T


def dynamics(
    problem: CompositionProblem, covariances: Mapping[str, Matrix]
) -> tuple[Matrix, Matrix]:
    """Return a joint model's transition and the covariance of its shocks."""
    variances, parts = problem.variances(covariances), problem.model.components.values()
    shocks = [
        sum((variances[name] * unit for name, unit in part.shocks.items()), 0 * part.transition)
        for part in parts
    ]
    transition = block_diag(*(part.transition for part in parts))
    return np.asarray(transition, dtype=float), np.asarray(block_diag(*shocks), dtype=float)


def part_loadings(problem: CompositionProblem) -> Matrix:
    """Return each part's loadings on a joint model's states."""
    return np.array([problem.target(row, *SIGNAL).loadings[0] for row in np.eye(problem.data.size)])


def _form(parts: Sequence[Fit]) -> CompositionForm:
    """The form that has every component and calendar effect of any part."""
    shapes = [part.specification for part in parts]
    seasonals = {shape.seasonal for shape in shapes} - {"none"}
    names = {
        name.split()[0] for part in parts for name, variance in part.variances.items() if variance
    }
    effects = (effect for shape in shapes for effect in shape.effects if effect.kind in CALENDAR)
    return CompositionForm(
        bool(seasonals),
        tuple(sorted(names)),
        tuple({(effect.kind, effect.name): effect for effect in effects}.values()),
        trend="level" if all(shape.trend == "level" for shape in shapes) else "linear",
        seasonal_form="dummy" if seasonals == {"dummy"} else "trigonometric",
    )


def _later(values: Vector) -> Vector:
    return np.append(np.nan, values[:-1])

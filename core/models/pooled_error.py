"""The survey error's autocorrelation, from the likelihoods of many series."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.special import logsumexp, softmax
from scipy.stats import t

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.models.benchmarked_history import as_modelled
from trueup.core.models.effects import Effect
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey

COARSE_GRID = np.linspace(0, 2.8, 8)
"""The inverse hyperbolic tangents of the autocorrelations that are tried, up to 0.993."""
PRIOR_MEAN, PRIOR_SD = 0.8, 0.8
"""Before any data that is near 0.66, and anything from a fresh sample's 0 to a panel's 0.98."""
SPREAD = 0.15
"""How much ordinary series differ on that scale."""
ODD = 0.05
"""The chance that a series owes nothing to the others' autocorrelation."""
GRID = np.linspace(0, COARSE_GRID[-1], 141)
"""The same scale, as finely as the evidence is added up."""
OVERSTATEMENTS = {1.0: 0.8, 1.2: 0.15, 1.5: 0.05}
"""How many times too large a table's standard errors may be, each with its chance. Formulas that
ignore calibration, or that collapse strata, err on this side."""

RIVALS = {"irregular": 0.012, "level": 0.01}
"""The components that a quick and a slow sampling error look like, each with the standard deviation
that is usual in a month."""
SIZES = np.geomspace(1e-4, 1, 185)
"""The grid of those standard deviations, relative to the series."""
SIZE_PRIOR_SD, SIZE_SPREADS = 1.0, (0.2, 0.5, 1.0)
"""In logs: how far a table's typical size may be from the usual, and its series' from that."""
INDEPENDENT_SERIES = 8
"""A table's series share movements, and the faults of their models. Beyond this many, their
evidence is taken to grow only with the root of their number."""
WIDESPREAD = 0.25
"""The share of series with an outlier in a period that makes it a shock to them all."""


class Chosen(NamedTuple):
    """A series' model, as chosen at an assumed autocorrelation."""

    specification: Specification
    variances: dict[str, float]

    @property
    def outliers(self) -> set[int]:
        """The ordinals of the periods in which an outlier was found."""
        effects = self.specification.effects
        return {
            effect.period for effect in effects if effect.automatic and effect.period is not None
        }


def widespread_shocks(models: Collection[Chosen]) -> set[int]:
    """Return the periods that shook the table, where a noisy series may hide its own outlier."""
    counts = Counter(period for model in models for period in model.outliers)
    return {period for period, count in counts.items() if count >= max(WIDESPREAD * len(models), 2)}


class Likelihoods(NamedTuple):
    """A series' `highest` log-likelihood at each of `OVERSTATEMENTS` and `COARSE_GRID`.

    `by_size` has how far below that it is at each of `SIZES`, for each of `RIVALS`.
    """

    highest: Matrix
    by_size: Matrix

    @classmethod
    def of(
        cls, model: Chosen, survey: Survey, benchmarked_history: bool, shocks: Set[int]
    ) -> "Likelihoods":
        """Fit a series' model again with each autocorrelation, leaving out the table's `shocks`."""
        survey, specification = _calm(survey, model.specification, shocks | model.outliers)
        fits = []
        for overstatement in OVERSTATEMENTS:
            for coefficient in np.tanh(COARSE_GRID).tolist():
                modelled, error = as_modelled(survey, Arma((coefficient,)), benchmarked_history)
                tried = replace(specification, error=error)
                problem = Problem(modelled, tried, overstatement=overstatement)
                fits.append(problem.maximise(model.variances, 1e-4))
        highest = np.reshape([fit.loglikelihood for fit in fits], (len(OVERSTATEMENTS), -1))
        if not np.isfinite(highest).all():
            return cls(highest, np.zeros(0))
        return cls(highest, np.array([_by_size(fit) for fit in fits]))


def _calm(
    survey: Survey, specification: Specification, shocks: Set[int]
) -> tuple[Survey, Specification]:
    """Blank the year from each shock, unless that is most of the series.

    A shock's aftermath is volatile, and its standard errors are usually larger too. Real movements
    would there pass for a quick sampling error. A level shift bridges each blank.
    """
    shaken = np.isin(survey.ordinals, np.add.outer([*shocks], range(survey.frequency)))
    remaining = np.flatnonzero(survey.observed & ~shaken)
    if not shaken.any() or len(remaining) < max(survey.count / 2, 3 * survey.frequency):
        return survey, specification
    blank = set(survey.ordinals[shaken].tolist())
    kept = [effect for effect in specification.effects if effect.period not in blank]
    resumed = remaining[1:][np.diff(shaken.cumsum()[remaining]) > 0] + survey.origin
    bridges = [Effect("level-shift", period=period, automatic=True) for period in resumed.tolist()]
    calm = replace(survey, values=np.where(shaken, np.nan, survey.values))
    return calm, replace(specification, effects=(*kept, *bridges))


def _by_size(fit: Fit) -> Matrix:
    """Take the log-likelihood to be quadratic in each variance, as the others follow it."""
    problem, names = fit.problem, list(fit.problem.model.variances)
    scores, information = fit.filtered.derivatives()
    unit = 1.0 if fit.specification.log else float(np.nanmean(problem.values**2))
    months, free = 12 / problem.survey.frequency, fit.variances.keys() - fit.specification.fixed
    curves = np.zeros((len(RIVALS), len(SIZES)))
    for row, name in enumerate(RIVALS):
        if name in free:
            at = names.index(name)
            others = [
                names.index(other) for other in sorted(free - {name}) if fit.variances[other] > 0
            ]
            scale = np.sqrt(information.diagonal()[others]).clip(1e-300)
            shared = information[at, others] / scale
            among = information[np.ix_(others, others)] / np.outer(scale, scale)
            curvature = max(information[at, at] - shared @ np.linalg.pinv(among) @ shared, 0.0)
            # Over several months, the level's shocks add up and the irregular averages out.
            per_period = months ** (1 if name == "level" else -1)
            moves = unit * SIZES**2 * per_period - fit.variances[name]
            # The score is zero at a maximum, unless that lies on the boundary.
            slope = min(scores[at], 0.0) if fit.variances[name] == 0 else 0.0
            curves[row] = slope * moves - curvature * moves**2 / 2
    return np.asarray(curves - curves.max(axis=1, keepdims=True))


def series_evidence(likelihoods: Sequence[Likelihoods]) -> Vector:
    """Return the log-likelihood of each of `GRID`, with the sizes of `RIVALS` averaged out.

    At its highest it would favour a slow error, which leaves the irregular free to match any noise.
    But it would be a coincidence if that irregular came out as large as the sampling error.
    `OVERSTATEMENTS` are averaged out too. Otherwise a fresh sample that is a little quieter than
    its standard errors say could be explained only by a very slow error.
    An odd series is as likely at one value as at another, so none can sway the result far.
    """
    loglikelihoods = np.array([series.highest.ravel() for series in likelihoods])
    by_size = np.exp([series.by_size for series in likelihoods])
    weight, logs = min(np.sqrt(INDEPENDENT_SERIES / len(likelihoods)), 1.0), np.log(SIZES)
    centres, spreads = (grid.ravel() for grid in np.meshgrid(logs[::4], SIZE_SPREADS))
    populations = softmax(t.logpdf(logs[:, None], 4, centres, spreads), axis=0)
    # Average over each rival's size. What the typical size adds belongs to the table as a whole.
    typical = np.zeros(loglikelihoods.shape[1])
    for row, usual in enumerate(RIVALS.values()):
        averaged = np.log(by_size[:, :, row] @ populations)
        prior = -0.5 * ((centres - np.log(usual)) / SIZE_PRIOR_SD) ** 2
        joint = prior + weight * averaged.sum(axis=0)
        by_series = (averaged * softmax(joint, axis=1)).sum(axis=2)
        loglikelihoods += by_series
        typical += logsumexp(joint, axis=1) - weight * by_series.sum(axis=0)
    # Interpolate each series' likelihood, and scale it to a mean of 1, which is an odd series'.
    relative = (loglikelihoods - loglikelihoods.max(axis=1, keepdims=True)).clip(-100)
    shape, chances = likelihoods[0].highest.shape, np.array([*OVERSTATEMENTS.values()])
    curves = Akima1DInterpolator(COARSE_GRID, relative.reshape(-1, *shape), axis=2, method="makima")
    likelihoods_on_grid = np.exp(curves(GRID))
    likelihoods_on_grid /= (likelihoods_on_grid.mean(axis=2) @ chances)[:, None, None]
    # Let each series lie near the common value or be odd, and then multiply them together.
    spread_kernel = softmax(-0.5 * (np.subtract.outer(GRID, GRID) / SPREAD) ** 2, axis=0)
    odd_chance = ODD * (1 - 1 / len(likelihoods_on_grid)) + 1e-12
    mixtures = (1 - odd_chance) * likelihoods_on_grid @ spread_kernel + odd_chance
    evidence = weight * np.log(mixtures).sum(axis=0)
    evidence += [np.interp(GRID, COARSE_GRID, row) for row in typical.reshape(shape)]
    return np.asarray(logsumexp(evidence, axis=0, b=chances[:, None]))


def likely_autocorrelation(evidence: Vector) -> float:
    """Return the posterior mean of the AR(1) coefficient, from log-likelihoods over `GRID`.

    It is sum(tanh(GRID) prior likelihood) / sum(prior likelihood), with a normal prior on `GRID`.
    """
    prior = -0.5 * ((GRID - PRIOR_MEAN) / PRIOR_SD) ** 2
    return round(float(softmax(evidence + prior) @ np.tanh(GRID)), 3)


def even_sample(pool: Mapping[str, Survey], size: int) -> list[str]:
    """Spread a sample evenly over the pool, in an order that owes nothing to names or units."""

    def noisiness(name: str) -> float:
        survey = pool[name]
        return float(survey.errors.sum() / (np.nansum(np.abs(survey.values)) or 1.0))

    def roughness(name: str) -> float:
        values = pool[name].values[pool[name].observed]
        return float(np.abs(np.diff(values)).sum() / (np.abs(values).sum() or 1.0))

    ranked = sorted(pool, key=lambda name: (round(noisiness(name), 8), round(roughness(name), 8)))
    places = np.linspace(0, len(ranked) - 1, min(size, len(ranked)))
    return [ranked[round(place)] for place in places]

"""Estimate the variances and links of series that have the same covariates.

Each round replaces every series' log-likelihood by a quadratic, and solves the normal hierarchy of
`priors` exactly. The number of rounds is fixed, so no rule for stopping can make the result jump.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariates.likelihood import Evidence, evidence
from trueup.core.covariates.priors import Prior, prior_of
from trueup.core.covariates.related import LINKS, Parameters, Related, Shock
from trueup.core.covariates.shocks import CHANCE, causes, prior_odds
from trueup.core.pooling.components import SHOCKS, VARIANCES

ROUNDS, SHOCK_ROUNDS = 8, 2
WHOLE_STEPS = 4
"""Later rounds take half steps, or a variance near zero would swing to and fro."""
LONGEST, SHORTEST, MANY = 180, 72, 200
"""The latest periods that the rounds use. More series than `MANY` make up for fewer periods."""
LONGEST_STEP, DEEPEST = 2.0, 12.0
"""The most that a log variance moves in a round, and the most that it falls below its prior."""
SPREAD_ROUNDS, SPREAD_WEIGHT = 10, 10
"""The EM steps for the series' spread in a round, and the series that its prior counts for."""
CONVINCING = 3.0
"""The log Bayes factor for a link at which a covariate has its full weight. At 0 it has none."""


class Estimate(NamedTuple):
    """One series' parameters, with the standard error of each packed one.

    `log_factors` are the log Bayes factors for a link between the series and each covariate.
    """

    parameters: Parameters
    se: Vector
    shocks: Sequence[Shock]
    log_factors: Vector

    @property
    def weights(self) -> Vector:
        """How far each covariate is believed, from 0 to 1."""
        return (self.log_factors / CONVINCING).clip(0, 1)


_Task = tuple[Related, Parameters, Matrix, Vector]
Mapper = Callable[[Callable[[_Task], Evidence], Sequence[_Task]], list[Evidence]]
"""Does a round's work for each series, perhaps in other processes."""


def _evidence(task: _Task) -> Evidence:
    return evidence(*task)


def _in_turn(work: Callable[[_Task], Evidence], tasks: Sequence[_Task]) -> list[Evidence]:
    return [*map(work, tasks)]


def estimate(
    table: Sequence[Related], movements: Matrix, mapper: Mapper = _in_turn
) -> list[Estimate]:
    """Estimate every series' parameters, given its members' usual `movements`."""
    search = _Search(table, movements, mapper)
    for number in range(ROUNDS):
        # At first the variances may be far too small, so only the plainest shocks are taken.
        search.step(search.evidence(wary=number == 0), 1.0 if number < WHOLE_STEPS else 0.5)
    return search.finished()


def update(
    table: Sequence[Related],
    movements: Matrix,
    earlier: Sequence[Estimate],
    mapper: Mapper = _in_turn,
    *,
    frozen: bool,
) -> list[Estimate]:
    """Go on from the release before. The shocks and the evidence for the links are judged afresh.

    Unless they are `frozen`, the parameters take one more step.
    """
    search = _Search(table, movements, mapper)
    search.packed = np.array([old.parameters.packed() for old in earlier])
    for _ in range(SHOCK_ROUNDS):
        found = search.evidence()
    if not frozen:
        search.step(found, 0.5)
    return search.finished()


class _Search:
    """The `packed` parameters so far, and the chances of shocks, which the series share."""

    def __init__(self, table: Sequence[Related], movements: Matrix, mapper: Mapper) -> None:
        self._mapper = mapper
        periods = int(max(LONGEST * min(np.sqrt(MANY / len(table)), 1.0), SHORTEST))
        self._whole, self._movements, self._members = table, movements, table[0].members
        self._latest = [related.latest(periods) for related in table]
        self._prior = prior_of(self._latest, movements)
        self._hierarchy = _Hierarchy(self._prior, self._prior.spread)
        self.packed = np.tile(self._prior.centre, (len(table), 1))
        self._origin = min(related.origin for related in table)
        length = max(related.origin + related.length for related in table) - self._origin
        self._chances = np.zeros((len(table), len(causes(self._members)), len(SHOCKS), length))

    def evidence(self, *, wary: bool = False, whole: bool = False) -> list[Evidence]:
        """Ask every series about its latest periods, or its `whole` history."""
        odds = prior_odds(self._chances) * (CHANCE if wary else 1.0)

        tasks, spans = [], []
        for at, related in enumerate(self._whole if whole else self._latest):
            first = related.origin - self._origin
            spans.append(slice(first, first + related.length))
            parameters = Parameters.unpacked(self.packed[at], self._members)
            tasks.append((related, parameters, odds[at, :, :, spans[at]], self._movements[at]))
        found = self._mapper(_evidence, tasks)
        for at, (series, span) in enumerate(zip(found, spans, strict=True)):
            self._chances[at, :, :, span] = series.chances
        return found

    def step(self, found: Sequence[Evidence], share: float) -> None:
        """Go some of the way to the quadratics' peak. A variance rises in its own units."""
        steps = self._posterior(found).means - self.packed
        logs = steps[:, : self._members * len(VARIANCES)]
        logs[:] = np.where(logs > 0, np.log1p(np.abs(logs)), logs).clip(-LONGEST_STEP, LONGEST_STEP)
        self.packed = self.packed + share * steps
        logs = self.packed[:, : logs.shape[1]]
        np.maximum(logs, self._prior.centre[: logs.shape[1]] - DEEPEST, out=logs)

    def finished(self) -> list[Estimate]:
        """Find the shocks of the whole history, and weigh the evidence for the links."""
        found = self.evidence(whole=True)
        posterior = self._posterior(found)
        se = np.sqrt(np.einsum("spp->sp", posterior.covariances))
        log_factors = _log_factors(posterior, self._prior, self._members - 1)
        return [
            Estimate(
                Parameters.unpacked(packed, self._members),
                se[at],
                found[at].shocks,
                log_factors[at],
            )
            for at, packed in enumerate(self.packed)
        ]

    def _posterior(self, found: Sequence[Evidence]) -> "_Posterior":
        gradients = np.array([series.gradient for series in found])
        information = np.array([series.information for series in found])
        return self._hierarchy.solve(information, gradients + _times(information, self.packed))


class _Normals(NamedTuple):
    """A normal distribution for each series."""

    means: Matrix
    covariances: Matrix

    def log_density_at_zero(self, places: slice) -> Vector:
        means, covariances = self.means[:, places], self.covariances[:, places, places]
        distances = (means * np.linalg.solve(covariances, means[..., None])[..., 0]).sum(axis=1)
        return np.asarray(-(distances + np.linalg.slogdet(covariances)[1]) / 2)


class _Posterior(NamedTuple):
    """Each series' parameters, and the table's as the other series alone would have them."""

    means: Matrix
    covariances: Matrix
    others: _Normals
    spread: Matrix


@dataclass
class _Hierarchy:
    """The prior, and the series' `spread` about the table as it is estimated so far."""

    prior: Prior
    spread: Matrix

    def solve(self, information: Matrix, pulls: Matrix) -> _Posterior:
        """Combine the likelihoods exp(pulls' p - p' information p / 2) with the prior."""
        prior_precision = np.linalg.inv(self.prior.covariance)
        for _ in range(SPREAD_ROUNDS):
            spread, closeness = self.spread, np.linalg.inv(self.spread)
            given_table = np.linalg.inv(information + closeness)
            shrinkage = given_table @ closeness
            # What each series tells of the table's parameters.
            precisions = closeness - closeness @ shrinkage
            scores = _times(shrinkage.swapaxes(1, 2), pulls)
            precision = prior_precision + precisions.sum(axis=0)
            score = prior_precision @ self.prior.centre + scores.sum(axis=0)
            covariance = np.linalg.inv(precision)
            table = covariance @ score
            means = _times(given_table, pulls) + shrinkage @ table
            kept = shrinkage - np.eye(len(table))
            squares = (given_table + kept @ covariance @ kept.swapaxes(1, 2)).sum(axis=0)
            squares += (means - table).T @ (means - table) + SPREAD_WEIGHT * self.prior.spread
            self.spread = squares / (len(means) + SPREAD_WEIGHT)
        without = np.linalg.inv(precision - precisions)
        return _Posterior(
            means=means,
            covariances=given_table + shrinkage @ covariance @ shrinkage.swapaxes(1, 2),
            others=_Normals(_times(without, score - scores), without),
            spread=spread,
        )


def _log_factors(posterior: _Posterior, prior: Prior, covariates: int) -> Matrix:
    """Weigh the evidence for each link by Savage and Dickey's ratio (Dickey 1971).

    It is the prior density at zero over the posterior one. The other series say whether such links
    exist, which is never taken as certain, and the series itself whether it has one like theirs.
    """
    others, own = posterior.others, _Normals(posterior.means, posterior.covariances)
    unseen = _Normals(prior.centre[None], prior.covariance[None])
    expected = _Normals(others.means, others.covariances + posterior.spread)
    columns = []
    for first in len(prior.centre) + len(LINKS) * np.arange(-covariates, 0):
        links = slice(first, first + len(LINKS))
        of_table = unseen.log_density_at_zero(links) - others.log_density_at_zero(links)
        of_series = expected.log_density_at_zero(links) - own.log_density_at_zero(links)
        columns.append(of_table.clip(-CONVINCING, 2 * CONVINCING) + of_series)
    return np.column_stack(columns)


def _times(matrices: Matrix, vectors: Matrix) -> Matrix:
    return np.asarray((matrices @ vectors[..., None])[..., 0])

"""Estimate a family's variances, and find the periods that need more.

A tier is the components at one level of the classification. For part k of component c,

    log variance[c, k] = tier's log variance[k] + scale[c] + departure[c, k]

With r a component's score, N its information and U the part's unit covariance, each variance
moves by the ratio of

    observed = variance r' U r    to    expected = variance trace(N U)

which is 1 at the likelihood's maximum (Fellner 1986; Wood and Fasiolo 2017). The number of rounds
is fixed, so no rule for stopping can make the result jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.constraints.threads import each
from trueup.core.pooling.components import (
    SHOCKS,
    VARIANCES,
    ShockScores,
    shock_scores,
    usual_variances,
)
from trueup.core.pooling.conditioning import Conditioned
from trueup.core.pooling.departures import (
    SLOPE,
    nearby_loglikelihoods,
    posterior_departures,
    slope_loglikelihoods,
)
from trueup.core.pooling.family import Family, Variances
from trueup.core.stretches import CROSSED, Stretch, crossing

ROUNDS = 6
"""Rounds in which the usual variances move, on the latest stretch of periods."""
SHOCK_ROUNDS = 4
"""The most rounds in which only shocks are sought, on each stretch."""
TIER_SURPRISE, COMPONENT_SURPRISE = 0.003, 1e-4
"""The chances below which a period surprises a whole tier, and one component."""
TIER_PRECISION, SCALE_PRECISION = 0.3, 2.0
"""The prior precisions of a tier's log variances about the usual, and of a component's scale."""
INFORMED = 1e-3
"""A component with less information than this about a shock has no data in that period."""
PASSING, LASTING = SHOCKS.index("passing"), SHOCKS.index("lasting")
USUAL_CV = 0.06
"""Noisier cells say little of their movements, which are then expected to be larger in step."""
LONGEST, SHORTEST = 180, 60
"""The periods in a stretch. The work for each period grows with the square of their number."""
MANY = 200
"""Stretches are shortened in a crossed table, and for more cells than this, whose number makes up
for their years."""


def estimate(family: Family) -> Variances:
    """Return variances for every component and period."""
    parameters = _Parameters.starting(family)
    *earlier, latest = _stretches(family)
    for _ in range(2):  # Or all the periods of a volatile table would be surprises.
        parameters.move_usual(parameters.scores(family, latest.span))
    parameters.seek_shocks(family, latest)
    for _ in range(ROUNDS):
        scores = parameters.scores(family, latest.span)
        parameters.move_usual(scores)
        parameters.move_shocks(scores.shocks, latest, add=False)
    for stretch in (latest, *earlier):
        parameters.seek_shocks(family, stretch)
    return parameters.finished(parameters.scores(family, latest.span))


def update(family: Family, earlier: Variances, *, frozen: bool) -> Variances:
    """Go on from the variances of the release before, seeking shocks in the latest stretch alone.

    Unless they are `frozen`, the usual variances take one more step.
    """
    parameters, latest = _Parameters.starting(family), _stretches(family)[-1]
    parameters.resume(earlier)
    for _ in range(SHOCK_ROUNDS):
        scores = parameters.scores(family, latest.span)
        if not parameters.move_shocks(scores.shocks, latest, add=True):
            break
    else:
        scores = parameters.scores(family, latest.span)
    if not frozen:
        parameters.move_usual(scores)
    return parameters.finished(scores)


def _stretches(family: Family) -> list[Stretch]:
    """Cover the periods with overlapping stretches. Each judges the shocks of its kept periods."""
    length, margin = family.length, family.frequency // 2
    crossed = crossing(cell.groups for cell in family.cells)
    shortening = min(CROSSED / crossed, np.sqrt(MANY / len(family.cells)))
    longest = int(np.clip(LONGEST * shortening, SHORTEST, LONGEST))
    if length <= longest:
        return [Stretch(span=slice(0, length), kept=slice(0, length))]
    latest_first, stop = [], length
    while stop > 0:
        end = max(min(stop + margin, length), longest)
        first = end - longest
        start = first + margin if first else 0
        latest_first.append(Stretch(span=slice(first, end), kept=slice(start, stop)))
        stop = start
    return latest_first[::-1]


class _Scores(NamedTuple):
    """What the data say about the variances, with a row for each component.

    `observed` and `expected` are the two halves of the score for each of `VARIANCES`, and
    `information` is the average information about its log. `slope_loglikelihoods` are those of
    other slope variances.
    """

    observed: Matrix
    expected: Matrix
    information: Matrix
    shocks: ShockScores
    slope_loglikelihoods: Matrix

    @classmethod
    def joined(cls, batches: Sequence["_Scores"]) -> "_Scores":
        """Stack the batches' rows, and keep from zero what will be divided by."""
        return cls(
            observed=np.vstack([batch.observed for batch in batches]).clip(1e-12),
            expected=np.vstack([batch.expected for batch in batches]).clip(1e-12),
            information=np.vstack([batch.information for batch in batches]).clip(1e-12),
            shocks=ShockScores(
                observed=np.vstack([batch.shocks.observed for batch in batches]).clip(1e-6),
                expected=np.vstack([batch.shocks.expected for batch in batches]).clip(1e-6),
            ),
            slope_loglikelihoods=np.vstack([batch.slope_loglikelihoods for batch in batches]),
        )

    @property
    def shares(self) -> Matrix:
        """Each variance's share of the whole, in the directions in which it shows."""
        return 2 * self.information / self.observed


@dataclass
class _Parameters:
    """The estimates so far. `tiers` gives each component's tier.

    `prior_logs` are the log variances that `tier_logs` lean towards. A component's are its tier's,
    plus its row of `scales` and of `departures`. The variance of each kind of shock in each period
    is likewise its tier's plus the component's.
    """

    tiers: Indices
    prior_logs: Vector
    tier_logs: Matrix
    scales: Matrix
    departures: Matrix
    tier_shocks: Matrix
    component_shocks: Matrix
    last_stretch: tuple[slice, Family] | None = None

    @classmethod
    def starting(cls, family: Family) -> "_Parameters":
        cvs = [np.median(cell.cv[cell.cv > 0]) for cell in family.cells if cell.cv.any()]
        noisiness = max(float(np.median(cvs or 0.0)) / USUAL_CV, 1.0)
        prior_logs = np.log(noisiness**2 * usual_variances(family.frequency))
        tiers = family.tiers
        tier_count, component_count = int(tiers.max()) + 1, len(tiers)
        return cls(
            tiers=tiers,
            prior_logs=prior_logs,
            tier_logs=np.tile(prior_logs, (tier_count, 1)),
            scales=np.zeros((component_count, 1)),
            departures=np.zeros((component_count, len(VARIANCES))),
            tier_shocks=np.zeros((tier_count, len(SHOCKS), family.length)),
            component_shocks=np.zeros((component_count, len(SHOCKS), family.length)),
        )

    def resume(self, earlier: Variances) -> None:
        """Split stored variances into the tiers' parts and the components'."""
        logs = np.log(earlier.usual)
        memberships = [self.tiers == tier for tier in range(len(self.tier_logs))]
        self.tier_logs = np.array([np.median(logs[members], axis=0) for members in memberships])
        self.scales = np.median(logs - self.tier_logs[self.tiers], axis=1, keepdims=True)
        self.departures = logs - self.tier_logs[self.tiers] - self.scales
        self.tier_shocks = np.array(
            [earlier.shocks[members].min(axis=0) for members in memberships]
        )
        self.component_shocks = earlier.shocks - self.tier_shocks[self.tiers]

    def variances(self, span: slice = slice(None)) -> Variances:
        logs = self.tier_logs[self.tiers] + self.scales + self.departures
        shocks = self.tier_shocks[self.tiers] + self.component_shocks
        return Variances(usual=np.exp(logs), shocks=shocks[..., span])

    def scores(self, family: Family, span: slice, *, slopes: bool = True) -> _Scores:
        """Condition on the periods of `span`, at the present variances."""
        variances = self.variances(span)
        if self.last_stretch is None or self.last_stretch[0] != span:
            self.last_stretch = span, family.during(span)
        conditioned = Conditioned(self.last_stretch[1], variances, whole=True).prepare_errors()
        units = conditioned.precisions.units
        flat_units = units.reshape(len(VARIANCES), -1).T

        def of_batch(batch: range) -> _Scores:
            # The axes are c for the component, k for the part, and t for the period.
            scores, informations = conditioned.evidence(batch)
            usual = variances.usual[batch]
            paths = scores @ units
            squares = np.einsum("kct,ct->ck", paths, scores)
            traces = informations.reshape(len(batch), -1) @ flat_units
            paths = paths.swapaxes(0, 1)
            curvatures = np.einsum("ckt,ckt->ck", paths @ informations, paths)
            other_slopes = np.zeros((0, 0))
            if slopes:
                other_slopes = slope_loglikelihoods(scores, informations, usual[:, SLOPE])
            return _Scores(
                observed=squares * usual,
                expected=traces * usual,
                information=curvatures * usual / 2 * usual,
                shocks=shock_scores(scores, informations),
                slope_loglikelihoods=other_slopes,
            )

        return _Scores.joined([*each(of_batch, conditioned.precisions.batches()).values()])

    def finished(self, scores: _Scores) -> Variances:
        self.allow_for_latest(scores.shocks)
        _, departure_caution = self._departures(scores)
        caution = self.caution(scores.information) * departure_caution
        return replace(self.variances(), caution=caution)

    def _departures(self, scores: _Scores) -> tuple[Matrix, Matrix]:
        """A component is unlike its tier by as much as its scores differ from the tier's."""
        observed, expected = scores.observed, scores.expected
        capped = np.minimum(observed, 9 * expected + 9)  # Or one member would set the tier's ratio.
        tier_ratios = (self._by_tier(capped) / self._by_tier(expected))[self.tiers]
        loglikelihoods = nearby_loglikelihoods(
            observed / expected / tier_ratios, expected, scores.shares
        )
        loglikelihoods[:, SLOPE] = scores.slope_loglikelihoods
        return posterior_departures(self.departures, loglikelihoods)

    def move_usual(self, scores: _Scores) -> None:
        """Move the departures, then the tiers' variances, then the scales, by what is left."""
        departures, _ = self._departures(scores)
        step = departures - self.departures
        self.departures += step

        # What the scores would have been, had the departures already moved.
        growth = 1 + scores.shares.clip(0, 1) * np.expm1(step)
        observed = scores.observed * np.exp(step) / growth**2
        expected = scores.expected * np.exp(step) / growth
        tier_expected = self._by_tier(expected)
        tier_ratios = self._by_tier(observed) / tier_expected
        self.tier_logs += _penalised_step(
            tier_ratios, tier_expected, self.tier_logs - self.prior_logs, TIER_PRECISION
        )

        observed = observed.sum(axis=1, keepdims=True)
        expected = (expected * tier_ratios[self.tiers]).sum(axis=1, keepdims=True)
        self.scales += _penalised_step(observed / expected, expected, self.scales, SCALE_PRECISION)

    def caution(self, information: Matrix) -> Matrix:
        """Return how far the likelihood times each variance's root peaks above the estimate.

        A series' own model works its errors out there too (Chung and others 2013). The likelihood
        is taken to be normal in each tier's variances, and in each component's scale. With the
        information I about its log, each then peaks (1 + sqrt(1 + 2 / I)) / 2 times higher.
        """
        of_tier = self._by_tier(information)[self.tiers] + TIER_PRECISION
        of_scale = information.sum(axis=1, keepdims=True) + SCALE_PRECISION
        return np.asarray((1 + np.sqrt(1 + 2 / of_tier)) * (1 + np.sqrt(1 + 2 / of_scale)) / 4)

    def seek_shocks(self, family: Family, stretch: Stretch) -> None:
        for _ in range(SHOCK_ROUNDS):
            scores = self.scores(family, stretch.span, slopes=False)
            if not self.move_shocks(scores.shocks, stretch, add=True):
                return

    def move_shocks(self, scores: ShockScores, stretch: Stretch, *, add: bool) -> bool:
        """Move the shocks' variances, perhaps `add` more, and say whether any is new."""
        # A lasting shock in the first two periods or the last is a passing one, or none.
        scores.observed[:, LASTING, :2] = 0.0
        scores.observed[:, LASTING, -1] = 0.0
        observed = scores.observed[..., stretch.inner]
        expected = scores.expected[..., stretch.inner]
        statistics = observed / expected
        # These are views, so the parameters change with them.
        tier_shocks = self.tier_shocks[..., stretch.kept]
        component_shocks = self.component_shocks[..., stretch.kept]
        tier_shocks *= self._by_tier(observed) / self._by_tier(expected)
        component_shocks *= statistics
        if not add:
            return False

        degrees_of_freedom = self._by_tier(expected > INFORMED).clip(1)
        tier_statistics = self._by_tier(statistics)
        new = (tier_shocks == 0) & _strongest(tier_statistics, share=1 / 3)
        new &= tier_statistics > chdtri(degrees_of_freedom, TIER_SURPRISE)
        tier_shocks[new] = self._tier_shock_variances(observed, expected)[new]
        if new.any():
            return True

        new = (component_shocks == 0) & _strongest(statistics, share=1.0)
        new &= statistics > chdtri(1, COMPONENT_SURPRISE)
        component_shocks[new] = ((observed - expected) / expected**2)[new]
        return bool(new.any())

    def allow_for_latest(self, scores: ShockScores) -> None:
        """Fade in a shock in the last period, where no later one can show that it was real."""
        observed, expected = scores.observed[:, PASSING, -1], scores.expected[:, PASSING, -1]
        degrees_of_freedom = self._by_tier(expected > INFORMED).clip(1)
        excess = self._by_tier(observed / expected) - degrees_of_freedom
        limit = chdtri(degrees_of_freedom, TIER_SURPRISE)
        share = (excess / (limit - degrees_of_freedom)).clip(0, 1)
        self.tier_shocks[:, PASSING, -1] += share * self._tier_shock_variances(observed, expected)

    def _tier_shock_variances(self, observed: Matrix, expected: Matrix) -> Matrix:
        """Return the variance that one scoring step from zero gives a whole tier's shock."""
        return (self._by_tier(observed - expected) / self._by_tier(expected**2)).clip(0)

    def _by_tier(self, values: Matrix | Mask) -> Matrix:
        """Add up the components' rows within each tier."""
        tiers = range(len(self.tier_logs))
        return np.array([values[self.tiers == tier].sum(axis=0) for tier in tiers])


def _penalised_step(ratios: Matrix, expected: Matrix, distance: Matrix, precision: float) -> Matrix:
    """Return the change in a log variance that lies at a `distance` from its prior mean.

    It is a weighted mean of log(observed / expected) and of the way back to the prior mean.
    """
    return np.asarray((expected * np.log(ratios) - precision * distance) / (expected + precision))


def _strongest(statistics: Matrix, *, share: float) -> Mask:
    """Mark those near the largest, since one shock also raises its neighbours' statistics."""
    return np.asarray(statistics >= share * statistics.max(axis=(1, 2), keepdims=True))

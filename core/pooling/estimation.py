"""Estimate a family's variances, and find the periods that need more.

Each variance moves by the ratio of its squared scores to their expectation (Fellner 1986; Wood and
Fasiolo 2017), which is 1 at the likelihood's maximum. The number of rounds is fixed, so the result
is a smooth function of the data.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.threads import each
from trueup.core.pooling.components import SHOCKS, VARIANCES, shock_tests, usual_variances
from trueup.core.pooling.conditioning import Conditioned
from trueup.core.pooling.departures import SLOPE, moved, nearby_loglikelihoods, slope_loglikelihoods
from trueup.core.pooling.family import Family, Variances
from trueup.core.stretches import CROSSED, crossing

ROUNDS = 6
"""Rounds in which the usual variances move, on the latest stretch of periods."""
SHOCK_ROUNDS = 4
"""The most rounds in which only shocks are sought, on each stretch."""
LEVEL_SURPRISE, OWN_SURPRISE = 0.003, 1e-4
"""The chances below which a period surprises a whole level, and one component."""
LEVEL_PRIOR, OWN_PRIOR = 0.3, 2.0
"""The precisions of the logs of a level's variances about the usual, and of a member's scale."""
USUAL_CV = 0.06
"""Noisier cells say little of their movements, which are then expected to be larger in step."""
LONGEST, SHORTEST = 180, 60
"""The periods in a stretch. The work for each period grows with the square of their number."""
MANY = 200
"""Stretches are shortened in a crossed table, and for more cells than this, whose number makes up
for their years."""


def estimate(family: Family) -> Variances:
    """Return variances for every component and period."""
    state = _State.starting(family)
    *earlier, latest = _stretches(family)
    for _ in range(2):  # Or all the periods of a volatile table would be surprises.
        state.move_usual(state.tests(family, latest[0]))
    state.seek_shocks(family, *latest)
    for _ in range(ROUNDS):
        tests = state.tests(family, latest[0])
        state.move_usual(tests)
        state.move_shocks(tests.shocks, *latest, add=False)
    for stretch in (latest, *earlier):
        state.seek_shocks(family, *stretch)
    return state.finished(state.tests(family, latest[0]))


def update(family: Family, earlier: Variances, *, frozen: bool) -> Variances:
    """Go on from the variances of the release before, seeking shocks in the latest stretch alone.

    Unless they are `frozen`, the usual variances take one more step.
    """
    state, (span, judged) = _State.starting(family), _stretches(family)[-1]
    state.resume(earlier)
    for _ in range(SHOCK_ROUNDS):
        tests = state.tests(family, span)
        if not state.move_shocks(tests.shocks, span, judged, add=True):
            break
    else:
        tests = state.tests(family, span)
    if not frozen:
        state.move_usual(tests)
    return state.finished(tests)


def _stretches(family: Family) -> list[tuple[slice, slice]]:
    """Cover the periods with overlapping stretches, each with those whose shocks it judges."""
    length, margin = family.length, family.frequency // 2
    crossed = crossing(it.groups for it in family.cells)
    longest = int(
        np.clip(
            LONGEST * min(CROSSED / crossed, np.sqrt(MANY / len(family.cells))), SHORTEST, LONGEST
        )
    )
    if length <= longest:
        return [(slice(0, length), slice(0, length))]
    found, stop = [], length
    while stop > 0:
        end = max(min(stop + margin, length), longest)
        first = end - longest
        start = first + margin if first else 0
        found.append((slice(first, end), slice(start, stop)))
        stop = start
    return found[::-1]


class _Tests(NamedTuple):
    """Squared scores and their expectations, for the `usual` variances and for `shocks`.

    The former are followed by the average information about each variance's log. `slopes` has the
    log-likelihoods of other slope variances.
    """

    usual: Matrix
    shocks: Matrix
    slopes: Matrix


@dataclass
class _State:
    """Logs of each level's variances, each component's scale and its departures from those.

    Then the variances of their shocks.
    """

    levels: Indices
    usual: Matrix
    pooled: Matrix
    scales: Matrix
    departures: Matrix
    level_shocks: Matrix
    own_shocks: Matrix
    part: tuple[slice, Family] | None = None

    @classmethod
    def starting(cls, family: Family) -> "_State":
        cvs = [np.median(it.cv[it.cv > 0]) for it in family.cells if it.cv.any()]
        noisy = max(float(np.median(cvs or 0.0)) / USUAL_CV, 1.0)
        levels, usual = family.levels, np.log(noisy**2 * usual_variances(family.frequency))
        count, shape = int(levels.max()) + 1, (len(SHOCKS), family.length)
        return cls(
            levels,
            usual,
            np.tile(usual, (count, 1)),
            np.zeros((len(levels), 1)),
            np.zeros((len(levels), len(usual))),
            np.zeros((count, *shape)),
            np.zeros((len(levels), *shape)),
        )

    def resume(self, earlier: Variances) -> None:
        logs, members = np.log(earlier.usual), self.levels == np.arange(len(self.pooled))[:, None]
        self.pooled = np.array([np.median(logs[it], axis=0) for it in members])
        self.scales = np.median(logs - self.pooled[self.levels], axis=1, keepdims=True)
        self.departures = logs - self.pooled[self.levels] - self.scales
        self.level_shocks = np.array([earlier.shocks[it].min(axis=0) for it in members])
        self.own_shocks = earlier.shocks - self.level_shocks[self.levels]

    def variances(self, span: slice = slice(None)) -> Variances:
        shocks = self.level_shocks[self.levels] + self.own_shocks
        return Variances(
            np.exp(self.pooled[self.levels] + self.scales + self.departures), shocks[..., span]
        )

    def tests(self, family: Family, span: slice, *, slopes: bool = True) -> _Tests:
        variances = self.variances(span)
        if self.part is None or self.part[0] != span:
            self.part = span, family.during(span)
        found = Conditioned(self.part[1], variances, whole=True).prepare_errors()
        units = found.precisions.units.reshape(len(VARIANCES), -1).T

        def test(batch: range) -> _Tests:
            scores, informations = found.evidence(batch)
            paths = scores @ found.precisions.units
            seen = np.einsum("kct,ct->ck", paths, scores)
            paths = paths.swapaxes(0, 1)
            known = (
                np.einsum("ckt,ckt->ck", paths @ informations, paths) * variances.usual[batch] / 2
            )
            usual = np.array([seen, informations.reshape(len(batch), -1) @ units, known])
            own = variances.usual[batch]
            others = (
                slope_loglikelihoods(scores, informations, own[:, SLOPE])
                if slopes
                else np.zeros((0, 0))
            )
            return _Tests(usual * own, shock_tests(scores, informations), others)

        usual, shocks, others = zip(*each(test, found.precisions.batches()).values(), strict=True)
        return _Tests(np.hstack(usual).clip(1e-12), np.hstack(shocks).clip(1e-6), np.vstack(others))

    def finished(self, tests: _Tests) -> Variances:
        self.allow_for_latest(tests.shocks)
        return replace(
            self.variances(), caution=self.caution(tests.usual[2]) * self._departures(tests)[1]
        )

    def _departures(self, tests: _Tests) -> tuple[Matrix, Matrix]:
        """A member is unlike its neighbours by as much as its evidence differs from theirs."""
        seen, expected, informations = tests.usual
        tamed = np.minimum(seen, 9 * expected + 9)
        typical = (self._by_level(tamed) / self._by_level(expected))[self.levels]
        loglikelihoods = nearby_loglikelihoods(
            seen / expected / typical, expected, 2 * informations / seen
        )
        loglikelihoods[:, SLOPE] = tests.slopes
        return moved(self.departures, loglikelihoods)

    def move_usual(self, tests: _Tests) -> None:
        """Move the departures, then the levels' variances, then the scales, by what is left."""
        seen, expected, informations = tests.usual
        step, shares = self._departures(tests)[0] - self.departures, 2 * informations / seen
        self.departures += step
        # What the scores would have been, had the departures already moved.
        wholes = 1 + shares.clip(0, 1) * np.expm1(step)
        seen, expected = seen * np.exp(step) / wholes**2, expected * np.exp(step) / wholes
        pooled_seen, pooled_expected = self._by_level(seen), self._by_level(expected)
        ratios = pooled_seen / pooled_expected
        pull = LEVEL_PRIOR * (self.pooled - self.usual)
        self.pooled += (pooled_expected * np.log(ratios) - pull) / (pooled_expected + LEVEL_PRIOR)
        seen = seen.sum(axis=1, keepdims=True)
        expected = (expected * ratios[self.levels]).sum(axis=1, keepdims=True)
        pull = OWN_PRIOR * self.scales
        self.scales += (expected * np.log(seen / expected) - pull) / (expected + OWN_PRIOR)

    def caution(self, informations: Matrix) -> Matrix:
        """Return how far the likelihood times each variance's root peaks above the estimate.

        A series' own model works its errors out there too (Chung and others 2013). The likelihood
        is taken to be normal in each level's variances, and in each component's scale.
        """
        by_level = self._by_level(informations)[self.levels] + LEVEL_PRIOR
        own = informations.sum(axis=1, keepdims=True) + OWN_PRIOR
        return np.asarray((1 + np.sqrt(1 + 2 / by_level)) * (1 + np.sqrt(1 + 2 / own)) / 4)

    def seek_shocks(self, family: Family, span: slice, judged: slice) -> None:
        for _ in range(SHOCK_ROUNDS):
            if not self.move_shocks(
                self.tests(family, span, slopes=False).shocks, span, judged, add=True
            ):
                return

    def move_shocks(self, tests: Matrix, span: slice, judged: slice, *, add: bool) -> bool:
        """Move the shocks' variances, and say whether any is new."""
        # A lasting shock at either end is a passing one, or none.
        tests[0, :, 1, [0, 1, -1]] = 0.0
        seen, expected = tests[..., judged.start - span.start : judged.stop - span.start]
        by_level, own = self.level_shocks[..., judged], self.own_shocks[..., judged]
        by_level *= self._by_level(seen) / self._by_level(expected)
        own *= seen / expected
        if not add:
            return False
        informed = self._by_level(expected > 1e-3)
        statistics = self._by_level(seen / expected)
        new = (by_level == 0) & _strongest(statistics)
        new &= statistics > chdtri(informed.clip(1), LEVEL_SURPRISE)
        excess = self._by_level(seen - expected) / self._by_level(expected**2)
        by_level[new] = excess[new].clip(0)
        if new.any():
            return True
        new = (own == 0) & _strongest(seen / expected, 1.0)
        new &= seen / expected > chdtri(1, OWN_SURPRISE)
        own[new] = ((seen - expected) / expected**2)[new]
        return bool(new.any())

    def allow_for_latest(self, tests: Matrix) -> None:
        """Fade in a shock in the last period, where no later one can show that it was real."""
        seen, expected = tests[:, :, 0, -1]
        informed = self._by_level(expected > 1e-3).clip(1)
        beyond = self._by_level(seen / expected) - informed
        share = (beyond / (chdtri(informed, LEVEL_SURPRISE) - informed)).clip(0, 1)
        excess = self._by_level(seen - expected) / self._by_level(expected**2)
        self.level_shocks[:, 0, -1] += share * excess.clip(0)

    def _by_level(self, values: Matrix) -> Matrix:
        return np.array([values[self.levels == it].sum(axis=0) for it in range(len(self.pooled))])


def _strongest(statistics: Matrix, share: float = 1 / 3) -> Matrix:
    """Mark those near the largest, since one shock also raises its neighbours' statistics."""
    return np.asarray(statistics >= share * statistics.max(axis=(1, 2), keepdims=True))

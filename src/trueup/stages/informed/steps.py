"""Condition each series on its covariates in turn, for its figures, errors or forecasts."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.threads import each
from trueup.core.covariates.conditioning import Informed
from trueup.core.models.scales import Levels, recentring
from trueup.stages.informed.records import Fitted, read_back
from trueup.stages.informed.signals import Shares, Signals
from trueup.stages.informed.targets import Target, targets
from trueup.stages.models import StoredModels

MOST = 0.75
"""The share of a total's parts that must have a link for it to be kept."""
AT_ONCE = 16
"""The series whose matrices are made together."""


@dataclass(frozen=True)
class Step:
    """One series' signal `before`, which is the weighted sum of the signals in `terms`.

    A `plain` signal gives way to the one that the model with covariates gives from the survey, as
    the covariates have sharpened that model's variances too. Any other is conditioned as it is.
    Either way, the series moves only as far as its most convincing covariate has `weight`.

    A total that is kept has a last step, whose change is `restoring`, to undo its parts' move.
    """

    fitted: Fitted
    model: Informed
    before: Vector
    terms: Shares
    plain: bool
    restoring: Vector | None = None

    @property
    def target(self) -> Target:
        """The series."""
        return self.fitted.target

    @property
    def weight(self) -> float:
        """How far the series moves towards its conditioned signal."""
        return float(self.fitted.estimate.weights.max())

    @property
    def own(self) -> slice:
        """The model's periods that the signal has. Its covariates may run on beyond them."""
        return slice(len(self.before))

    @cached_property
    def _start(self) -> Vector:
        """The signal that is conditioned. Where it has no value, it follows the model's own."""
        alone = self.model.alone.mean
        if self.plain:
            return alone
        gaps = self.target.on_scale(self.before) - self.model.centre - alone[self.own]
        known = np.flatnonzero(np.isfinite(gaps))
        return np.asarray(alone + np.interp(np.arange(len(alone)), known, gaps[known]))

    @cached_property
    def _moves(self) -> Matrix:
        return self.model.moves(self._start)[:, self.own]

    @cached_property
    def conditioned(self) -> Vector:
        """The signal given the covariates, in the survey's units."""
        scale, move = self.target.scale, self._moves.sum(axis=0)
        if not self.plain:
            moved = move if isinstance(scale, Levels) else np.expm1(move)
            return np.asarray(self.before + self.target.slope(self.before) * moved)
        mean, surveyed = self.model.centre + self._start[self.own] + move, len(scale.values)
        shift = recentring(scale.values, scale.errors, mean[:surveyed])
        levels = scale.signal(mean[:surveyed] + shift, self.model.after.diagonal()[:surveyed])[0]
        ahead = mean[surveyed:] + shift[-1]
        ahead = ahead * scale.unit if isinstance(scale, Levels) else np.exp(ahead)
        return np.append(levels, np.where(self.before[surveyed:] == 0, 0.0, ahead))

    @cached_property
    def change(self) -> Vector:
        """How far the signal moves."""
        if self.restoring is not None:
            return self.restoring
        return np.asarray(np.nan_to_num(self.weight * (self.conditioned - self.before)))

    @property
    def slope(self) -> Vector:
        """The derivative of the conditioned signal with respect to the model's."""
        return np.nan_to_num(self.target.slope(self.conditioned))

    def contributions(self) -> Matrix:
        """Share `change` among the covariates. What is not any one's move goes by their weights."""
        direct = self.weight * self._moves * self.slope * (self.restoring is None)
        weights = self.fitted.estimate.weights if self.weight else np.ones(len(direct))
        return np.asarray(
            direct + np.outer(weights / weights.sum(), self.change - direct.sum(axis=0))
        )

    @cached_property
    def covariance(self) -> Matrix:
        """The working covariance of the new signal's errors, on the model's scale."""
        before, after = (own[self.own, self.own] for own in (self.model.before, self.model.after))
        return np.asarray(after + (1 - self.weight) ** 2 * (before - after))


def walk(signals: Signals, fitted: Sequence[Fitted]) -> Iterator[tuple[Step, Shares]]:
    """Move the signals by each series that has a covariate of any weight, and yield each step."""
    stored = StoredModels.of(signals.data)
    moving = {model.target.name for model in fitted if model.estimate.weights.any()}
    believed = [model for model in fitted if _takes_a_step(model.target, moving)]
    kept, signals.informed = [], frozenset(moving)

    def informed(at: int) -> Informed:
        target, estimate = believed[at]
        levels, se = signals.of(target)
        known = (se / target.divisors(levels))[: len(target.ordinals)] ** 2
        related = target.related(stored, signals.horizon)
        return Informed(related, estimate, None if signals.is_plain(target) else known)

    # A total's move changes the signals under it, so only other series are set up together.
    totals = sum(bool(model.target.leaves) for model in believed)
    firsts = [*range(totals), *range(totals, len(believed), AT_ONCE), len(believed)]
    for first, stop in pairwise(firsts):
        for at, model in each(informed, range(first, stop)).items():
            target = believed[at].target
            before, terms = signals.of(target)[0], signals.terms(target)
            step = Step(believed[at], model, before, terms, signals.is_plain(target))
            shares = signals.shares(target, step.slope * np.sqrt(model.before.diagonal()[step.own]))
            signals.move(target, shares, step.change)
            if target.kept:
                kept.append((step, shares, signals.sum_of_parts(target)))
            yield step, shares
    for step, shares, earlier in kept:
        restoring = np.nan_to_num(earlier - signals.sum_of_parts(step.target))
        signals.move(step.target, shares, restoring)
        yield replace(step, restoring=restoring), shares


def _takes_a_step(target: Target, moving: Set[str]) -> bool:
    """A total is kept only if most of its parts move. A few have nothing in common to judge."""
    if target.kept:
        return len(moving & target.leaves.keys()) >= MOST * len(target.leaves)
    return target.name in moving


def stored_fits(signals: Signals) -> list[Fitted]:
    """Read this release's models back, in the order in which they move the signals."""
    data = signals.data
    tables = (data[f"covariate_{name}"] for name in ("links", "parameters", "shocks"))
    return [*read_back(targets(data)[0], *tables).values()]

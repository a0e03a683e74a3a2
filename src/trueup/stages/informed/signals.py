"""The table's signals as the covariates move them, and how one series' move reaches the others."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.stages.data.compositions import has_known_whole
from trueup.stages.data.panel import Panel
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData
from trueup.stages.informed.targets import Target
from trueup.stages.models import chosen_form

Shares = dict[str, Vector]
"""By series and period, a weight in a sum or a share of a move."""


class _Whole(NamedTuple):
    """Parts whose sum is tied: to a known whole, or as small areas to their `aggregate`."""

    parts: list[str]
    aggregate: str | None = None


@dataclass
class Signals:
    """The `values` so far, and the working errors `se` that they had before any covariate.

    The `panel` runs on for as many periods as are forecast, its `horizon`. The `shared` signals
    draw on more than their own series' estimates, and the `informed` have covariates of weight.
    """

    data: ReleaseData
    panel: Panel
    values: Matrix
    se: Matrix
    shared: set[str]
    horizon: int = 0
    informed: frozenset[str] = frozenset()

    @classmethod
    def of_release(cls, data: ReleaseData) -> "Signals":
        """Take a joint model's signal where there is one, and otherwise the series' own."""
        panel, joint = data.panel, data["joint_models"]
        values, se = panel.arrays(data["signal"], "value", "se")
        joint_values, joint_se = panel.arrays(joint, "value", "se")
        (pooled_se,) = panel.arrays(data["pooled_errors"], "se")
        for other in (joint_se, pooled_se):
            se = np.where(np.isnan(other), se, other)
        values = np.where(np.isnan(joint_values), values, joint_values)
        return cls(data, panel, values, se, set(joint["series"].unique()))

    def span(self, target: Target) -> slice:
        """Return the columns of a series' own periods, and of its forecasts."""
        first = target.ordinals.start - self.panel.origin
        return slice(first, first + len(target.ordinals) + self.horizon)

    def terms(self, target: Target) -> Shares:
        """Return the signals whose sum is the series' own: itself, or else a total's parts."""
        if target.leaves and not (target.like == target.name and target.name in self.shared):
            return self._leaves(target)
        return {target.name: np.ones(len(target.ordinals) + self.horizon)}

    def of(self, target: Target) -> tuple[Vector, Vector]:
        """Return a series' signal so far and its working errors, which a sum of parts lacks."""
        terms = self.terms(target)
        levels = self._weighted(self.values, terms, target).sum(axis=0)
        if target.name in terms:
            return levels, self.se[self.panel.rows[target.name], self.span(target)]
        return levels, np.full(len(levels), np.nan)

    def sum_of_parts(self, target: Target) -> Vector:
        """Return the sum of a total's parts' signals so far."""
        return np.asarray(self._weighted(self.values, self._leaves(target), target).sum(axis=0))

    def is_plain(self, target: Target) -> bool:
        """Say whether a signal holds nothing that the model with covariates lacks."""
        settings = self.data.settings.model.for_series(target.name)
        return not (target.leaves or target.name in self.shared or chosen_form(settings))

    def shares(self, target: Target, se: Vector) -> Shares:
        """Say how far each series moves when this one, whose working errors are `se`, moves by 1.

        A total's parts share its move. The other parts of a known whole make up for it. A total
        from the same sample follows its parts.
        """
        span = self.span(target)
        shares = self._to_parts(target, se) if target.leaves else {target.name: np.ones(len(se))}
        totals = self.data.hierarchy.totals
        of_cells = [whole for whole in self._wholes if totals.keys().isdisjoint(whole.parts)]
        for whole in of_cells:
            self._keep_whole(whole, shares, target)
        cells = dict(shares)
        for total in sorted({total for name in cells for total in self._above[name]}):
            weights = self._weights[total]
            terms = (weights[name][span] * cells[name] for name in cells if name in weights)
            shares[total] = np.asarray(sum(terms))
        for whole in (whole for whole in self._wholes if whole not in of_cells):
            self._keep_whole(whole, shares, target)
        return {
            name: np.where(self.panel.covered[self.panel.rows[name], span], share, 0.0)
            for name, share in shares.items()
        }

    def move(self, target: Target, shares: Shares, change: Vector) -> None:
        """Apply a series' move to all that share it. No part of it is taken below a hundredth."""
        for name, share in shares.items():
            values = self.values[self.panel.rows[name], self.span(target)]
            floor = np.where(self.data.surveys[name].never_negative, values / 100, -np.inf)
            values[:] = np.maximum(values + share * change, np.minimum(floor, values))
            self.shared.add(name)

    def _leaves(self, target: Target) -> Shares:
        return {name: np.pad(own, (0, self.horizon), "edge") for name, own in target.leaves.items()}

    def _weighted(self, array: Matrix, terms: Mapping[str, Vector], target: Target) -> Matrix:
        weights, rows = np.array([*terms.values()]), [self.panel.rows[name] for name in terms]
        return np.where(weights != 0, weights * array[rows, self.span(target)], 0.0)

    def _to_parts(self, target: Target, se: Vector) -> Shares:
        """Regress each part's error on the total's.

        The parts' errors are taken to have the one correlation that gives the total its own.
        """
        leaves = self._leaves(target)
        weights = np.array([*leaves.values()])
        sizes = self._weighted(np.nan_to_num(self.se), leaves, target)
        independent, together = (sizes**2).sum(axis=0), sizes.sum(axis=0) ** 2
        room = (together - independent).sum()
        correlation = np.clip((se**2 - independent).sum() / room, 0, 1) if room > 0 else 0.0
        covariances = sizes * (correlation * sizes.sum(axis=0) + (1 - correlation) * sizes)
        divisors = weights * covariances.sum(axis=0)
        shares = covariances / np.where(divisors != 0, divisors, np.inf)
        return dict(zip(leaves, shares, strict=True))

    def _keep_whole(self, whole: _Whole, shares: Shares, target: Target) -> None:
        """Take the parts' net move back out of the others, in proportion to their variances.

        Parts that have covariates of their own are spared, unless all have.
        """
        parts = whole.parts
        if shares.keys().isdisjoint(parts) and target.name != whole.aggregate:
            return
        net = sum(shares[part] for part in parts if part in shares) - (
            target.name == whole.aggregate
        )
        others = [part for part in parts if part not in {*shares, *self.informed}] or parts
        rows = [self.panel.rows[part] for part in others]
        variances = np.nan_to_num(self.se[rows, self.span(target)]) ** 2
        for part, share in zip(others, variances / variances.sum(axis=0).clip(1e-300), strict=True):
            shares[part] = shares.get(part, 0.0) - share * net

    @cached_property
    def _wholes(self) -> list[_Whole]:
        compositions = self.data["compositions"].groupby("composition")["part"]
        areas = self.data["area_models"].groupby("aggregate")["series"]
        return [
            *(
                _Whole(sorted(parts))
                for name, parts in compositions
                if has_known_whole(self.data, str(name))
            ),
            *(_Whole(sorted(parts), str(name)) for name, parts in areas),
        ]

    @cached_property
    def _weights(self) -> dict[str, Shares]:
        totals = {total for above in self._above.values() for total in above}
        return {total: self.data.hierarchy.weights(total, self.panel.ordinals) for total in totals}

    @cached_property
    def _above(self) -> dict[str, list[str]]:
        """The totals that each series is in, of those whose estimates come from its sample."""
        above, others = defaultdict(list), self.data.totals.ever(OTHER_SOURCES)
        for total, leaves in self.data.hierarchy.leaves.items():
            if total in self.data.surveys and total not in others:
                for name in leaves:
                    above[name].append(total)
        return above

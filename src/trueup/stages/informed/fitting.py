"""Estimate the links, or go on from the previous release's."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.covariates.estimation import estimate, update
from trueup.core.covariates.leads import best_leads
from trueup.core.covariates.priors import usual_movements
from trueup.core.covariates.related import Related
from trueup.core.models.scales import Logs
from trueup.stages.data.view import ReleaseData
from trueup.stages.informed.records import Fitted, read_back
from trueup.stages.informed.signals import Signals
from trueup.stages.informed.targets import Target
from trueup.stages.models import StoredModels


def alike(targets: Sequence[Target]) -> list[list[Target]]:
    """Group the series that have the same covariates on the same scale. Totals are apart."""
    groups = defaultdict(list)
    for target in targets:
        kind = isinstance(target.scale, Logs), bool(target.leaves)
        groups[frozenset(target.covariates), kind].append(target)
    return [*groups.values()]


def fit(group: Sequence[Target], signals: Signals, data: ReleaseData) -> list[Fitted]:
    """Estimate the models of series that are alike."""
    stored, earlier = StoredModels.of(data), _earlier(group, data)

    def set_up(targets: Sequence[Target]) -> tuple[list[Related], Matrix]:
        table = [target.related(stored) for target in targets]
        pairs = zip(table, targets, strict=True)
        return table, np.array([_movements(*pair, signals) for pair in pairs])

    if earlier:
        group, estimates = [old.target for old in earlier], [old.estimate for old in earlier]
        frozen = data.settings.revision.models == "freeze"
        return [*map(Fitted, group, update(*set_up(group), estimates, frozen=frozen))]
    order = _order(group)
    group = [target.arranged(dict.fromkeys(order, 0)) for target in group]
    table, movements = set_up(group)
    estimates = estimate(table, movements)
    if any(leads := best_leads(table, [found.parameters for found in estimates])):
        group = [target.arranged(dict(zip(order, leads, strict=True))) for target in group]
        estimates = estimate(*set_up(group))
    return [*map(Fitted, group, estimates)]


def _earlier(group: Sequence[Target], data: ReleaseData) -> list[Fitted]:
    """Return the models that the policy goes on from. A group with a new member starts afresh."""
    previous = data.previous
    if not previous or previous.is_review or "previous_covariate_links" not in data:
        return []
    tables = previous.table("covariate_links"), previous.table("covariate_parameters")
    earlier = [*read_back(group, *tables).values()]
    orders = {tuple(old.members) for old in earlier}
    return earlier if len(earlier) == len(group) and len(orders) == 1 else []


def _order(group: Sequence[Target]) -> list[str]:
    """Put the fullest covariates first, and then the smoothest, whatever they are called."""

    def rank(name: str) -> tuple[int, float]:
        values = [target.covariates[name].values for target in group]
        return -sum(map(len, values)), sum(float(np.var(np.diff(own))) for own in values)

    return sorted(group[0].covariates, key=rank)


def _movements(related: Related, target: Target, signals: Signals) -> Matrix:
    levels, se = signals.of(target)
    slope = target.slope(levels)
    variance = np.nan_to_num(se / np.where(slope > 0, slope, np.inf)) ** 2
    return usual_movements(related, target.on_scale(levels), variance)

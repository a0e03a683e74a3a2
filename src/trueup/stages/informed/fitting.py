"""Estimate the links, or go on from the previous release's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.covariates.estimation import Estimate, estimate, update
from trueup.core.covariates.leads import best_leads
from trueup.core.covariates.likelihood import unexplained
from trueup.core.covariates.priors import usual_movements
from trueup.core.covariates.related import Related
from trueup.core.models.scales import Logs
from trueup.stages.data.view import ReleaseData
from trueup.stages.informed.records import Fitted, read_back
from trueup.stages.informed.signals import Signals
from trueup.stages.informed.targets import Target
from trueup.stages.models import StoredModels

TOO_CLOSE = 0.25
"""Standard errors that are twice too large would leave this share of the expected variance."""
SAME_SAMPLE = -1000.0
"""The log Bayes factor that marks a covariate which leaves less than that."""


def alike(targets: Sequence[Target]) -> list[list[Target]]:
    """Group the series that have the same covariates on the same scale. Totals come last."""
    groups = defaultdict(list)
    for target in targets:
        kind = isinstance(target.scale, Logs), bool(target.leaves), target.kept
        groups[frozenset(target.covariates), kind].append(target)
    return sorted(groups.values(), key=lambda group: bool(group[0].leaves))


def fit(group: Sequence[Target], signals: Signals, fitted: Mapping[str, Fitted]) -> list[Fitted]:
    """Estimate the models of series that are alike, given those that are `fitted` already."""
    data = signals.data
    mapper = partial(data.workers.map, label="linking covariates")
    stored, earlier = StoredModels.of(data), _earlier(group, data)

    def set_up(targets: Sequence[Target]) -> tuple[list[Related], Matrix]:
        table = [target.related(stored) for target in targets]
        pairs = zip(table, targets, strict=True)
        return table, np.array([_movements(*pair, signals) for pair in pairs])

    if earlier:
        kept, before = [old.target for old in earlier], [old.estimate for old in earlier]
        frozen = data.settings.revision.models == "freeze"
        pairs = list(zip(update(*set_up(kept), before, mapper, frozen=frozen), before, strict=True))
        # The weights are kept too, unless one that was certain has lost all its support.
        if not any(((old.weights == 1) & (new.weights == 0)).any() for new, old in pairs):
            weighed = (new._replace(log_factors=old.log_factors) for new, old in pairs)
            return [*map(Fitted, kept, weighed)]
    order = _order(group)
    group = [target.arranged(dict.fromkeys(order, 0)) for target in group]
    table, movements = set_up(group)
    estimates = estimate(table, movements, mapper)
    leads = dict(
        zip(order, best_leads(table, [found.parameters for found in estimates]), strict=True)
    )
    if group[0].kept and (part := fitted.get(next(iter(group[0].leaves)))):
        # The parts have had more to go by.
        leads |= {name: own.lead for name, own in part.target.covariates.items() if name in leads}
    if any(leads.values()):
        group = [target.arranged(leads) for target in group]
        table, movements = set_up(group)
        estimates = estimate(table, movements, mapper)
    checked = each(lambda at: _independent(table[at], estimates[at]), range(len(table)))
    return [*map(Fitted, group, checked.values())]


def _independent(related: Related, found: Estimate) -> Estimate:
    """Give no weight to covariates that foretell the survey's sampling errors."""
    sampled = np.count_nonzero(related.survey.cv) >= related.frequency
    if sampled and unexplained(related, found.parameters, found.shocks) < TOO_CLOSE:
        return found._replace(log_factors=np.full(len(found.log_factors), SAME_SAMPLE))
    return found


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
    variance = np.nan_to_num(se / target.divisors(levels)) ** 2
    return usual_movements(related, target.on_scale(levels), variance)

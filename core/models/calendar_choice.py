"""Which of the calendar effects on offer a series has, and how far to believe their sizes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space

from trueup.core.arrays import Matrix
from trueup.core.models.effects import Effect, working_day, working_week
from trueup.core.models.fitted import Fit

PENALTY = 2.0
"""AIC's charge for a coefficient."""
SWEEPS = 3


def chosen_effects(fit: Fit) -> tuple[Effect, ...]:
    """Drop or simplify the offered effects one at a time, while that lowers AIC.

    The likelihood is quadratic in the coefficients, so no model is fitted again.
    """
    effects, (coefficients, covariance) = fit.specification.effects, fit.effects
    groups = _offered(effects)
    if not groups:
        return effects
    at = [place for places in groups.values() for place in places]
    sizes = np.sqrt(covariance.diagonal()[at])
    precision = np.linalg.pinv(covariance[np.ix_(at, at)] / np.outer(sizes, sizes), hermitian=True)
    pull, units = precision @ (coefficients[at] / sizes), np.eye(len(effects))[at] / sizes[:, None]

    def gain(kept: Mapping[object, Matrix]) -> float:
        design = np.hstack([units[:, :0], *kept.values()])
        score = design.T @ pull
        explained = score @ np.linalg.solve(design.T @ precision @ design, score)
        return float(explained - PENALTY * len(score))

    kept = {key: units[:, places] for key, places in groups.items()}
    while kept:
        rivals = [{key: it for key, it in kept.items() if key != gone} for gone in kept]
        rivals += [
            kept | {key: it @ working_week([effects[at].day_off for at in groups[key]])[:, None]}
            for key, it in kept.items()
            if it.shape[1] > 1
        ]
        if gain(best := max(rivals, key=gain)) <= gain(kept):
            break
        kept = best
    chosen = [it for place, it in enumerate(effects) if place not in at]
    for key, design in kept.items():
        own = [effects[place] for place in groups[key]]
        chosen += own if design.shape[1] == len(own) else [working_day(own)]
    return tuple(chosen)


def shrunk(fit: Fit) -> Fit:
    """Shrink each chosen effect by the share of its Wald statistic that AIC puts down to chance.

    An effect that only just passed then counts for little, so that figures do not jump when it
    comes or goes.
    """
    effects = fit.specification.effects
    groups = list(_offered(effects).values())
    if not groups:
        return fit
    at = [place for places in groups for place in places]
    sizes = np.sqrt(fit.effects[1].diagonal()[at])
    precision = np.linalg.inv(fit.effects[1][np.ix_(at, at)] / np.outer(sizes, sizes))
    pull, units = precision @ (fit.effects[0][at] / sizes), np.eye(len(effects))[:, at] * sizes
    contrasts = [
        rows @ units[places]
        for places in groups
        for rows in _tested([effects[it] for it in places])
    ]
    priors = np.zeros((len(contrasts), *precision.shape))
    # Each is judged with the others as shrunk so far, or two that overlap would both be lost.
    for number, rows in [*enumerate(contrasts)] * SWEEPS:
        priors[number] = 0.0
        covariance = np.linalg.inv(precision + priors.sum(axis=0))
        estimate, known = rows @ covariance @ pull, np.linalg.inv(rows @ covariance @ rows.T)
        excess = float(estimate @ known @ estimate) / (PENALTY * len(rows)) - 1
        priors[number] = rows.T @ known @ rows / max(excess, 1e-6)
    found = sizes * np.linalg.solve(precision + priors.sum(axis=0), pull)
    return fit.given(dict(zip(at, found.tolist(), strict=True)))


def _tested(effects: list[Effect]) -> list[Matrix]:
    """Split trading days into the working-day effect and the rest, which come and go apart."""
    if len(effects) == 1:
        return [np.ones((1, 1))]
    week = working_week([it.day_off for it in effects])[None]
    return [week, null_space(week).T]


def _offered(effects: tuple[Effect, ...]) -> dict[object, list[int]]:
    groups: dict[object, list[int]] = defaultdict(list)
    for place, effect in enumerate(effects):
        if effect.automatic and effect.period is None and effect.coefficient is None:
            groups[effect.group].append(place)
    return groups

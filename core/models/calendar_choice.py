"""Which of the calendar effects on offer a series has, and how far to believe their sizes."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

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

    The likelihood is quadratic in the coefficients, so no model is fitted again. Against having
    none, a set of effects saves its Wald statistic less `PENALTY` for each coefficient.
    """
    effects, (coefficients, covariance) = fit.specification.effects, fit.effects
    groups = _offered(effects)
    if not groups:
        return effects
    at = [place for places in groups.values() for place in places]
    se = np.sqrt(covariance.diagonal()[at])
    precision = np.linalg.pinv(covariance[np.ix_(at, at)] / np.outer(se, se), hermitian=True)
    scores, units = precision @ (coefficients[at] / se), np.eye(len(effects))[at] / se[:, None]

    def aic_saving(kept: Mapping[object, Matrix]) -> float:
        design = np.hstack([units[:, :0], *kept.values()])
        kept_scores = design.T @ scores
        explained = kept_scores @ np.linalg.solve(design.T @ precision @ design, kept_scores)
        return float(explained - PENALTY * len(kept_scores))

    kept = {key: units[:, places] for key, places in groups.items()}
    while kept:
        rivals = [{key: design for key, design in kept.items() if key != gone} for gone in kept]
        rivals += [
            kept
            | {key: design @ working_week([effects[at].day_off for at in groups[key]])[:, None]}
            for key, design in kept.items()
            if design.shape[1] > 1
        ]
        if aic_saving(best := max(rivals, key=aic_saving)) <= aic_saving(kept):
            break
        kept = best
    chosen = [effect for place, effect in enumerate(effects) if place not in at]
    for key, design in kept.items():
        members = [effects[place] for place in groups[key]]
        chosen += members if design.shape[1] == len(members) else [working_day(members)]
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
    se = np.sqrt(fit.effects[1].diagonal()[at])
    precision = np.linalg.inv(fit.effects[1][np.ix_(at, at)] / np.outer(se, se))
    scores, units = precision @ (fit.effects[0][at] / se), np.eye(len(effects))[:, at] * se
    contrasts = [
        rows @ units[places]
        for places in groups
        for rows in _tested([effects[place] for place in places])
    ]
    priors = np.zeros((len(contrasts), *precision.shape))
    # Each is judged with the others as shrunk so far, or two that overlap would both be lost.
    for _, (number, rows) in product(range(SWEEPS), enumerate(contrasts)):
        priors[number] = 0.0
        covariance = np.linalg.inv(precision + priors.sum(axis=0))
        estimate = rows @ covariance @ scores
        contrast_precision = np.linalg.inv(rows @ covariance @ rows.T)
        excess = float(estimate @ contrast_precision @ estimate) / (PENALTY * len(rows)) - 1
        priors[number] = rows.T @ contrast_precision @ rows / max(excess, 1e-6)
    coefficients = se * np.linalg.solve(precision + priors.sum(axis=0), scores)
    return fit.given(dict(zip(at, coefficients.tolist(), strict=True)))


def _tested(effects: list[Effect]) -> list[Matrix]:
    """Split trading days into the working-day effect and the rest, which come and go apart."""
    if len(effects) == 1:
        return [np.ones((1, 1))]
    week = working_week([effect.day_off for effect in effects])[None]
    return [week, null_space(week).T]


def _offered(effects: tuple[Effect, ...]) -> dict[object, list[int]]:
    groups: dict[object, list[int]] = defaultdict(list)
    for place, effect in enumerate(effects):
        if effect.automatic and effect.period is None and effect.coefficient is None:
            groups[effect.group].append(place)
    return groups

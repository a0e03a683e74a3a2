"""One composition's log-ratios, and the autocovariances of their sampling errors."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.compositions.logratios import (
    contrasts,
    known_mean,
    log_ratios,
    of_ratios,
    part_variances,
)
from trueup.core.rotation.pseudo_errors import pseudo_errors
from trueup.errors import InputError
from trueup.stages.data.compositions import Parts
from trueup.stages.data.design import group_arrays, mean_covariances
from trueup.stages.models import StoredModels

LAGS = 15
FEWEST_FOR_PSEUDO_ERRORS = 12


@dataclass(frozen=True)
class Design:
    """Log-ratios with their errors' autocovariances, if they have errors.

    `scale` is each period's error against the average, and `length` the number of independent
    periods that the autocovariances are worth. `gap` is the groups' mean log-ratio less that
    of their total.
    """

    values: Matrix
    source: str
    autocovariances: Matrix | None
    scale: Vector
    length: float = np.nan
    gap: Vector | None = None


def design_of(parts: Parts) -> Design:
    """Go by the rotation groups, else by design covariances, else by the standard errors."""
    positive = _without_zeros(parts, parts.levels[:, None])[:, 0]
    plain = Design(log_ratios(positive), "none", None, np.ones(len(positive)))
    by_groups = _from_groups(parts, plain)
    if parts.settings.error == "none" or not all(survey.sampled for survey in parts.surveys):
        return Design((by_groups or plain).values, "none", None, plain.scale)
    return by_groups or _from_covariances(parts, plain, positive) or _from_errors(parts, plain)


def _from_groups(parts: Parts, plain: Design) -> Design | None:
    table, by_groups = parts.tables["rotation_groups"], parts.settings.observation == "groups"
    if not set(parts.parts) <= set(table["series"].unique()):
        if by_groups:
            raise InputError(
                f"shares.observation is 'groups', but a part of {parts.name} has no rotation "
                "groups. Give them, or remove the setting."
            )
        return None
    groups, waves = group_arrays(table, parts.parts, parts.origin, len(plain.values))
    groups = np.where(np.isfinite(groups).all(axis=2, keepdims=True), groups, np.nan)
    present = np.isfinite(groups[:, :, 0]).sum(axis=1)
    if (present > 1).sum() < FEWEST_FOR_PSEUDO_ERRORS:
        message = f"{parts.name} has too few periods of rotation groups to model its errors by."
        parts.warn("few_groups", message)
        return None
    if by_groups:
        ratios = log_ratios(_without_zeros(parts, groups))
    else:
        # To first order these are the logs, and a zero in one group needs no rule.
        means = known_mean(groups)[:, None]
        ratios = groups / np.where(means > 0, means, np.nan) @ contrasts(len(parts.parts)).T
    pseudo = pseudo_errors(ratios, waves)
    scale = np.sqrt(pseudo.present.max() / np.where(pseudo.present, pseudo.present, np.inf))
    gaps = known_mean(log_ratios(np.where(groups > 0, groups, np.nan))) - plain.values
    return Design(
        known_mean(pseudo.corrected) if by_groups else plain.values,
        "rotation groups",
        pseudo.autocovariances(LAGS),
        np.where(scale > 0, scale, 1.0),
        pseudo.effective_length,
        known_mean(gaps[None])[0],
    )


def _from_covariances(parts: Parts, plain: Design, levels: Matrix) -> Design | None:
    relative_covariances = mean_covariances(
        parts.tables, parts.parts, parts.origin, len(levels), levels
    )
    if relative_covariances is None:
        return None
    logs = np.zeros((LAGS + 1, *relative_covariances.shape[1:]))
    logs[: len(relative_covariances)] = relative_covariances[: LAGS + 1]
    return Design(plain.values, "design covariances", of_ratios(logs), plain.scale)


def _from_errors(parts: Parts, plain: Design) -> Design:
    """Set each smoothed standard error against the level for which it was smoothed."""
    errors = np.column_stack([survey.smoothed_errors for survey in parts.surveys])
    unknown = np.full(len(errors), np.nan)
    levels = np.column_stack(
        [survey.level if survey.never_negative else unknown for survey in parts.surveys]
    )
    variances = part_variances(levels, errors)
    # A period without log-ratios has no errors, and a zero's standard error of zero tells nothing.
    variances[np.isnan(plain.values).any(axis=1)] = np.nan
    variances[(parts.levels == 0) & (errors == 0)] = np.nan
    usual = known_mean(variances[None])[0]
    stored = StoredModels.of(parts.tables)
    lagged = np.column_stack(
        [stored.records[part].error.autocorrelations(LAGS + 1) for part in parts.parts]
    )
    logs = (usual * lagged)[:, :, None] * np.eye(len(usual))
    scale = np.sqrt(np.nan_to_num(variances / usual, nan=1.0).mean(axis=1))
    return Design(plain.values, "standard errors", of_ratios(logs), scale)


def _without_zeros(parts: Parts, figures: Matrix) -> Matrix:
    """Apply the rule for zeros to figures by period, group and part."""
    rule = parts.settings.zeros
    for t, _, at in np.argwhere(figures < 0 if rule != "refuse" else figures <= 0)[:1].tolist():
        raise InputError(
            f"{parts.parts[at]} has a figure of zero or less in {parts.period(t)}, so the "
            f"shares of {parts.name} have no log-ratios. Correct it, merge the part with "
            "another, or for a zero set shares.zeros to 'half' or 'missing'."
        )
    done = "replaced by half of the part's smallest figure" if rule == "half" else "left out"
    for t in np.flatnonzero((figures == 0).any(axis=(1, 2))).tolist():
        parts.warn("zero_share", f"A zero in {parts.name} in {parts.period(t)} was {done}.", t)
    smallest = np.where(figures > 0, figures, np.inf).min(axis=(0, 1))
    standing = np.where(np.isfinite(smallest) & (rule == "half"), smallest / 2, np.nan)
    return np.where(figures == 0, standing, figures)

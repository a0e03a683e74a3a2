"""Replicates of the errors of the signals that were modelled together."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.threads import each
from trueup.core.covariance import dense
from trueup.core.models.signal import Signal
from trueup.core.panels.estimates import movement_correlations
from trueup.core.pooling.replicates import pooled_errors
from trueup.core.uncertainty.roots import root, symmetric_root
from trueup.stages.data.compositions import Parts, compositions_of
from trueup.stages.data.pooled import POOLED
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.sources import Sources
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint.areas import tied_errors
from trueup.stages.joint.families import NamedFamily, families
from trueup.stages.joint.groups import Grouped, stored_groups
from trueup.stages.joint.pooling import own_stretches
from trueup.stages.joint.resumption import stored_variances
from trueup.stages.models import StoredModels


def carry(given: ReleaseData) -> TableErrors:
    """Draw the errors of pooled series, modelled groups, tied areas and compositions' parts."""
    data = with_summed_totals(given)[0]
    errors = TableErrors.none(data.panel, data.draws)
    if data["joint_models"].empty:
        return errors
    sources, stored = Sources(data), StoredModels.of(data)

    def own_signal(name: str) -> Signal:
        return stored.signal(name, data.surveys[name])

    def own_errors(name: str, signal: Signal) -> Matrix:
        ordinals = data.surveys[name].ordinals
        return signal.errors(
            *(sources.unit(name, source, ordinals) for source in ("sampling", "signal"))
        )

    _pool(data, sources, errors)
    grouped = dict(stored_groups(given))
    for name, lost_draws in _lost_movements(given, grouped, sources):
        sampling_draws = sources.unit(name, "sampling", data.surveys[name].ordinals)
        errors.put(name, grouped[name].signal.signal.errors(sampling_draws, lost_draws))
    for name, periods, tied in tied_errors(given, sources, grouped):
        whole = errors.of(name) if name in grouped else own_errors(name, own_signal(name))
        whole[periods] = tied
        errors.put(name, whole)
    modelled = set(data["share_correlations"]["composition"].unique())
    for parts in (
        composition
        for composition in compositions_of(data, data.panel)
        if composition.name in modelled
    ):
        signals = {part: own_signal(part) for part in parts.parts}
        separate_errors = {part: own_errors(part, signal) for part, signal in signals.items()}
        for part, whole in _shared_out(parts, signals, separate_errors, sources):
            errors.put(part, whole)
    return errors


def measure(data: ReleaseData) -> Made:
    """Give pooled signals their real standard errors, in place of the working ones."""
    table = data["joint_models"]
    if not (pooled := table["model"] == POOLED).any():
        return {}
    errors = data.errors("joint_models")
    se = errors.standard_errors["se"][errors.panel.places(table)]
    return {"joint_models": table.assign(se=table["se"].mask(pooled, se))}


def _lost_movements(
    data: ReleaseData, grouped: Mapping[str, Grouped], sources: Sources
) -> Iterator[tuple[str, Matrix]]:
    """Yield the draws of what each model of groups smooths away.

    Parts that turn together are all smoothed the same way, so those errors add up in their total.
    """
    panel = data.panel
    summed = {part for leaves in data.hierarchy.leaves.values() for part in leaves}
    parts = sorted(summed & grouped.keys())
    for name in sorted(grouped.keys() - summed):
        yield name, sources.unit(name, "signal", data.surveys[name].ordinals)
    if parts:
        spans = [panel.span(panel.rows[name]) for name in parts]
        correlations = movement_correlations(
            [grouped[name].unbiased for name in parts],
            [span.start for span in spans],
            panel.frequency,
        )
        draws = np.array([sources.unit(name, "signal", panel.ordinals) for name in parts])
        for name, span, weights in zip(parts, spans, symmetric_root(correlations), strict=True):
            yield name, np.tensordot(weights, draws[:, span], axes=1)


def _pool(data: ReleaseData, sources: Sources, errors: TableErrors) -> None:
    panel, signals = data.panel, data["joint_models"]
    pooled = set(signals.loc[signals["model"] == POOLED, "series"].unique())
    if not pooled:
        return
    members = set(data["shared_variances"]["series"].unique())
    (levels,) = panel.arrays(signals, "value")

    def draws(named: NamedFamily, component: int, source: str, ordinals: Indices) -> Matrix:
        if component < len(named.groups):
            return data.draws.unit(named.groups[component], "shared", ordinals)
        return sources.unit(named.cells[component - len(named.groups)], source, ordinals)

    for named in families(data, data.surveys.keys() - members)[0]:
        family = named.family
        variances = stored_variances(
            named, data["shared_variances"], data["shared_shocks"], family.length
        )
        assert variances is not None
        stretches = [*own_stretches(family, panel).values()]
        logs = pooled_errors(family, variances, stretches, partial(draws, named), sources.count)
        for number, (name, scale) in enumerate(zip(named.cells, named.scales, strict=True)):
            if name in pooled and data.surveys[name].has_standard_errors:
                slope = scale.slope(levels[panel.rows[name], panel.span(panel.rows[name])])
                errors.put(
                    name, slope[:, None] * logs[number][scale.survey.ordinals - family.origin]
                )

    def sum_up(total: str) -> None:
        terms = data.hierarchy.leaves[total].items()
        summed = sum(weight * errors.survey[panel.rows[part]] for part, weight in terms)
        errors.put(total, np.asarray(summed)[panel.span(panel.rows[total])])

    each(sum_up, sorted(pooled & data.hierarchy.totals.keys()))


def _shared_out(
    parts: Parts, signals: dict[str, Signal], separate_errors: dict[str, Matrix], sources: Sources
) -> Iterator[tuple[str, Matrix]]:
    """Yield each part's errors: its share of the whole's, and the whole times its share's.

    A whole that is not known is the sum of the parts' own signals.
    """
    ordinals = parts.panel.ordinals[parts.span]
    places = {part: ordinals - parts.tables.surveys[part].origin for part in parts.parts}
    levels = parts.column("joint_models", "value")
    whole = levels.sum(axis=1, keepdims=True)
    shares = (levels / whole)[:, :, None]
    # The shares' errors fade over time as those of the parts' own models do on average.
    fading = np.zeros((len(ordinals),) * 2)
    for part, signal in signals.items():
        covariance = dense(signal.covariance)[np.ix_(places[part], places[part])]
        fading += covariance / covariance.diagonal().mean()
    sizes = np.sqrt(fading.diagonal()).clip(1e-300)
    lower = root(fading) / sizes[:, None]
    units = np.stack(
        [lower @ sources.unit(name, "share", ordinals) for name in parts.parts], axis=1
    )
    share_errors = _share_se(parts)[:, :, None] * (symmetric_root(_correlations(parts)) @ units)
    share_errors -= shares * share_errors.sum(axis=1, keepdims=True)
    level_errors = whole[:, :, None] * share_errors
    if np.isnan(parts.column("joint_models", "se")).all():
        level_errors += (
            shares
            * np.sum([separate_errors[name][places[name]] for name in parts.parts], axis=0)[:, None]
        )
    for at, part in enumerate(parts.parts):
        separate_errors[part][places[part]] = level_errors[:, at]
        yield part, separate_errors[part]


def _share_se(parts: Parts) -> Matrix:
    table = parts.tables["share_estimates"]
    rows = table[(table["composition"] == parts.name) & (table["kind"] == "smoothed")]
    wide = rows.pivot(index="period", columns="name", values="se")
    return wide.loc[parts.panel.periods[parts.span], parts.parts].to_numpy(float)


def _correlations(parts: Parts) -> Matrix:
    table, periods = parts.tables["share_correlations"], parts.panel.periods[parts.span]
    rows, names = table[table["composition"] == parts.name], pd.Index(parts.parts)
    one, other = (names.get_indexer(pd.Index(rows[column])) for column in ("part", "other"))
    t = pd.Index(periods).get_indexer(pd.Index(rows["period"]))
    correlations = np.tile(np.eye(len(names)), (len(periods), 1, 1))
    correlations[t, one, other] = correlations[t, other, one] = rows["correlation"].to_numpy()
    return correlations

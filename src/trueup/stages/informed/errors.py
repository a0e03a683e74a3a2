"""Carry replicates through the conditioning on covariates, and add the covariates' own errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.uncertainty.replicates import Replicates
from trueup.core.uncertainty.roots import moving_together, root
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.sources import Sources
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.informed.signals import Signals
from trueup.stages.informed.steps import Step, stored_fits, walk
from trueup.stages.models import StoredModels


def carry(given: ReleaseData) -> TableErrors:
    """Return the errors of every signal that a joint model or a covariate has given."""
    joint = given.errors("joint_models")
    if given["informed"].empty:
        return joint
    data = with_summed_totals(given)[0]
    errors, panel = TableErrors(joint.panel, joint.survey.through(np.asarray)), data.panel
    sources, stored, signals = Sources(data), StoredModels.of(data), Signals.of_release(data)
    known = {name for name, survey in data.surveys.items() if survey.has_standard_errors}
    for name in known.intersection(data["informed"]["series"].unique()):
        if not errors.survey.known[panel.rows[name]].any():
            survey = data.surveys[name]
            draws = (
                sources.unit(name, source, survey.ordinals) for source in ("sampling", "signal")
            )
            errors.put(name, stored.signal(name, survey).errors(*draws))
    places, own_draws = _covariates_draws(data)
    kept: dict[str, Matrix] = {}

    def summed(terms: Mapping[str, Vector], span: slice) -> Matrix:
        parts = (
            own[:, None] * errors.survey[panel.rows[name]][span] for name, own in terms.items()
        )
        return np.asarray(sum(parts))

    for step, shares in walk(signals, stored_fits(signals)):
        target, span = step.target, signals.span(step.target)
        if step.restoring is None:
            before = summed(step.terms, span)
            after = _conditioned(step, before, own_draws[places[target.name]][span], sources)
            change = step.weight * (after - before)
        else:
            change = kept.pop(target.name) - summed(target.leaves, span)
        for name in known.intersection(shares):
            own = errors.survey[panel.rows[name]]
            own[span] += shares[name][:, None] * change
            errors.survey[panel.rows[name]] = own
        if target.kept and step.restoring is None:
            kept[target.name] = summed(target.leaves, span)
    return errors


def measure(data: ReleaseData) -> Made:
    """Fill in the standard errors of the signals, with the covariates and without them."""
    table = data["informed"]
    if table.empty:
        return {}
    errors = data.errors("informed")
    panel, places = errors.panel, errors.panel.places(table)
    own, joint = (panel.arrays(data[name], "se")[0] for name in ("signal", "joint_models"))
    before = np.where(np.isnan(joint), own, joint)[places]
    return {"informed": table.assign(se=errors.standard_errors["se"][places], before_se=before)}


def _conditioned(step: Step, before: Matrix, own_draws: Matrix, sources: Sources) -> Matrix:
    """Return the errors of the conditioned signal, in the survey's units."""
    model, target, own = step.model, step.target, step.own
    ordinals = np.array(target.ordinals)
    if step.plain:
        errors = model.alone.during(own).errors(
            *(sources.unit(target.name, source, ordinals) for source in ("sampling", "signal"))
        )
    else:
        errors = before / target.divisors(step.before)[:, None]
    remaining, added = model.errors_within(own)
    return np.asarray(step.slope[:, None] * (remaining @ errors + root(added) @ own_draws))


def _covariates_draws(data: ReleaseData) -> tuple[dict[str, int], Replicates]:
    """Relate the covariates' errors between series as their contributions have been related.

    A tax's receipts stray from turnover in many industries at once, which a total does not average.
    """
    effects, panel = data["covariate_effects"], data.panel
    names = pd.Index(data["covariate_links"]["series"].unique())
    moves = effects.groupby(["through", "period"])["contribution"].sum().unstack().reindex(names)
    direct = effects[effects["series"] == effects["through"]]
    moves.update(direct.groupby(["through", "period"])["contribution"].sum().unstack())
    draws = Replicates(len(moves), panel.length, data.draws.count)
    for place, name in enumerate(moves.index):
        draws[place] = data.draws.unit(name, "covariates", panel.ordinals)
    relate = moving_together(moves.reindex(columns=panel.periods).to_numpy())
    return {name: place for place, name in enumerate(moves.index)}, draws.through(relate)

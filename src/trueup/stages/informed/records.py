"""The estimated links, as they are stored and read back."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.covariates.estimation import Estimate
from trueup.core.covariates.related import LINKS, Parameters, Shock
from trueup.core.pooling.components import SHOCKS, VARIANCES
from trueup.periods import format_period, parse_period
from trueup.stages.informed.targets import Target

ITSELF = ""
"""Stands for the series among the members of its model."""


class Fitted(NamedTuple):
    """A series, with its covariates in order and at their leads, and the estimate of its model."""

    target: Target
    estimate: Estimate

    @property
    def members(self) -> list[str]:
        """The names of the model's members."""
        return [*self.target.covariates, ITSELF]


def parameter_rows(fitted: Fitted) -> Iterator[tuple[object, ...]]:
    """List the variances and the links."""
    parameters = fitted.estimate.parameters
    values = np.append(parameters.variances, parameters.packed()[parameters.variances.size :])
    for key, value, se in zip(_keys(fitted.members), values, fitted.estimate.se, strict=True):
        yield fitted.target.name, *key, value, se, fitted.target.confidential


def shock_rows(fitted: Fitted) -> Iterator[tuple[object, ...]]:
    """List the shocks, each in the period of the series that it bears on."""
    for shock in fitted.estimate.shocks:
        period = format_period(shock.ordinal, fitted.target.scale.survey.frequency)
        member, kind = fitted.members[shock.member], SHOCKS[shock.kind]
        sizing = np.sqrt(shock.variance), shock.chance
        yield (
            fitted.target.name,
            member,
            period,
            kind,
            shock.passed_on,
            *sizing,
            fitted.target.confidential,
        )


def read_back(
    targets: Iterable[Target],
    links: pd.DataFrame,
    parameters: pd.DataFrame,
    shocks: pd.DataFrame | None = None,
) -> dict[str, Fitted]:
    """Return the series whose covariates are just those that the tables have."""
    linked, listed = defaultdict(list), defaultdict(list)
    for row in links.sort_values("place").to_dict("records"):
        linked[row["series"]].append(row)
    for row in () if shocks is None else shocks.to_dict("records"):
        listed[row["series"]].append(row)
    columns = ["series", "covariate", "source", "part", "value", "se"]
    stored = {tuple(row[:4]): row[4:] for row in parameters[columns].to_numpy().tolist()}
    fitted = {}
    for target in targets:
        leads = {row["covariate"]: row["lead"] for row in linked[target.name]}
        if leads.keys() != target.covariates.keys():
            continue
        members = [*leads, ITSELF]
        values, se = np.array([stored[target.name, *key] for key in _keys(members)]).T
        variances = slice(len(members) * len(VARIANCES))
        values[variances] = np.log(values[variances])
        own_shocks = [
            Shock(
                member=members.index(row["covariate"]),
                passed_on=row["passed_on"],
                kind=SHOCKS.index(row["kind"]),
                ordinal=parse_period(row["period"]).ordinal,
                variance=row["deviation"] ** 2,
                chance=row["chance"],
            )
            for row in listed[target.name]
        ]
        log_factors = np.array([row["log_factor"] for row in linked[target.name]])
        estimate = Estimate(Parameters.unpacked(values, len(members)), se, own_shocks, log_factors)
        fitted[target.name] = Fitted(target.arranged(leads), estimate)
    return fitted


def _keys(members: list[str]) -> Iterator[tuple[str, str, str]]:
    """Yield the member, the source and the part of each packed parameter."""
    yield from ((member, member, part) for member in members for part in VARIANCES)
    for at, member in enumerate(members):
        yield from ((member, source, part) for source in members[:at] for part in LINKS)

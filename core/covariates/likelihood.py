"""What one series and its covariates say about their parameters.

With Σ the covariance of the members' paths, P the precision of the data spread over those paths,
and s the score P times the data, a parameter whose derivative of Σ is D has

    gradient = (observed - expected) / 2,    observed = s' D s,    expected = trace(P D)

Two log variances, with the derivatives D and E, have the average information s' D P E s / 2
(Gilmour, Thompson and Cullis 1995). It is scaled so that a variance which swamps the others moves
by the whole ratio of observed to expected in one step. The links have the information of a
regression on their sources' smoothed parts, since with the average one their steps overshoot.

Shocks are held fixed, even those that a link passes on. Almost any two series fell together in
2020, which is no sign that they move together at other times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import exprel

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariates.related import (
    LINKED_PARTS,
    LINKS,
    Parameters,
    Related,
    Shock,
    link_pairs,
)
from trueup.core.covariates.shocks import find_shocks
from trueup.core.pooling.components import VARIANCES


class Evidence(NamedTuple):
    """The gradient and information of the packed parameters, given the shocks that were found."""

    gradient: Vector
    information: Matrix
    shocks: list[Shock]
    chances: Matrix


def evidence(related: Related, parameters: Parameters, odds: Matrix, movements: Vector) -> Evidence:
    """Find the shocks at these parameters and prior `odds`, and differentiate the likelihood."""
    design = related.design
    of_data = related.precision(related.covariance(parameters))
    spread = design.T @ of_data
    shocks, precision, chances = find_shocks(
        related,
        parameters,
        precision=design.T @ spread.T,
        score=spread @ related.data,
        odds=odds,
        movements=movements,
    )
    score = precision @ related.fitting_paths
    derivatives = _derivatives(parameters)
    paths = _paths(related, derivatives, score)
    observed, expected = paths @ score, _traces(related, derivatives, precision)
    of_variances = slice(parameters.variances.size)
    ratios = observed[of_variances].clip(1e-12) / expected[of_variances].clip(1e-12)
    variances = paths[of_variances] * np.sqrt(exprel(-np.log(ratios)) / 2)[:, None]
    links = _regressors(related, parameters, score)
    information = block_diag(variances @ precision @ variances.T, links @ precision @ links.T)
    return Evidence((observed - expected) / 2, information, shocks, chances)


def _regressors(related: Related, parameters: Parameters, score: Vector) -> Matrix:
    """Return for each link the smoothed part of its source, in the place of its member."""
    scores, loadings = score.reshape(related.members, -1), parameters.loadings()
    pairs = link_pairs(related.members)
    regressors = np.zeros((len(pairs), len(LINKS), *scores.shape))
    for pair, (member, source) in enumerate(pairs):
        for link, part in enumerate(LINKED_PARTS):
            covariance = parameters.variances[source, part] * related.units(source)[part]
            regressors[pair, link, member] = covariance @ (loadings[part, :, source] @ scores)
    return regressors.reshape(-1, len(score))


def derivative_paths(related: Related, parameters: Parameters, score: Vector) -> Matrix:
    """Return D s, with a row for each packed parameter."""
    return _paths(related, _derivatives(parameters), score)


def _paths(related: Related, derivatives: Matrix, score: Vector) -> Matrix:
    scores = score.reshape(related.members, -1)
    smoothed = np.array([related.units(at) @ own for at, own in enumerate(scores)])
    paths = np.einsum("pkij,jkt->pit", derivatives, smoothed).reshape(-1, len(score))
    return np.asarray(paths)


def _traces(related: Related, derivatives: Matrix, precision: Matrix) -> Vector:
    members = range(related.members)
    blocks = precision.reshape(related.members, related.length, related.members, -1)
    units = [related.units(member).reshape(len(VARIANCES), -1) for member in members]
    of_units = [
        [units[one] @ blocks[one, :, other].ravel() for other in members] for one in members
    ]
    traces = np.einsum("pkij,ijk->p", derivatives, of_units)
    return np.asarray(traces)


def _derivatives(parameters: Parameters) -> Matrix:
    """Return in `[parameter, part, member, member]` the derivatives of the parts' covariances."""
    loadings, members = parameters.loadings(), len(parameters.links)
    derivatives = np.zeros((len(parameters.packed()), len(VARIANCES), members, members))
    place = 0
    for member, part in np.ndindex(parameters.variances.shape):
        column = loadings[part, :, member]
        derivatives[place, part] = parameters.variances[member, part] * np.outer(column, column)
        place += 1
    for member, source in link_pairs(members):
        for part in LINKED_PARTS:
            change = parameters.variances[source, part] * loadings[part, :, source]
            derivatives[place, part, member] += change
            derivatives[place, part, :, member] += change
            place += 1
    return derivatives


def unexplained(related: Related, parameters: Parameters, shocks: Sequence[Shock]) -> float:
    """Return the mean square of the survey's standardised errors given the covariates.

    It is about 1, unless a covariate holds the survey's own sampling errors.
    """
    paths = related.shock_paths(shocks, parameters)
    precision = related.precision(related.covariance(parameters) + paths @ paths.T)
    surveyed = related.readers == related.members - 1
    score = precision[surveyed] @ related.data
    return float(np.mean(score * np.linalg.solve(precision[np.ix_(surveyed, surveyed)], score)))

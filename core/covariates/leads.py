"""How many periods a covariate moves before its series, as permits come before starts.

For each lead, the survey is regressed on the covariate's smoothed level, slope and irregular. With
X for those paths, z for the survey and P for its precision if there were no link, the statistic

    (Σ X' P z)' (Σ X' P X)⁻¹ (Σ X' P z)

is summed over the series that have the covariate, and is twice the log-likelihood that it adds.
"""

from collections.abc import Sequence

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.covariates.related import LINKED_PARTS, Parameters, Related

EARLIEST, LATEST = 6, -2
"""The months by which a covariate may lead. A tax that is paid in arrears lags."""
MARGIN, RELATIVE_MARGIN = 10.0, 0.1
"""By how much a lead must beat no lead. The share allows for series that err together."""
ENOUGH = 40
"""The number of series that are asked. The most precise are."""


def best_leads(table: Sequence[Related], parameters: Sequence[Parameters]) -> list[int]:
    """Return each covariate's lead, which all these series share."""
    frequency, covariates = table[0].frequency, len(table[0].covariates)
    leads = range(round(LATEST * frequency / 12), round(EARLIEST * frequency / 12) + 1)
    asked = np.argsort([related.survey.cv.mean() for related in table], kind="stable")[:ENOUGH]

    def statistics(lead: int) -> Matrix:
        shifted = ((table[at].with_leads([lead] * covariates), parameters[at]) for at in asked)
        products = np.sum([_cross_products(*pair) for pair in shifted], axis=0)
        scores, information = products[:, :-1, -1:], products[:, :-1, :-1]
        return np.asarray((scores * (np.linalg.pinv(information) @ scores)).sum(axis=(1, 2)))

    by_lead = np.array([*each(statistics, leads).values()])
    at_once = leads.index(0)
    by_lead[at_once] = by_lead[at_once] * (1 + RELATIVE_MARGIN) + MARGIN
    return [leads[best] for best in by_lead.argmax(axis=0)]


def _cross_products(related: Related, parameters: Parameters) -> Matrix:
    """Return [X z]' P [X z] for each covariate."""
    whole = np.einsum("kij,jk->ik", parameters.loadings() ** 2, parameters.variances)
    unlinked = Parameters(whole, np.zeros(parameters.links.shape))
    precision = related.precision(related.covariance(unlinked))
    scores = (related.design.T @ (precision @ related.data)).reshape(related.members, -1)
    surveyed, observed = related.readers == related.members - 1, np.isfinite(related.survey.logs)
    of_survey, products = precision[np.ix_(surveyed, surveyed)], []
    for member, score in enumerate(scores[:-1]):
        paths = whole[member, :, None] * (related.units(member) @ score)
        columns = np.vstack([paths[LINKED_PARTS][:, observed], related.data[surveyed]])
        products.append(columns @ of_survey @ columns.T)
    return np.array(products)

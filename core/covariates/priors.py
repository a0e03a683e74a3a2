"""What is expected of the parameters before the likelihood is seen.

Series that have the same covariates are taken to be alike:

    one series' packed parameters ~ N(the table's, spread),    the table's ~ N(centre, covariance)

The centre and the sizes of the links go by how much each member moves, so the units do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariates.movements import USUAL_MOVEMENT, Movements
from trueup.core.covariates.related import LINKS, Parameters, Related, link_pairs
from trueup.core.pooling.components import VARIANCES, usual_variances

SMALLEST_MOVEMENT = 1e-5
LINK_CORRELATIONS = np.array([[1, 0.8, 0.5], [0.8, 1, 0.4], [0.5, 0.4, 1]])
"""A covariate that follows a series' level likely follows its slope, and perhaps its irregular."""
TABLE_DEVIATION, SERIES_DEVIATION = 1.8, 0.7
"""Those of a log variance. Half of each variance is common to a member's six parts."""
SERIES_LINK_DEVIATION = 0.2
"""That of one series' links about the table's, whose own is 1, in the members' usual movements."""


class Prior(NamedTuple):
    """The table's `centre` and `covariance`, and the expected `spread` of the series about it."""

    centre: Vector
    covariance: Matrix
    spread: Matrix


def usual_movements(related: Related, signal: Vector, variance: Vector) -> Vector:
    """Return each member's usual change on the year.

    The series' is that of its `signal` so far, with what the `variance` of its errors may hide.
    """
    movements = [covariate.yearly for covariate in _of_covariates(related)]
    shown = Movements.of(signal, np.arange(len(signal)), related.frequency).yearly
    own = np.hypot(shown, np.sqrt(np.median(variance)))
    return np.array([*movements, own]).clip(SMALLEST_MOVEMENT)


def prior_of(table: Sequence[Related], movements: Matrix) -> Prior:
    """Return the prior for some series with the same covariates, given their usual movements."""
    members, typical = table[0].members, np.median(movements, axis=0)
    variances = np.outer((typical / USUAL_MOVEMENT) ** 2, usual_variances(table[0].frequency))
    variances[-1] /= 2  # The covariates may explain the rest.
    patterns = np.median([_pattern_variances(related) for related in table], axis=0)
    variances[:, VARIANCES.index("pattern")] = patterns + (typical / 20) ** 2
    centre = Parameters(variances, np.zeros((members, members, len(LINKS)))).packed()
    parts = [(np.eye(len(VARIANCES)) + 1) / 2] * members
    links = [
        (typical[member] / typical[source]) ** 2 * LINK_CORRELATIONS
        for member, source in link_pairs(members)
    ]

    def scaled(of_variances: float, of_links: float) -> Matrix:
        return np.asarray(
            block_diag(of_variances**2 * block_diag(*parts), of_links**2 * block_diag(*links))
        )

    return Prior(
        centre,
        scaled(np.sqrt(2) * TABLE_DEVIATION, 1.0),
        scaled(np.sqrt(2) * SERIES_DEVIATION, SERIES_LINK_DEVIATION),
    )


def _of_covariates(related: Related) -> list[Movements]:
    readings = (own.within(related.origin, related.length) for own in related.covariates)
    return [Movements.of(values, periods[:, 0], related.frequency) for values, periods in readings]


def _pattern_variances(related: Related) -> list[float]:
    survey = Movements.of(related.survey.logs, np.arange(related.length), related.frequency)
    return [member.pattern for member in (*_of_covariates(related), survey)]

"""Maximum likelihood for a model's variances."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.statespace import kernels
from trueup.core.statespace.filter import Filtered, parameter_vector
from trueup.core.statespace.model import Model

TOLERANCE = 1e-8
"""The search stops when it expects to gain less log-likelihood than this."""


@dataclass(frozen=True)
class Maximum:
    """Where a search of the likelihood ended."""

    variances: dict[str, float]
    loglikelihood: float
    converged: bool


def maximise(
    model: Model,
    system: kernels.System,
    start: Mapping[str, float],
    fixed: Iterable[str] = (),
    tolerance: float = TOLERANCE,
    power: float = 0.0,
) -> Maximum:
    """Maximise from `start`, keeping the `fixed` variances as they are. Any may reach zero.

    A positive `power` multiplies the likelihood by each free variance to that power, which keeps
    them from zero.
    """
    held = set(fixed)
    free = np.array([name not in held for name in model.variances], dtype=bool)
    theta, objective, converged = kernels.maximise(
        system, parameter_vector(model, system, start), free, power, tolerance
    )
    values = theta[kernels.FIRST_VARIANCE :].tolist()
    return Maximum(dict(zip(model.variances, values, strict=True)), objective, converged)


def variance_uncertainty(
    filtered: Filtered, fixed: Iterable[str] = (), power: float = 0.0
) -> Matrix:
    """Return a square root of the covariance of the estimated variances, a row for each.

    A variance that is fixed or estimated at zero counts as known (Tripodis 2006, 5.4).
    """
    held, names = set(fixed), filtered.model.variances
    information = filtered.derivatives()[1]
    if power:
        sizes = filtered.theta[kernels.FIRST_VARIANCE :]
        information += np.diag(power / np.where(sizes > 0, sizes, np.inf) ** 2)
    estimated = [
        at
        for at, name in enumerate(names)
        if name not in held and filtered.variances[name] > 0 and information[at, at] > 0
    ]
    root = np.zeros((len(names), len(estimated)))
    if estimated:
        block = information[estimated][:, estimated]
        scale = np.sqrt(block.diagonal())[:, None]
        values, vectors = np.linalg.eigh(block / scale / scale.T)
        root[estimated] = vectors / scale / np.sqrt(np.where(values > 1e-8, values, np.inf))
    return root

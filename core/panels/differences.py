"""What the differences between rotation groups say, with no assumption about the signal.

The signal cancels from them. Their likelihood is therefore the restricted likelihood of the groups'
errors, and the error that they predict in the groups' mean gives the minimum-variance linear
unbiased estimator (Gurney and Daly 1965).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from propcache import cached_property
from scipy import sparse
from scipy.linalg import helmert
from scipy.optimize import minimize

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.fitted import POWER
from trueup.core.models.signal import Signal
from trueup.core.panels.groups import GroupProcess, Groups, WaveBiases
from trueup.core.statespace import Filtered, Model, Observations, Smoothed, Target, maximise

LARGEST_CORRELATION = 0.99
EVIDENCE = 2.0
"""The log-likelihood that a restart at a later wave, or a drift in the biases, must gain."""
_START = GroupProcess(0.5, cluster_correlation=0.9)


def _differences(groups: Groups, loadings: Matrix) -> Observations:
    """Observe n - 1 orthonormal contrasts of each period's n cells, in units of `scale`."""
    counts = groups.counts[groups.counts > 0].tolist()
    blocks = {count: sparse.csr_array(helmert(count)) for count in set(counts)}
    contrasts = sparse.block_diag([blocks[count] for count in counts], format="csr")
    gaps = (groups.values - groups.mean[:, None])[groups.observed]
    scale = groups.scale[groups.periods]
    periods = np.repeat(np.arange(len(groups.counts)), np.maximum(groups.counts - 1, 0))
    return Observations(
        periods,
        np.asarray(contrasts @ (gaps / scale)),
        np.asarray(contrasts @ (loadings / scale[:, None])),
        np.asarray(contrasts @ (groups.bias_columns / scale[:, None])),
        np.zeros(len(periods)),
    )


@dataclass(frozen=True)
class GroupRegression:
    """Generalised least squares for every period's signal and the biases (Silva 1996, 2.3).

    With X taking those to the groups' estimates y, whose errors have the covariance V,

        estimates = (X' V⁻¹ X)⁻¹ X' V⁻¹ y

    V is never formed. That signal is the groups' mean, less the smoother's estimate of the mean's
    error and bias from the differences between the groups.
    """

    groups: Groups
    errors: GroupProcess

    @cached_property
    def _fitted(self) -> tuple[Model, Matrix, Smoothed]:
        parts = self.groups.components(self.errors)
        model = Model({name: part for name, (part, _) in parts.items()}, len(self.groups.values))
        loadings = np.hstack([columns for _, columns in parts.values()])
        system = model.system(_differences(self.groups, loadings))
        return model, loadings, Smoothed(Filtered(model, system, {}))

    def signal(self) -> Signal:
        """Return the estimates, NaN in periods without a group, and their covariance."""
        groups, (_, loadings, smoothed) = self.groups, self._fitted
        error = Target(groups.averaged(loadings), groups.averaged(groups.bias_columns))
        return Signal(groups.mean - smoothed.mean(error), smoothed.covariance(error))

    def biases(self) -> WaveBiases:
        """Return each wave's bias."""
        model, _, smoothed = self._fitted
        return self.groups.biases(model, smoothed)


class _Candidate(NamedTuple):
    errors: GroupProcess
    loglikelihood: float


class _Likelihood:
    """The restricted likelihood of the groups' errors, with biases that drift or that do not.

    It is multiplied by each variance to a `power`.
    """

    def __init__(self, groups: Groups, *, drifting: bool, power: float = 0.0):
        self._groups, self._power = groups, power
        self._walk = {"drift": groups.drift_component("drift")} if drifting else {}
        columns = [groups.error_columns] * 2 + [groups.bias_columns] * drifting
        self._observations = _differences(groups, np.hstack(columns))
        spread = float(np.mean(self._observations.values**2))
        self._start = {"units": 0.7 * spread, "clusters": 0.3 * spread}
        self._start |= dict.fromkeys(self._walk, spread / 1000)

    def at(self, correlations: GroupProcess) -> _Candidate:
        """Return the best size, share of clusters and drift for some correlations and restarts."""
        groups = self._groups
        links = groups.links(correlations)
        parts = {name: groups.error_component(own, name) for name, own in links.items()}
        model = Model(parts | self._walk, len(groups.values))
        best = maximise(model, model.system(self._observations), self._start, power=self._power)
        self._start = best.variances  # The next correlations to be tried are near these.
        variance = best.variances["units"] + best.variances["clusters"]
        errors = replace(
            correlations,
            size=float(np.sqrt(variance)),
            cluster_share=best.variances["clusters"] / variance if variance else 0.0,
            drift=float(np.sqrt(best.variances.get("drift", 0.0))) * groups.bias_unit,
        )
        return _Candidate(errors, best.loglikelihood)

    def maximum(self, start: GroupProcess) -> _Candidate:
        """Search over the correlations too, by Fisher's z, in which the likelihood is rounder."""
        count = len(self._observations.values)

        def candidate(fisher_z: Vector) -> _Candidate:
            units, clusters = np.tanh(fisher_z).tolist()
            return self.at(replace(start, unit_correlation=units, cluster_correlation=clusters))

        solution = minimize(  # type: ignore[call-overload]  # The stubs leave out `eps`.
            lambda fisher_z: -candidate(fisher_z).loglikelihood / count,
            np.arctanh([start.unit_correlation, start.cluster_correlation]),
            method="L-BFGS-B",
            bounds=[(0.0, float(np.arctanh(LARGEST_CORRELATION)))] * 2,
            options={"eps": 1e-5, "gtol": 1e-4},
        )
        return candidate(solution.x)


def estimate_errors(groups: Groups) -> GroupProcess:
    """Estimate the errors by restricted likelihood, which assumes nothing of the signal.

    An error that lasts is hard to see in a few lineages, and the likelihood often peaks where there
    is none. As for a signal's variances, the last search keeps them from zero (Chung and others
    2013).
    """
    likelihood = _Likelihood(groups, drifting=True)
    best = likelihood.maximum(_START)
    restarts = tuple(
        wave
        for wave in groups.wave_numbers[1:].tolist()
        if likelihood.at(replace(best.errors, restarts=(wave,))).loglikelihood
        > best.loglikelihood + EVIDENCE
    )
    if restarts:
        best = likelihood.maximum(replace(_START, restarts=restarts))
    drifts = best.errors.drift > 0 and best.errors.size > 0
    if drifts:
        steady = _Likelihood(groups, drifting=False).maximum(best.errors)
        drifts = best.loglikelihood > steady.loglikelihood + EVIDENCE
    cautious = _Likelihood(groups, drifting=drifts, power=POWER)
    return cautious.maximum(replace(_START, restarts=restarts)).errors

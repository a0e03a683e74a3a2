"""The survey error's autocovariances from rotation groups alone (Silva 1996, 7.24-7.37).

Groups are independent samples of one population, so their gaps from their mean, the pseudo-errors,
hold sampling error and rotation bias but no signal.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Matrix

_LONGEST_WINDOW = 24


@dataclass(frozen=True, eq=False)
class PseudoErrors:
    """Group estimates `[T, K, M]` with their rotation bias removed.

    `bias` has a row for each of `waves`, and is measured from the mean of a full set of groups.
    `errors` are the centred pseudo-errors, zero where a group is not `seen`. `weights[T, K, W]`
    turn the group estimates into the bias. `parameters` counts the means that were removed,
    among which is each group's own if they are `centred`.
    """

    waves: Indices
    bias: Matrix
    corrected: Matrix
    errors: Matrix
    seen: Mask
    weights: Matrix
    parameters: int
    centred: bool

    @cached_property
    def present(self) -> Indices:
        """The number of groups in each period."""
        return np.asarray(self.seen.sum(axis=1), dtype=np.int64)

    @property
    def groups(self) -> int:
        """The number of groups in a full sample."""
        return int(self.present.max(initial=0))

    @property
    def effective_length(self) -> int:
        """The number of independent contrasts between groups: T(K - 1) if none is missing."""
        return int((self.present - 1).clip(0).sum())

    def autocovariances(self, lags: int) -> Matrix:
        """Return Cov(e[t - h], e[t]) for h from 0 to `lags`, e being a full sample's mean error.

        With the pseudo-errors d of K groups in T periods, and no group missing, that is

            Σ over groups and periods of d[t - h] d[t]' / (T (K² - K))

        Otherwise each pair of periods counts for the contrasts that it shares. A lag at which none
        is shared has zeros.
        """
        width, usable = self.errors.shape[2], np.flatnonzero(self.present > 1)
        covariances = np.zeros((lags + 1, width, width))
        if not len(usable):
            return covariances
        span = slice(usable[0], usable[-1] + 1)
        errors, seen, shares = self.errors[span], self.seen[span], 1 / self.present[span].clip(1)
        length = len(errors)
        for lag in range(min(lags + 1, length)):
            early, late = slice(length - lag), slice(lag, None)
            common = (seen[early] & seen[late]).sum(axis=1)
            # The trace of the product of the two periods' centring matrices.
            shared = common @ (
                1 - shares[early] - shares[late] + common * shares[early] * shares[late]
            )
            if shared > 1e-9:
                products = errors[early].reshape(-1, width).T @ errors[late].reshape(-1, width)
                covariances[lag] = products / shared * (1 - lag / length) / self.groups
        return covariances

    @cached_property
    def bias_se(self) -> Matrix:
        """The bias's standard errors, allowing for autocorrelation within a Bartlett window."""
        length = len(self.errors)
        window = min(_LONGEST_WINDOW, int((self.present > 1).sum()) // 3)
        group_covariances = self.groups * np.diagonal(
            self.autocovariances(window), axis1=1, axis2=2
        )
        variances = np.zeros_like(self.bias)
        for lag in range(window + 1):
            overlap = (self.weights[: length - lag] * self.weights[lag:]).sum(axis=(0, 1))
            sides = 2 if lag else 1  # A lag counts forwards and backwards.
            bartlett = 1 - lag / (window + 1)
            variances += sides * bartlett * np.outer(overlap, group_covariances[lag])
        return np.asarray(np.sqrt(variances.clip(0)))


def pseudo_errors(values: Matrix, waves: NDArray[np.int64] | Matrix) -> PseudoErrors:
    """Estimate rotation bias and pseudo-errors from `values[T, K, M]` and `waves[T, K]`.

    A group with any NaN in a period is missing from it. The bias is a least-squares wave effect
    beside an effect for each period, so a missing group does not shift the others' bias.
    """
    seen = np.asarray(np.isfinite(values).all(axis=2))
    present = seen.sum(axis=1)
    numbers = np.unique(waves[seen]).astype(np.int64)
    in_wave = ((waves[..., None] == numbers) & seen[..., None]).astype(float)
    contrasts = _centred(np.where(seen[..., None], values, 0.0), seen)
    weights, parameters = _effect_weights(in_wave, seen)
    # Measure the biases from their mean over a full set of groups.
    usual = in_wave[present == present.max()].sum(axis=(0, 1))
    if len(numbers) > present.max():
        usual = np.ones(len(numbers))
    weights -= (weights @ usual)[..., None] / max(usual.sum(), 1.0)
    bias = np.tensordot(weights, contrasts, axes=((0, 1), (0, 1)))
    errors = contrasts - _centred(in_wave, seen) @ bias
    # A label that is retired with its panel is too short-lived to have a mean of its own.
    centred = bool(seen.any(axis=0).sum() == present.max())
    if centred:
        in_group = np.eye(seen.shape[1]) * seen[..., None]
        by_group, means = _effect_weights(in_group, seen)
        effects = np.tensordot(by_group, errors, axes=((0, 1), (0, 1)))
        errors, parameters = errors - _centred(in_group, seen) @ effects, parameters + means
    corrected = np.where(seen[..., None], values - in_wave @ bias, np.nan)
    return PseudoErrors(
        waves=numbers,
        bias=bias,
        corrected=corrected,
        errors=errors,
        seen=seen,
        weights=weights,
        parameters=parameters,
        centred=centred,
    )


def _centred(values: Matrix, seen: Mask) -> Matrix:
    """Subtract each period's mean over the groups seen. The others are, and stay, zero."""
    means = values.sum(axis=1) / seen.sum(axis=1).clip(1)[:, None]
    return np.asarray((values - means[:, None]) * seen[..., None])


def _effect_weights(indicators: Matrix, seen: Mask) -> tuple[Matrix, int]:
    """Return the least-squares weights of some effects within periods, and how many are free."""
    design = _centred(indicators, seen)
    normal = np.tensordot(design, design, axes=((0, 1), (0, 1)))
    eigenvalues, eigenvectors = np.linalg.eigh(normal)
    free = eigenvalues > 1e-9 * eigenvalues.max(initial=1.0)
    pseudo_inverse = (eigenvectors[:, free] / eigenvalues[free]) @ eigenvectors[:, free].T
    return design @ pseudo_inverse, int(free.sum())

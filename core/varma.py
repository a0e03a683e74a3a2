"""Stationary vector ARMA processes, and their fit to autocovariances by moments.

Autocovariances are arrays `[lag, M, M]` that hold Cov(e[t - lag], e[t]), as in Silva (1996).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from trueup.core.arrays import Matrix
from trueup.core.statespace.components import KNOWN, Component

Kind = Literal["var", "vma", "varma"]

_SINGULAR = 1e-10
_LARGEST_ROOT = 1 - 1e-6
_MOST_STEPS = 5000


class _NoSolutionError(Exception):
    """The moment equations have no solution that a survey error could follow."""


@dataclass(frozen=True, eq=False)
class Varma:
    """e[t] = ar[0] e[t-1] + ... + a[t] - ma[0] a[t-1] - ..., where Var(a) is `innovations`.

    The moving-average terms take a minus sign, where those of `Arma` take a plus.
    """

    ar: tuple[Matrix, ...]
    ma: tuple[Matrix, ...]
    innovations: Matrix

    @property
    def label(self) -> str:
        """The process's usual name."""
        return _label(len(self.ar), len(self.ma))

    def is_stationary(self) -> bool:
        """Say whether the process has a finite variance."""
        return bool(np.abs(np.linalg.eigvals(self._state_form()[0])).max() < _LARGEST_ROOT)

    def autocovariances(self, lags: int) -> Matrix:
        """Return the autocovariances at lags 0 to `lags`."""
        width, states = len(self.innovations), self.component()
        carried, covariances = states.start[KNOWN][:, :width], np.zeros((lags + 1, width, width))
        for lag in range(lags + 1):
            covariances[lag], carried = carried[:width].T, states.transition @ carried
        return covariances

    def component(self) -> Component:
        """Return the states, the first M being e[t]. The loading picks the first series."""
        transition, response = self._state_form()
        shock = response @ self.innovations @ response.T
        scales = np.resize(_scales(self.innovations), len(shock))
        units = np.outer(scales, scales)
        balanced = transition * scales / scales[:, None]
        start = np.asarray(solve_discrete_lyapunov(balanced, shock / units)) * units
        return Component(
            transition,
            np.eye(len(shock))[0],
            shocks={KNOWN: _symmetric(shock)},
            start={KNOWN: _symmetric(start)},
        )

    def _state_form(self) -> tuple[Matrix, Matrix]:
        width = len(self.innovations)
        size = width * max(len(self.ar), len(self.ma) + 1)
        transition, response = np.eye(size, k=width), np.eye(size, width)
        transition[: width * len(self.ar), :width] = np.reshape(self.ar, (-1, width))
        response[width : width * (len(self.ma) + 1)] = -np.reshape(self.ma, (-1, width))
        return transition, response


def fit_varma(autocovariances: Matrix, kind: Kind, order: int) -> tuple[Varma, str]:
    """Fit a VAR(order), VMA(order) or VARMA(order, order), and say why if another is returned.

    The fallback is a VAR(1), and then white noise. The reason is empty if there was none.
    """
    scales = _scales(autocovariances[0])
    units, ratios = np.outer(scales, scales), scales[:, None] / scales
    reasons = []
    attempts: list[tuple[Kind, int]] = [(kind, order), ("var", 1)]
    for form, lags in dict.fromkeys(attempts):
        try:
            fit = _FITS[form](autocovariances / units, lags)
            break
        except _NoSolutionError as failure:
            label = _label(ar=0 if form == "vma" else lags, ma=0 if form == "var" else lags)
            reasons.append(f"{label} {failure}")
    else:
        roots, axes = np.linalg.eigh(autocovariances[0] / units)
        fit = Varma((), (), (axes * roots.clip(0)) @ axes.T)
    ar, ma = (tuple(term * ratios for term in terms) for terms in (fit.ar, fit.ma))
    return Varma(ar, ma, _symmetric(fit.innovations * units)), ", and ".join(reasons)


def stacked(autocovariances: Matrix, count: int) -> Matrix:
    """Return the covariance of e[t], e[t-1], ..., for `count` periods."""
    blocks = [[_at(autocovariances, i - j) for j in range(count)] for i in range(count)]
    return np.block(blocks) if count else np.zeros((0, 0))


def is_positive_definite(covariance: Matrix) -> bool:
    """Say whether no combination has a negative or negligible variance, whatever the units."""
    scales = _scales(covariance)
    return bool(np.linalg.eigvalsh(covariance / np.outer(scales, scales))[0] > _SINGULAR)


def _var(moments: Matrix, order: int) -> Varma:
    """Solve the Yule-Walker equations. Silva's program lacks a transpose in the innovations."""
    _require_lags(moments, order)
    if not is_positive_definite(stacked(moments, order + 1)):
        raise _NoSolutionError("has autocovariances that are not positive definite")
    ar = _autoregression(moments, order, 0)
    explained = sum(term @ moments[lag] for lag, term in enumerate(ar, 1))
    return _stationary(Varma(ar, (), moments[0] - explained))


def _vma(moments: Matrix, order: int) -> Varma:
    _require_lags(moments, order)
    return Varma((), *_factor(moments[: order + 1]))


def _varma(moments: Matrix, order: int) -> Varma:
    _require_lags(moments, 2 * order)
    ar = _stationary(Varma(_autoregression(moments, order, order), (), moments[0])).ar
    return Varma(ar, *_factor(_filtered(moments, ar, order)))


_FITS: dict[str, Callable[[Matrix, int], Varma]] = {"var": _var, "vma": _vma, "varma": _varma}


def _autoregression(moments: Matrix, order: int, beyond: int) -> tuple[Matrix, ...]:
    """Return the coefficients that reproduce the `order` lags after `beyond`."""
    if not order:
        return ()
    lags = range(beyond + 1, beyond + order + 1)
    system = np.block([[_at(moments, h - j) for j in range(1, order + 1)] for h in lags])
    if np.linalg.svd(system, compute_uv=False)[-1] < _SINGULAR:
        raise _NoSolutionError("is not determined by the autocovariances")
    solved = np.linalg.solve(system, np.vstack([moments[h] for h in lags]))
    return tuple(block.T for block in np.split(solved, order))


def _filtered(moments: Matrix, ar: tuple[Matrix, ...], lags: int) -> Matrix:
    """Return the autocovariances of e[t] - ar[0] e[t-1] - ..."""
    terms = list(enumerate([np.eye(moments.shape[1]), *(-term for term in ar)]))
    return np.array(
        [
            sum(a @ _at(moments, lag + i - j) @ b.T for i, a in terms for j, b in terms)
            for lag in range(lags + 1)
        ]
    )


def _factor(moments: Matrix) -> tuple[tuple[Matrix, ...], Matrix]:
    """Return the invertible moving average with these autocovariances, by Riccati iteration.

    P is the covariance of the forecasts of the next periods, A moves them on a period, and G stacks
    the autocovariances from lag 1. At the limit, the coefficients are minus the gain.

        innovations = Γ(0) - P[first, first]
        gain = (G - A P[:, first]) innovations⁻¹
        next P = A P A' + gain innovations gain'

    SciPy's `solve_discrete_are` may return a matrix where the equation has no solution, so it would
    need as many lines of checks as this iteration has.
    """
    order, width = len(moments) - 1, moments.shape[1]
    if not order:
        return (), moments[0]
    ahead = moments[1:].transpose(0, 2, 1).reshape(-1, width)
    shift = np.eye(order * width, k=width)
    explained = np.zeros((order * width, order * width))
    for _ in range(_MOST_STEPS):
        innovations = moments[0] - explained[:width, :width]
        if np.linalg.eigvalsh(innovations)[0] < _SINGULAR:
            break
        cross_covariance = ahead - shift @ explained[:, :width]
        gain = np.linalg.solve(innovations, cross_covariance.T).T
        before = explained
        explained = _symmetric(shift @ explained @ shift.T + gain @ cross_covariance.T)
        if np.abs(explained - before).max() < 1e-14 * np.abs(moments[0]).max():
            return tuple(np.split(-gain, order)), innovations
    raise _NoSolutionError("has no invertible moving average with these autocovariances")


def _stationary(process: Varma) -> Varma:
    if not process.is_stationary():
        raise _NoSolutionError("would not be stationary")
    return process


def _require_lags(moments: Matrix, lags: int) -> None:
    if len(moments) <= lags:
        raise _NoSolutionError(f"needs autocovariances up to lag {lags}")


def _at(moments: Matrix, lag: int) -> Matrix:
    return np.asarray(moments[lag] if lag >= 0 else moments[-lag].T)


def _scales(covariance: Matrix) -> Matrix:
    variances = np.diag(covariance)
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _symmetric(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) / 2


def _label(ar: int, ma: int) -> str:
    if ar and ma:
        return f"VARMA({ar},{ma})"
    return f"VAR({ar})" if ar else f"VMA({ma})" if ma else "white noise"

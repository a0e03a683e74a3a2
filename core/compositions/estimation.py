"""Maximum likelihood for a composition's covariances, over their Cholesky factors."""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property
from scipy.linalg import block_diag
from scipy.optimize import minimize

from trueup.core.arrays import Matrix, Vector
from trueup.core.compositions.model import (
    Composition,
    CompositionForm,
    CompositionProblem,
    Covariances,
)
from trueup.core.statespace import Filtered, Smoothed

GUESS = {"level": 0.1, "slope": 1e-4, "seasonal": 3e-3, "irregular": 0.03}
"""First guesses, as multiples of the covariance of the differenced log-ratios."""
TOLERANCE, SCREENING = 1e-10, 0.02
_MOST_STEPS = 200
_LARGEST_ROOT = 0.999


@dataclass(frozen=True)
class CompositionFit:
    """A problem at a point: the lower triangles of its factors, in units of `_yardstick`.

    A positive `power` multiplies the likelihood by each covariance's determinant to that power.
    """

    problem: CompositionProblem
    point: Vector
    power: float = 0.0
    converged: bool = True

    @classmethod
    def at(
        cls, problem: CompositionProblem, covariances: Covariances, power: float = 0.0
    ) -> "CompositionFit":
        """Take positive definite covariances as given, and guess any that are not."""
        inverse, size = np.linalg.inv(_yardstick(problem.data)), problem.data.size
        factors = [
            np.linalg.cholesky(inverse @ covariances[block] @ inverse.T)
            if block in covariances
            else np.sqrt(GUESS[block]) * np.eye(size)
            for block in problem.form.moving
        ]
        point = np.concatenate([factor[np.tril_indices(size)] for factor in factors])
        return cls(problem, point, power)

    @cached_property
    def covariances(self) -> dict[str, Matrix]:
        """The covariance of each moving component's shocks."""
        roots = self._yardstick @ self._factors
        return {
            name: root @ root.T for name, root in zip(self.problem.form.moving, roots, strict=True)
        }

    @cached_property
    def filtered(self) -> Filtered:
        """The filter's results."""
        problem = self.problem
        return Filtered(problem.model, problem.system, problem.variances(self.covariances))

    @cached_property
    def smoothed(self) -> Smoothed:
        """The smoother's results."""
        return Smoothed(self.filtered)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting diffuse elements as the univariate models do."""
        coefficients = sum(matrix.size for side in self.problem.form.varma or () for matrix in side)
        count = len(self.point) + coefficients + self.problem.system.data.shape[1] - 1
        return float(2 * count - 2 * self.filtered.loglikelihood)

    @cached_property
    def objective(self) -> float:
        """What the search maximises."""
        if not self.power:
            return self.filtered.loglikelihood
        diagonals = np.diagonal(self._factors, axis1=1, axis2=2)
        return float(self.filtered.loglikelihood + self.power * np.log(diagonals**2).sum())

    @cached_property
    def root(self) -> Matrix:
        """A square root of the covariance of the estimated entries, in the engine's order."""
        _, curvature, jacobian = self._derivatives
        return np.asarray(jacobian @ _inverse_root(curvature))

    def maximise(self, tolerance: float = TOLERANCE) -> "CompositionFit":
        """Take Newton steps until they promise to gain less log-likelihood than `tolerance`."""
        fit = self
        for _ in range(_MOST_STEPS):
            gradient, curvature, _ = fit._derivatives
            root = _inverse_root(curvature)
            step = root @ (root.T @ gradient)
            if (gain := gradient @ step / 2) < tolerance:
                return fit
            trials = (replace(fit, point=fit.point + step * 0.4**cut) for cut in range(20))
            higher = next((trial for trial in trials if trial.objective > fit.objective), None)
            if higher is None:
                return replace(fit, converged=bool(gain < 1e-3))
            fit = higher
        return replace(fit, converged=bool(gain < 1e-3))

    def lifted(
        self, problem: CompositionProblem | None = None, power: float = 0.0
    ) -> "CompositionFit":
        """Return a start near this fit, away from zero, from which no search could move."""
        floor = self._yardstick @ self._yardstick.T / 100
        start = {
            name: covariance + GUESS[name] * floor for name, covariance in self.covariances.items()
        }
        return CompositionFit.at(problem or self.problem, start, power)

    @cached_property
    def _yardstick(self) -> Matrix:
        return _yardstick(self.problem.data)

    @cached_property
    def _factors(self) -> Matrix:
        size = self.problem.data.size
        factors = np.zeros((len(self.problem.form.moving), size, size))
        factors[:, *np.tril_indices(size)] = self.point.reshape(len(factors), -1)
        return factors

    @cached_property
    def _derivatives(self) -> tuple[Vector, Matrix, Matrix]:
        """The gradient and curvature in the factors, and the entries' derivatives J by them.

        Each covariance is Y F F' Y', for the yardstick Y and a factor F. By the chain rule, the
        gradient is J' score, and the curvature is J' information J plus a second-order term.
        """
        problem, yardstick = self.problem, self._yardstick
        rows, columns = np.tril_indices(problem.data.size)
        names = list(problem.variances(self.covariances))
        order = [problem.model.variances.index(name) for name in names]
        score, information = self.filtered.derivatives()
        jacobians, second_order_terms = [], []
        for factor, entry_scores in zip(
            self._factors, score[order].reshape(-1, len(rows)), strict=True
        ):
            derivatives = yardstick[:, None, rows] * (yardstick @ factor)[None, :, columns]
            jacobians.append(derivatives[rows, columns] + derivatives[columns, rows])
            score_matrix = np.zeros_like(factor)
            score_matrix[rows, columns] = entry_scores
            # Where the likelihood pushes a covariance to zero, this is all the curvature there is.
            symmetric_score = yardstick.T @ (score_matrix + score_matrix.T) @ yardstick
            eigenvalues, axes = np.linalg.eigh(symmetric_score)
            absolute_score = axes * np.abs(eigenvalues) @ axes.T
            same_column = columns[:, None] == columns
            second_order_terms.append(absolute_score[rows][:, rows] * same_column)
        jacobian = np.zeros((len(order), len(order)))
        jacobian[order] = block_diag(*jacobians)
        gradient = jacobian.T @ score
        curvature = jacobian.T @ information @ jacobian + block_diag(*second_order_terms)
        if self.power:
            diagonal = np.flatnonzero(np.tile(rows == columns, len(self._factors)))
            gradient[diagonal] += 2 * self.power / self.point[diagonal]
            curvature[diagonal, diagonal] += 2 * self.power / self.point[diagonal] ** 2
        return gradient, curvature, jacobian


def fit_components(data: Composition, form: CompositionForm, *, select: bool) -> CompositionFit:
    """Estimate the common components model; with `select`, let more move while AIC falls."""
    best = CompositionFit.at(CompositionProblem(data, form), {}).maximise(SCREENING)
    for block in ("slope", "seasonal", "irregular") if select else ():
        if block != "seasonal" or form.seasonal:
            wider = replace(form, moving=(*best.problem.form.moving, block))
            rival = best.lifted(CompositionProblem(data, wider)).maximise(SCREENING)
            best = min(best, rival, key=lambda fit: fit.aic)
    return best.maximise()


def fit_general(data: Composition, form: CompositionForm, ar: int, ma: int) -> CompositionFit:
    """Estimate the general multivariate model, whose signal is a VARMA(`ar`, `ma`) about a mean."""
    size, yardstick = data.size, _yardstick(data)
    count = (ar + ma) * size**2

    def at(point: Vector) -> CompositionFit:
        free = yardstick @ point[:count].reshape(-1, size, size) @ np.linalg.inv(yardstick)
        varma = _stable(free[:ar]), _stable(free[ar:])
        return CompositionFit(
            CompositionProblem(data, replace(form, moving=("level",), varma=varma)), point[count:]
        )

    def negative_objective(point: Vector) -> float:
        return -at(point).objective

    start = np.zeros((ar + ma, size, size))
    start[: min(ar, 1)] = 1.5 * np.eye(size)
    factor = np.sqrt(GUESS["level"]) * np.eye(size)[np.tril_indices(size)]
    solution = minimize(
        negative_objective,
        np.concatenate([start.ravel(), factor]).tolist(),
        method="L-BFGS-B",
        tol=1e-11,
    )
    fit = at(solution.x).maximise()
    return replace(fit, converged=fit.converged and solution.status != 1)


def _stable(free: Matrix) -> tuple[Matrix, ...]:
    """Shrink a polynomial's roots into the unit circle, in the same way for any reference part."""
    if not len(free):
        return ()
    size = free.shape[1]
    companion = np.eye(len(free) * size, k=-size)
    companion[:size] = np.hstack(list(free))
    radius = float(np.abs(np.linalg.eigvals(companion)).max())
    shrink = _LARGEST_ROOT * (np.tanh(radius) / radius if radius else 1.0)
    return tuple(matrix * shrink**lag for lag, matrix in enumerate(free, 1))


def _yardstick(data: Composition) -> Matrix:
    """A Cholesky factor of the covariance of the log-ratios' changes."""
    steps = np.diff(data.values[np.isfinite(data.values).all(axis=1)], axis=0)
    return np.asarray(np.linalg.cholesky(steps.T @ steps / len(steps)), dtype=float)


def _inverse_root(curvature: Matrix) -> Matrix:
    scale = np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), 1.0))[:, None]
    sizes, axes = np.linalg.eigh(curvature / scale / scale.T)
    return np.asarray(axes / scale / np.sqrt(np.where(sizes > 1e-12, sizes, np.inf)))

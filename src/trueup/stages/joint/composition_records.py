"""A fitted composition as rows of tables."""

import json
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.compositions.estimation import CompositionFit
from trueup.core.compositions.model import entries
from trueup.core.compositions.results import one_step_errors, prediction_variance
from trueup.core.models.diagnostics import FEWEST, residual_tests
from trueup.core.rotation.identification import identify
from trueup.stages.data.compositions import Parts
from trueup.stages.joint.composition_design import Design

Rows = Iterator[tuple[object, ...]]
_SINGULAR = 1e-6


def model_row(
    parts: Parts, design: Design, fit: CompositionFit | None, fallback: str
) -> dict[str, Any]:
    """Describe a composition's model. Matrices are of the log-ratios against `reference`."""
    row: dict[str, Any] = {
        "composition": parts.name,
        "reference": parts.parts[-1],
        "model": parts.settings.model if fit else "none",
        "error": "none",
        "error_source": design.source,
        "fallback": fallback,
    }
    if fit is None:
        return row
    form, error = fit.problem.form, fit.problem.data.error
    matrices = dict(zip(("signal_ar", "signal_ma"), form.varma or (), strict=False))
    if error:
        row["error"] = error.label
        matrices |= {"error_ar": error.ar, "error_ma": error.ma}
        row["error_innovations"] = json.dumps(error.innovations.tolist())
    return row | {
        **{
            name: json.dumps([matrix.tolist() for matrix in lags])
            for name, lags in matrices.items()
        },
        "moving": " ".join(form.moving),
        "loglikelihood": fit.filtered.loglikelihood,
        "aic": fit.aic,
    }


def covariance_rows(parts: Parts, fit: CompositionFit) -> Rows:
    """List the shocks' covariances. A singular one is on the boundary, and has no errors."""
    errors = dict(zip(fit.problem.model.variances, np.linalg.norm(fit.root, axis=1), strict=True))
    largest = max(float(np.trace(matrix)) for matrix in fit.covariances.values())
    for block, covariance in fit.covariances.items():
        sizes = np.linalg.eigvalsh(covariance)
        inside = sizes[0] > _SINGULAR * max(sizes[-1], _SINGULAR * largest)
        for name, i, j in entries(block, len(covariance)):
            se = errors[name] if inside else np.nan
            yield parts.name, block, parts.parts[i], parts.parts[j], covariance[i, j], se


def error_rows(parts: Parts, design: Design) -> Rows:
    """List the covariances of `other`, `lag` periods earlier, with `part`."""
    if (lagged := design.autocovariances) is None:
        return
    identification, sizes = identify(lagged, design.length), np.sqrt(lagged[0].diagonal())
    for lag, i, j in product(*map(range, lagged.shape)):
        partial = (
            (identification.partial[lag - 1, i, j], identification.p_values[lag - 1])
            if lag
            else (None, None)
        )
        moments = lagged[lag, i, j], lagged[lag, i, j] / sizes[i] / sizes[j]
        yield parts.name, parts.parts[j], parts.parts[i], lag, *moments, *partial


def correlation_rows(parts: Parts, correlations: Matrix) -> Rows:
    """List each pair of shares' correlations, which are by period, part and part."""
    for (i, part), (j, other) in combinations(enumerate(parts.parts), 2):
        for t, correlation in enumerate(correlations[:, i, j].tolist()):
            yield parts.name, part, other, parts.period(t), correlation


def diagnostic_rows(parts: Parts, design: Design, fit: CompositionFit) -> Rows:
    """Measure each log-ratio's one-step errors (Silva 1996, Table 8.4)."""
    errors, values = one_step_errors(fit), fit.problem.data.values
    variances = prediction_variance(fit, len(design.values)).diagonal()
    innovations, spreads = fit.filtered.innovations()
    standard = (innovations / np.sqrt(spreads)).reshape(-1, len(variances))
    for at, part in enumerate(parts.parts[:-1]):
        known = np.isfinite(errors[:, at]) & (values[:, at] != 0)
        part_errors, residuals = errors[known, at], standard[np.isfinite(standard[:, at]), at]
        if min(len(part_errors), len(residuals)) < FEWEST:
            continue
        tests = {
            test.name: test.p_value for test in residual_tests(residuals, parts.panel.frequency, 0)
        }
        yield (
            parts.name,
            part,
            part_errors.mean(),
            np.abs(part_errors).mean(),
            np.sqrt(np.mean((part_errors / values[known, at]) ** 2)),
            variances[at],
            tests.get("shapiro-wilk"),
            tests.get("ljung-box"),
            None if design.gap is None else design.gap[at],
        )

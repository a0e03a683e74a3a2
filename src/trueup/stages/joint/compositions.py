"""Model each composition's shares, and give its parts levels that agree with them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.compositions.estimation import CompositionFit, fit_components, fit_general
from trueup.core.compositions.logratios import Bands, integrate, share_correlations
from trueup.core.compositions.model import ADJUSTED, SIGNAL, Composition, CompositionForm
from trueup.core.compositions.results import Results
from trueup.core.rotation.identification import identify
from trueup.core.varma import Varma, fit_varma
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages.data.compositions import Parts, compositions_of, proportions
from trueup.stages.data.remarks import Remark, square_root_remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint import composition_records as records
from trueup.stages.joint.composition_design import Design, design_of
from trueup.stages.joint.signals import JointResults, JointSignal
from trueup.stages.models import StoredModels

_TABLES = (
    *("share_estimates", "composition_models", "composition_covariances"),
    *("composition_errors", "composition_diagnostics", "share_correlations"),
)
FEWEST_PERIODS = 12
FIXED_WHOLE = 2e-3
"""Parts whose sum varies by less than this are shares, or percentages, apart from rounding."""
KNOWN_WHOLE = 0.05
"""A sum with this share of the roughness that independent errors would give it is a known total."""


@dataclass(frozen=True)
class _ModelledComposition:
    rows: dict[str, list[Any]]
    remarks: list[Remark]
    signals: dict[str, JointSignal] = field(default_factory=dict)


def run(data: ReleaseData) -> JointResults:
    """Fit every composition."""
    listed, settings = compositions_of(data, data.panel), data.settings
    settings.shares.require_known({parts.name: parts.parts for parts in listed})
    outcomes = data.workers.map(
        lambda parts: _model(parts, settings), listed, "fitting compositions"
    )
    return JointResults(
        {part: signal for outcome in outcomes for part, signal in outcome.signals.items()},
        {
            name: [row for outcome in outcomes for row in outcome.rows.get(name, ())]
            for name in _TABLES
        },
        [remark for outcome in outcomes for remark in outcome.remarks],
    )


def _model(parts: Parts, settings: Settings) -> _ModelledComposition:
    design, ahead = design_of(parts), settings.model.forecast_periods
    ahead = parts.panel.frequency if ahead is None else ahead
    fit, fallback = None, _obstacle(parts, design)
    if not fallback:
        fit = _fit(parts, design, ahead)
        if not (
            fit.converged and fit.filtered.identified[: fit.filtered.first_regressor - 1].all()
        ):
            fit, fallback = None, "its data do not determine the model"
    rows: dict[str, list[Any]] = {
        "composition_models": [records.model_row(parts, design, fit, fallback)]
    }
    if fit is None:
        message = f"{parts.name} has no model, because {fallback}. Its shares follow its levels."
        parts.warn("no_composition_model", message)
        return _ModelledComposition(rows, parts.remarks)
    if fit.filtered.fell_back:
        parts.remarks.extend(square_root_remark(part, "composition") for part in parts.parts)
    names, ratios = proportions(parts.parts, settings.shares)
    results, length = Results(fit), len(design.values)
    moments = results.smoothed(*SIGNAL)
    signal = integrate(*moments, ratios)
    estimates = {
        "filtered": integrate(*results.filtered(), ratios),
        "seasonally_adjusted": integrate(*results.smoothed(*ADJUSTED), ratios),
        "smoothed": signal,
        "trend": integrate(*results.smoothed("trend"), ratios),
    }
    periods = {kind: range(length) for kind in estimates} | {
        "forecast": range(length, length + ahead)
    }
    rows |= {
        "share_estimates": [
            row
            for kind, bands in sorted((estimates | {"forecast": signal}).items())
            for row in _estimate_rows(parts, names, kind, bands, periods[kind])
        ],
        "composition_covariances": list(records.covariance_rows(parts, fit)),
        "composition_errors": list(records.error_rows(parts, design)),
        "composition_diagnostics": list(records.diagnostic_rows(parts, design, fit)),
    }
    if not fit.problem.data.error:
        return _ModelledComposition(rows, parts.remarks)
    correlations = share_correlations(*moments)[:length]
    rows["share_correlations"] = list(records.correlation_rows(parts, correlations))
    return _ModelledComposition(rows, parts.remarks, _levels(parts, signal, _known_whole(parts)))


def _obstacle(parts: Parts, design: Design) -> str:
    known = design.values[np.isfinite(design.values).all(axis=1)]
    if len(known) < max(FEWEST_PERIODS, 3 * len(parts.parts)):
        return f"too few of its periods ({len(known)}) have every part"
    if len({survey.sampled for survey in parts.surveys}) > 1:
        return "only some of its parts have sampling error"
    if np.linalg.svd(np.diff(known, 2, axis=0), compute_uv=False)[-1] < 1e-6:
        return "some of its parts keep a fixed ratio"
    if design.autocovariances is not None:
        sizes = np.linalg.eigvalsh(design.autocovariances[0])
        if not sizes[0] > 1e-10 * sizes[-1]:
            return "the covariance of its sampling errors is not positive definite"
    return ""


def _fit(parts: Parts, design: Design, ahead: int) -> CompositionFit:
    """Take the seasonal, calendar effects and outliers that any part's own model has."""
    stored, settings = StoredModels.of(parts.tables), parts.settings
    shapes = [stored.specification(part) for part in parts.parts if stored.has_model(part)]
    effects = {
        (effect.kind, effect.name, effect.period or 0): effect
        for shape in shapes
        for effect in shape.effects
        if effect.kind != "regressor"
    }
    moving = ("level",) if settings.moving == "auto" else tuple(dict.fromkeys(settings.moving))
    seasonal = "seasonal" in moving or any(shape.seasonal != "none" for shape in shapes)
    form = CompositionForm(seasonal, moving, tuple(effects[key] for key in sorted(effects)))
    beyond = (0, max(ahead, 1))
    data = Composition(
        np.pad(design.values, (beyond, (0, 0)), constant_values=np.nan),
        _error(parts, design),
        np.pad(design.scale, beyond, "edge"),
        parts.panel.frequency,
        parts.origin,
    )
    if settings.model == "general":
        return fit_general(data, form, *settings.order)
    return fit_components(data, form, select=settings.moving == "auto")


def _error(parts: Parts, design: Design) -> Varma | None:
    settings, lagged = parts.settings, design.autocovariances
    if lagged is None or settings.error == "none":
        return None
    order = settings.error_order
    if order == "auto":
        length = len(design.values) if np.isnan(design.length) else design.length
        order = identify(lagged, length).order
    process, fallback = fit_varma(lagged, settings.error, order)
    if fallback:
        message = f"The survey error of {parts.name} is {process.label}: {fallback.rstrip('.')}."
        parts.warn("simpler_error", message)
    return process


def _estimate_rows(
    parts: Parts, names: list[str], kind: str, bands: Bands, periods: range
) -> Iterator[tuple[object, ...]]:
    cells = np.stack(bands, axis=2)
    if not all(survey.has_standard_errors for survey in parts.surveys):
        cells[:, :, 1:] = np.nan
    texts = [format_period(parts.origin + t, parts.panel.frequency) for t in periods]
    for at, name in enumerate(names):
        for period, row in zip(
            texts, cells[periods.start : periods.stop, at].tolist(), strict=True
        ):
            yield parts.name, name, kind, period, *row


def _known_whole(parts: Parts) -> Matrix | None:
    """Return the sum of the parts, if it is constant or too smooth to have sampling error."""
    sums = parts.levels.sum(axis=1)
    seen = np.flatnonzero(np.isfinite(sums))
    roughness = np.median(np.diff(sums[seen], 2) ** 2)
    stored, independent = StoredModels.of(parts.tables), 0.0
    for part, survey in zip(parts.parts, parts.surveys, strict=True):
        # Var(e[t] - 2 e[t-1] + e[t-2]) is (6 - 8 r[1] + 2 r[2]) Var e.
        second_difference = stored.records[part].error.autocorrelations(3) @ [6, -8, 2]
        independent += float(second_difference * np.median(survey.errors[seen] ** 2))
    # 0.455 is the median of a squared normal.
    if np.ptp(sums[seen]) < FIXED_WHOLE * np.median(sums[seen]) or (
        roughness < KNOWN_WHOLE * 0.455 * independent
    ):
        return np.asarray(np.interp(np.arange(len(sums)), seen, sums[seen]))[:, None]
    return None


def _levels(parts: Parts, shares: Bands, known: Matrix | None) -> dict[str, JointSignal]:
    """Share out the whole: a `known` one, or else the sum of the parts' own signals."""
    whole = parts.column("signal", "value").sum(axis=1, keepdims=True) if known is None else known
    observed_shares = np.s_[: len(whole), : len(parts.parts)]
    signals = {}
    for at, part in enumerate(parts.parts):
        laid = np.full((2, parts.panel.length), np.nan)
        laid[0, parts.span] = (whole * shares.value[observed_shares])[:, at]
        if known is not None:
            laid[1, parts.span] = (whole * shares.se[observed_shares])[:, at]
        value, se = laid[:, parts.panel.span(parts.panel.rows[part])]
        signals[part] = JointSignal(value, se, f"composition {parts.name}")
    return signals

"""What the survey's design says of each series' error autocorrelation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from trueup.core.arma import CLOSE, Arma
from trueup.core.rotation.correlations import pooled_correlations, process_with
from trueup.core.rotation.patterns import Pattern
from trueup.errors import InputError
from trueup.settings.model import ModelSettings
from trueup.stages.data.design import group_errors, places
from trueup.stages.data.tables import Rows
from trueup.stages.data.view import ReleaseData


class _Evidence(NamedTuple):
    """Autocorrelations from lag 1, and a process that follows them."""

    correlations: tuple[float, ...]
    source: str
    process: Arma

    @classmethod
    def of(cls, correlations: list[float], source: str, tolerance: float = CLOSE) -> "_Evidence":
        """Take an ARMA(1,1) if it lies within `tolerance` of them, and else a longer process."""
        return cls(tuple(correlations), source, process_with(tuple(correlations), tolerance))


def design_errors(
    data: ReleaseData, settings: Mapping[str, ModelSettings] | None = None
) -> tuple[dict[str, tuple[Arma, str]], Rows]:
    """Return a process and its source for each series that has one, and the correlations.

    Rotation groups come first, then design covariances, then a rotation pattern in the `settings`
    of a series. Covariances that say nothing of any lag but 0 give way to a pattern.
    """
    evidence = _from_covariances(data) | _from_groups(data)
    for name, chosen in (settings or {}).items():
        silent = name not in evidence or not any(evidence[name].correlations)
        if silent and chosen.rotation is not None and chosen.leaves_error_open:
            evidence[name] = _from_pattern(name, Pattern.parse(chosen.rotation), chosen)
    processes, rows = {}, []
    for name, (correlations, source, process) in sorted(evidence.items()):
        processes[name] = process, source
        modelled = process.autocorrelations(len(correlations) + 1)[1:]
        rows += [
            (name, source, lag, *pair)
            for lag, pair in enumerate(zip(correlations, modelled, strict=True), 1)
        ]
    return processes, rows


def _from_groups(data: ReleaseData) -> dict[str, _Evidence]:
    if data["rotation_groups"].empty:
        return {}
    frequency = data.panel.frequency
    usable = {name: own for name, own in group_errors(data, data.panel) if not own.unusable}
    fitted = data.workers.map(
        lambda groups: groups.process(frequency), [*usable.values()], "modelling groups' errors"
    )
    return {
        name: _Evidence(tuple(correlations.tolist()), "rotation groups", process)
        for name, (process, correlations) in zip(usable, fitted, strict=True)
    }


def _from_pattern(name: str, pattern: Pattern, settings: ModelSettings) -> _Evidence:
    """Return (1 - cluster share) overlap(lag) unit(lag) + cluster share * cluster(lag)."""
    given, share = settings.unit_correlation, settings.cluster_share
    if given is None:
        raise InputError(
            f"model.rotation is set, but {name} has no unit_correlation. Set that too, or give "
            "its rotation groups."
        )
    lags = np.arange(max(pattern.longest_lag + 3, 12) + 1)
    units = np.take([1, *given], lags, mode="clip") if isinstance(given, tuple) else given**lags
    clusters = (settings.cluster_correlation or 0.0) ** lags
    correlations = pattern.autocovariances((1 - share) * units, share * clusters)
    if np.linalg.eigvalsh(toeplitz(correlations))[0] < -1e-9:
        raise InputError(
            f"model.unit_correlation of {name} gives some sum of errors a negative variance, so no "
            "survey can have it. Check the list, or give a single number."
        )
    return _Evidence.of(correlations[1:].tolist(), "rotation pattern")


def _from_covariances(data: ReleaseData) -> dict[str, _Evidence]:
    table, evidence = data["design_covariances"], {}
    for name, rows in table[table["series"] == table["other"]].groupby("series"):
        year, lags = data.panel.frequency, rows["lag"].to_numpy()
        given = places(rows, 0), lags, rows["covariance"].to_numpy(float)
        if correlations := pooled_correlations(*given, year):
            # Lags beyond a year are those of units that return, which no ARMA(1,1) follows.
            returning = len(correlations) > year
            tolerance = CLOSE if returning else np.inf
            evidence[str(name)] = _Evidence.of(correlations, "design covariances", tolerance)
    return evidence

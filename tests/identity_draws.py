"""Draws that make replicates exact: each source has a replicate to itself."""

import threading
from unittest.mock import patch

import numpy as np

from trueup.api.calls import cleaned
from trueup.settings import Settings
from trueup.stages.data.previous import following
from trueup.stages.execution.workers import Workers
from trueup.stages.graph import Replicated
from trueup.stages.release import run_stages


class IdentityDraws:
    def __init__(self, count):
        self.count, self.columns, self._lock = count, {}, threading.Lock()

    def unit(self, series, source, ordinals):
        draws = np.zeros((len(ordinals), self.count))
        with self._lock:
            for row, ordinal in enumerate(ordinals):
                column = self.columns.setdefault((series, source, int(ordinal)), len(self.columns))
                draws[row, column] = np.sqrt(self.count)
        return draws


def without_noise(sources):
    """Within this context, every run has the identity for draws, with room for so many sources."""
    return patch("trueup.stages.graph.BalancedDraws", lambda *_: IdentityDraws(sources))


def released_exactly(estimates, benchmarks, aggregates, sources, previous=None, **given):
    """Return a release's tables and its last replicates, with room for so many sources."""
    described = {
        it: given.pop(it, None) for it in ("design_covariances", "compositions", "deflators")
    }
    settings, replicated = Settings.parse(given), Replicated(IdentityDraws(sources))
    tables = cleaned(estimates, benchmarks, aggregates, settings.benchmark, **described)
    if previous is not None:
        tables |= following(previous.published["period"].max(), previous.tables, settings)
    return run_stages(tables, settings, Workers(1), replicated=replicated), replicated.errors


def covariance(errors):
    """Return the covariance of all of a table's figures, series after series."""
    rows = np.vstack([errors[series] for series in range(errors.size)])
    return rows @ rows.T / errors.count

"""Compile the kernels at a moment of the caller's choosing, so that the wait can be announced."""

from pathlib import Path
from typing import Any

import numpy as np

from trueup.core.statespace import kernels
from trueup.core.statespace.components import irregular, random_walk
from trueup.core.statespace.estimation import maximise, variance_uncertainty
from trueup.core.statespace.filter import Filtered, Target
from trueup.core.statespace.model import Model, Observations
from trueup.core.statespace.smoother import Smoothed


def can_be_cached() -> bool:
    """Say whether there is a folder in which compiled kernels can be kept."""
    dispatcher: Any = kernels.maximise
    return dispatcher.stats.cache_path is not None


def is_compiled() -> bool:
    """Say whether the kernels are loaded, or cached on disk since their source last changed."""
    dispatcher: Any = kernels.maximise
    if dispatcher.signatures:
        return True
    if not can_be_cached():
        return False
    written = Path(kernels.__file__).stat().st_mtime
    indexes = Path(dispatcher.stats.cache_path).glob("kernels.maximise-*.nbi")
    return any(index.stat().st_mtime >= written for index in indexes)


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache, by working a small example."""
    model = Model({"trend": random_walk(), "irregular": irregular()}, 8)
    signal = Target(model.loadings("trend", "irregular"), np.zeros((8, 0)))
    system = model.system(Observations.of(np.sin(np.arange(8)), signal.loadings, signal.regressors))
    found = maximise(model, system, {"level": 1.0, "irregular": 1.0})
    filtered = Filtered(model, system, found.variances)
    filtered.real_time(signal)
    variance_uncertainty(filtered)
    Smoothed(filtered).moments(signal)
    Smoothed(filtered).sensitivity(signal)

"""One state-space engine: components add up to a model, which one filter and smoother serve."""

from trueup.core.statespace.compilation import can_be_cached, compile_kernels, is_compiled
from trueup.core.statespace.components import Component
from trueup.core.statespace.estimation import Maximum, maximise, variance_uncertainty
from trueup.core.statespace.filter import Filtered, Target
from trueup.core.statespace.model import Model, Observations
from trueup.core.statespace.smoother import Smoothed

__all__ = [
    "Component",
    "Filtered",
    "Maximum",
    "Model",
    "Observations",
    "Smoothed",
    "Target",
    "can_be_cached",
    "compile_kernels",
    "is_compiled",
    "maximise",
    "variance_uncertainty",
]

"""The model of a series that its published figures alone would give."""

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.models.signal import signal_errors
from trueup.core.models.survey import Survey
from trueup.core.movements import Errors
from trueup.settings.model import ModelSettings
from trueup.stages.models.choice import choose_model

_PLAIN = ModelSettings(calendar=False, periodic="none")


def from_published(values: Vector, frequency: int, origin: int) -> tuple[Vector, Errors] | None:
    """Estimate the periods that are NaN from the others, which are taken as exact."""
    survey = Survey(values, np.zeros(len(values)), frequency, origin)
    if not survey.count:
        return None
    fit = choose_model("a published series", survey, _PLAIN, Arma()).fit
    try:
        return signal_errors(fit) if fit else None
    except np.linalg.LinAlgError:
        return None

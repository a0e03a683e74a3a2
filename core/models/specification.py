"""Which components a series' model has."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from trueup.core.arma import Arma
from trueup.core.models.effects import CALENDAR, Effect, temporary_decay
from trueup.core.statespace import Component, Model, components
from trueup.core.statespace.periodic import Own, by_season, compensated

TRENDS: dict[str, Callable[[], Component]] = {
    "linear": lambda: components.linear_trend("level", "slope"),
    "level": components.random_walk,
    "smooth": lambda: components.linear_trend("slope"),
    "drift": lambda: components.linear_trend("level"),
}

SEASONALS: dict[str, Callable[[int, int, tuple[int, ...]], Component]] = {
    "dummy": lambda frequency, _, __: components.dummy_seasonal(frequency),
    "trigonometric": lambda frequency, _, kept: components.trigonometric_seasonal(frequency, kept),
    "harrison-stevens": lambda frequency, length, _: components.harrison_stevens_seasonal(
        frequency, length
    ),
}

SIGNAL = ("trend", "seasonal", "irregular")
"""The components that are real movement. The irregular is one (Trujillo 2007, 4.6.12)."""

PARTS: dict[str, tuple[str, ...]] = {
    "trend": ("level-shift", "regressor"),
    "seasonal": (),
    "calendar": tuple(CALENDAR),
    "irregular": ("additive-outlier", "temporary-change"),
}
"""The parts that add up to the signal, with the kinds of effect that each takes in."""


@dataclass(frozen=True)
class Specification:
    """Everything about a model but its variances.

    `error` is the survey error's process, or None where there is no sampling error. `fixed` names
    the variances that are not estimated. `probing` adds a state that changes no result, with which
    to test for temporary changes. A `differencing` polynomial makes the signal ARIMA instead,
    with `arma` for its differences. `periodic` lists the seasons that have variances of their own.
    `square_root` asks for that filter.
    """

    log: bool
    trend: str = "linear"
    seasonal: str = "none"
    harmonics: tuple[int, ...] = ()
    effects: tuple[Effect, ...] = ()
    error: Arma | None = None
    smooth_se: bool = True
    fixed: frozenset[str] = frozenset()
    probing: bool = False
    differencing: tuple[float, ...] = ()
    arma: Arma = field(default_factory=Arma)
    periodic: tuple[Own, ...] = ()
    square_root: bool = False

    def model(self, frequency: int, length: int, origin: int) -> Model:
        """Assemble the components, for periods from the ordinal `origin`."""
        if self.differencing:
            parts = {"trend": components.integrated(self.differencing, self.arma, "level")}
            error = {} if self.error is None else {"error": components.stationary(self.error)}
            return Model(parts | error, length, square_root=self.square_root)
        form = Specification(False, self.trend, self.seasonal, self.harmonics, (), self.error)
        form = replace(
            form, probing=self.probing, periodic=self.periodic, square_root=self.square_root
        )
        return _model(form, frequency, length, origin % frequency if self.periodic else 0)

    def seasonal_unit(self, frequency: int) -> float:
        """Return the Harrison-Stevens variance that is nearest to one unit of this seasonal's."""
        return frequency / 2 if self.seasonal == "trigonometric" else 1.0


@lru_cache(maxsize=128)
def _model(form: Specification, frequency: int, length: int, origin: int) -> Model:
    parts = {"irregular": components.irregular(), "trend": TRENDS[form.trend]()}
    if form.seasonal != "none":
        parts["seasonal"] = SEASONALS[form.seasonal](frequency, length, form.harmonics)
    if form.error is not None:
        parts["error"] = components.stationary(form.error)
    if form.probing:
        parts["temporary"] = components.decay(temporary_decay(frequency))
    seasons, timed = (origin + np.arange(length)) % frequency + 1, form.periodic
    wandering = [own for own in timed if own.variance == "seasonal"]
    if wandering and form.seasonal != "dummy":
        unit = form.seasonal_unit(frequency)
        parts["seasonal"] = compensated(parts["seasonal"], wandering, seasons, frequency, unit)
        timed = tuple(own for own in timed if own not in wandering)
    return Model(
        {name: by_season(part, timed, seasons) for name, part in parts.items()},
        length,
        square_root=form.square_root,
    )

"""Which components a series' model has."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from trueup.core.arma import Arma
from trueup.core.models.effects import CALENDAR, Effect, temporary_decay
from trueup.core.statespace import Component, Model, components
from trueup.core.statespace.components import KNOWN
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

SIGNAL = ("trend", "seasonal", "irregular", "temporary")
"""The components that are real movement. The irregular is one (Trujillo 2007, 4.6.12)."""

PARTS: dict[str, tuple[str, ...]] = {
    "trend": ("level-shift", "ramp", "regressor"),
    "seasonal": ("seasonal-break",),
    "calendar": CALENDAR,
    "irregular": ("additive-outlier", "temporary-change"),
}
"""The parts that add up to the signal, with the kinds of effect that each takes in."""

SHOCKED = {"additive-outlier": "irregular", "level-shift": "trend", "temporary-change": "temporary"}
"""The component whose first state each kind of outlier strikes."""


class Shock(NamedTuple):
    """Extra variance of a kind in `SHOCKED`, at an ordinal: a doubtful outlier, or turbulence."""

    kind: str
    period: int
    variance: float


@dataclass(frozen=True)
class Specification:
    """Everything about a model but its variances.

    `error` is the survey error's process, or None where there is no sampling error. `fixed` names
    the variances that are not estimated. `probing` adds a state that changes no result, with which
    to test for temporary changes. A `differencing` polynomial makes the signal ARIMA instead,
    with `arma` for its differences. `periodic` lists the seasons that have variances of their own.
    `square_root` asks for that filter. `spectrum` weights the variance of each state of a
    trigonometric seasonal.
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
    shocks: tuple[Shock, ...] = ()
    spectrum: tuple[float, ...] = ()

    def model(
        self, frequency: int, length: int, origin: int, closed: tuple[int, ...] = ()
    ) -> Model:
        """Assemble the components, for periods from the ordinal `origin`, less `closed` seasons."""
        if self.differencing:
            parts = {"trend": components.integrated(self.differencing, self.arma, "level")}
            error = {} if self.error is None else {"error": components.stationary(self.error)}
            return Model(parts | error, length, square_root=self.square_root)
        probing = self.probing or any(shock.kind == "temporary-change" for shock in self.shocks)
        form = Specification(
            log=False,
            trend=self.trend,
            seasonal=self.seasonal,
            harmonics=self.harmonics,
            error=self.error,
            probing=probing,
            periodic=self.periodic,
            square_root=self.square_root,
            spectrum=self.spectrum,
        )
        model = _model(form, frequency, length, origin % frequency if self.periodic else 0)
        changed = _shocked(model, self.shocks, origin)
        if closed and self.seasonal != "none" and not self.harmonics:
            periods = [(season - 1 - origin) % frequency for season in closed]
            changed["seasonal"] = _starting_at_zero(model.components["seasonal"], periods)
        return model.with_components(changed) if changed else model

    def seasonal_unit(self, frequency: int) -> float:
        """Return the Harrison-Stevens variance that is nearest to one unit of this seasonal's."""
        return frequency / 2 if self.seasonal == "trigonometric" else 1.0


@lru_cache(maxsize=128)
def _model(form: Specification, frequency: int, length: int, origin: int) -> Model:
    if form.spectrum:
        model = _model(replace(form, spectrum=()), frequency, length, origin)
        seasonal = model.components["seasonal"]
        shocks = {**seasonal.shocks, "seasonal": np.diag(form.spectrum)}
        return model.with_components({"seasonal": replace(seasonal, shocks=shocks)})
    parts = {"irregular": components.irregular(), "trend": TRENDS[form.trend]()}
    if form.seasonal != "none":
        parts["seasonal"] = SEASONALS[form.seasonal](frequency, length, form.harmonics)
    if form.error is not None:
        parts["error"] = components.stationary(form.error)
    if form.probing:
        parts["temporary"] = components.decay(temporary_decay(frequency))
    seasons, timed = (origin + np.arange(length)) % frequency + 1, form.periodic
    wandering = [parameter for parameter in timed if parameter.variance == "seasonal"]
    if wandering and form.seasonal != "dummy":
        unit = form.seasonal_unit(frequency)
        parts["seasonal"] = compensated(parts["seasonal"], wandering, seasons, frequency, unit)
        timed = tuple(parameter for parameter in timed if parameter not in wandering)
    return Model(
        {name: by_season(part, timed, seasons) for name, part in parts.items()},
        length,
        square_root=form.square_root,
    )


def _shocked(model: Model, shocks: tuple[Shock, ...], origin: int) -> dict[str, Component]:
    shocked = {}
    for kind in dict.fromkeys(shock.kind for shock in shocks):
        part = model.components[SHOCKED[kind]]
        variances = np.zeros((model.length, part.size, part.size))
        for shock in shocks:
            if shock.kind == kind:
                variances[shock.period - origin, 0, 0] += shock.variance
        shocked[SHOCKED[kind]] = replace(
            part,
            shocks={**part.shocks, KNOWN: variances},
            start={**part.start, KNOWN: variances[0]},
        )
    return shocked


def _starting_at_zero(seasonal: Component, periods: list[int]) -> Component:
    """Fix the effects of seasons that are never seen, so that the others' sum to zero."""
    assert seasonal.diffuse is not None
    loadings = np.atleast_2d(seasonal.loading)
    rows = [
        loadings[t % len(loadings)] @ np.linalg.matrix_power(seasonal.transition, t)
        for t in periods
    ]
    free = null_space(np.array(rows) @ seasonal.diffuse)
    return replace(seasonal, diffuse=seasonal.diffuse @ free)

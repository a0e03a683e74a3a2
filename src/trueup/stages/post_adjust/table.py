"""The adjusted table as post-adjustment sees it: its constraints, volatilities and measures."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.classification.rests import never_negative, rests
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.post_adjustment.quality import measures
from trueup.core.post_adjustment.system import AdditivitySystem, Restored
from trueup.core.post_adjustment.trend import following
from trueup.core.post_adjustment.weightings import irregularity, seasonal_drift, with_misfit
from trueup.errors import InputError
from trueup.settings.post_adjust import PostAdjustSettings
from trueup.stages.data.factor_errors import relative_factor_errors
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.showing import suppressed
from trueup.stages.data.surveys import forced_years
from trueup.stages.data.view import ReleaseData

ALPHA = 0.2
"""The compromise of Stuckey, Zhang and McLaren (2004, 5.1)."""
SHORT = 20.0
"""How much less sure the adjustment of a series is, if it is too short for a seasonal of its own.
It takes up a gap before its neighbours do."""


@dataclass(frozen=True)
class AdjustedTable:
    """Adjusted series before post-adjustment. `guesses` says where a volatility is a fallback.

    The published parts of the `bounded` breakdowns never exceeded their total before adjustment.
    """

    layout: Layout
    values: Matrix
    trend: Matrix
    published: Mask
    indirect: Mask
    system: AdditivitySystem
    volatility: Vector
    guesses: list[Remark]
    bounded: Mask
    factor_errors: Matrix

    @classmethod
    def of(cls, data: ReleaseData) -> "AdjustedTable":
        """Read `adjusted`, which needs only its keys and `value`, and any `reconciled`.

        What is withheld is left out.
        """
        table = data["adjusted"]
        layout = Layout.of(table, data.hierarchy)
        panel = layout.panel
        values, trend, *marks = panel.arrays(table, "value", "trend", "blank", "indirect", "forced")
        blank, indirect, forced = (mark == 1 for mark in marks)
        hidden = suppressed(data, panel)
        values[hidden] = trend[hidden] = np.nan
        published = np.isfinite(values) & ~blank
        years = forced_years(panel, forced & np.isfinite(values), data.settings.adjust.year_start)
        system = AdditivitySystem.of(layout.classification, values, ~published, indirect, years)
        (original,) = panel.arrays(data["reconciled"], "value")
        shown = np.where(published, values, np.nan)
        volatility, guesses = _volatility(panel, original, shown, trend)
        bounded = never_negative(layout.classification, np.where(published, original, np.nan))
        bounded &= np.isfinite(original).any()
        errors = relative_factor_errors(data["factors"], panel, values)
        errors = with_misfit(layout.classification, shown, errors)
        return cls(
            layout, values, trend, published, indirect, system, volatility, guesses, bounded, errors
        )

    def restore(self, chosen: PostAdjustSettings) -> Restored:
        """Make the adjusted series add up."""
        alpha = ALPHA if chosen.alpha is None else chosen.alpha
        signs = chosen.method in ("precision", "proportional")
        solve = partial(
            self._solved, method=chosen.method, movement=chosen.movement, alpha=alpha, signs=signs
        )
        return self._within_totals(self.system, self.values, self.indirect, solve)

    def with_trends_of(self, final: Matrix) -> "AdjustedTable":
        """Make each series' own trend that of its final figures."""
        frequency = self.layout.panel.frequency
        return replace(self, trend=following(self.trend, self.values, final, frequency))

    def restore_trend(self, chosen: PostAdjustSettings) -> Restored:
        """Make the trends add up. Under `parts`, only a total with a blank part keeps its own."""
        classification, indirect = self.layout.classification, self.indirect.copy()
        if chosen.trend == "parts":
            shown = classification.upwards(self.published, every_part=True)
            indirect |= classification.complete(shown)
        system = AdditivitySystem.of(classification, self.trend, ~self.published, indirect)
        solve = partial(self._solved, method="proportional", movement=0.0, alpha=0.0, signs=True)
        return self._within_totals(system, self.trend, indirect, solve)

    def measures(self, restored: Restored) -> Vector:
        """Measure the changes to the published figures that were adjusted directly."""
        before = np.where(self.published & ~self.indirect, self.values, np.nan)
        return measures(before, restored.values, self.volatility)

    def _within_totals(
        self,
        system: AdditivitySystem,
        values: Matrix,
        indirect: Mask,
        solve: Callable[[AdditivitySystem], Restored],
    ) -> Restored:
        """Leave nothing for the unpublished parts wherever the others would exceed their total."""
        classification, restored = self.layout.classification, solve(system)
        summed = classification.is_total & ~self.layout.supplied
        shown = self.published | (summed[:, None] & np.isfinite(restored.values))
        scales, zeros = restored.scales, np.zeros(values.shape, dtype=bool)
        while True:
            left = rests(classification, np.where(shown, restored.values, np.nan))
            exceeded = self.bounded[:, None] & (
                left < -1e-10 * restored.values[classification.totals]
            )
            new = (abs(classification.matrix).T @ exceeded > 0) & ~shown & ~zeros
            if not new.any():
                return replace(restored, scales=scales)
            zeros |= new
            blank = ~(self.published | zeros)
            pinned = AdditivitySystem.of(
                classification, np.where(zeros, 0.0, values), blank, indirect & ~zeros, system.kept
            )
            try:
                restored = solve(replace(pinned, tops=system.tops))
            except InputError:  # Forced years can leave no choice.
                return replace(restored, scales=scales)

    def _solved(
        self, system: AdditivitySystem, method: str, movement: float, alpha: float, *, signs: bool
    ) -> Restored:
        counts = np.isfinite(self.values).sum(axis=1)
        short = counts < SEASONAL_YEARS * self.layout.panel.frequency
        restored = system.restore(
            method,
            self.volatility,
            movement=movement,
            alpha=alpha,
            signs=signs,
            looseness=np.where(short & ~short.all(), SHORT, 1.0),
            factor_errors=self.factor_errors,
        )
        if restored.stuck.any():
            rows = np.flatnonzero(restored.stuck.any(axis=1))
            row = rows[self.layout.classification.is_total[rows].argmax()]
            raise InputError(
                f"post_adjust: {self.layout.panel.names[row]} and the series tied to it cannot be "
                f"made to add up in {self.layout.some(restored.stuck[row])}. Either their forced "
                "annual totals disagree, or only a far smaller series can close the gap. Turn "
                "adjust.force off for them, or adjust the total indirectly."
            )
        return restored


def _volatility(
    panel: Panel, original: Matrix, shown: Matrix, trend: Matrix
) -> tuple[Vector, list[Remark]]:
    """Return the product of the seasonal's and the irregular's volatility, and its fallbacks."""
    irregular, remarks = irregularity(shown, trend, panel.frequency), []
    seasonal = seasonal_drift(original, shown, panel.frequency)
    if np.isnan(original).all():
        seasonal = irregular
        message = (
            "Without the original series, each seasonal is taken to be as volatile as its "
            "irregular. Pass them as `original`."
        )
        remarks.append(Remark(None, None, "volatility_assumed", message))
    volatility = seasonal * irregular
    unknown = np.isnan(volatility)
    for row in np.flatnonzero(unknown & np.isfinite(shown).any(axis=1)).tolist():
        name = panel.names[row]
        message = f"{name} has too few figures to show its volatility, and is given the median."
        remarks.append(Remark(name, None, "volatility_assumed", message))
    typical = 1.0 if unknown.all() else np.median(volatility[~unknown])
    return np.where(unknown, typical, volatility), remarks

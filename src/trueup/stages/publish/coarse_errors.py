"""Standard errors of totals, rounded so that they do not give a withheld part away.

A total's variance less its published parts' is that of the withheld ones. A reader who knows their
coefficients of variation, as from the periods around, would then have a second equation in them.
"""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.stages.data.hierarchy import within
from trueup.stages.data.panel import Panel
from trueup.stages.data.showing import suppressed
from trueup.stages.data.view import ReleaseData


@dataclass(frozen=True)
class Coarseness:
    """The `steps` to which the logarithm of each cell's errors is rounded. Zero is no rounding."""

    steps: Matrix

    @classmethod
    def of(cls, data: ReleaseData, panel: Panel, se: Matrix) -> "Coarseness":
        """Let one step be what a secret's whole range of protection could do to the error.

        If withheld parts have a share s of the variance, and move by a share p of themselves, the
        error moves by up to p s of itself. s is rounded up to a power of two, to tell little of it.
        """
        withheld = suppressed(data, panel)
        surveyed = np.isfinite(panel.arrays(data["estimates"], "value")[0])
        variances = np.where(withheld & surveyed, np.nan_to_num(se) ** 2, 0.0)
        if not variances.any():
            return cls(variances)
        beneath = np.zeros_like(variances)
        for periods, regime in data.hierarchy.regimes:
            during = within(panel.ordinals, periods)
            for total in regime.upwards:
                row = panel.rows[total]
                for parts in regime.totals[total].values():
                    rows = [panel.rows[part] for part in parts if part in panel.rows]
                    weights = np.array([parts[panel.names[part]] for part in rows])
                    own = weights**2 @ np.maximum(variances[rows], beneath[rows])
                    beneath[row, during] = np.maximum(beneath[row], own)[during]
        telling = (beneath > 0) & (se > 0) & ~withheld
        shares = np.minimum(beneath[telling] / se[telling] ** 2, 1.0)
        steps = np.zeros_like(variances)
        steps[telling] = 2 * data.settings.disclosure.protection * 2 ** np.ceil(np.log2(shares))
        return cls(steps)

    @property
    def cells(self) -> Mask:
        """The cells whose errors are rounded."""
        return self.steps > 0

    def rounded(self, errors: Matrix, lag: int = 0) -> Matrix:
        """Round the errors of levels, or of the changes over `lag` periods."""
        steps = self.steps.copy()
        if lag:
            steps[:, lag:] = np.maximum(steps[:, lag:], self.steps[:, :-lag])
        coarse, rounded = (steps > 0) & (errors > 0), errors.copy()
        rounded[coarse] = np.exp(steps[coarse] * np.round(np.log(errors[coarse]) / steps[coarse]))
        return rounded

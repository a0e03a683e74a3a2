"""The standard errors of figures that are worked out from published ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.uncertainty.figures import Figures, resting_on, variances
from trueup.stages.data.panel import Panel
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.view import ReleaseData

Estimate = tuple[Matrix, Matrix]
"""Figures and their standard errors."""

SIDES = {"estimate": "reconciled", "seasonally_adjusted": "post_adjusted"}
"""The published columns that figures are derived from, each with the stage of its errors."""


@dataclass(frozen=True)
class Measurable:
    """A table's `values` over a panel, with their replicates.

    `steps` are those to which the logs of the standard errors of totals over secrets are rounded.
    A figure that sets such a total against other series can rest on the secrets alone, and so is
    rounded to the `widest` step.
    """

    panel: Panel
    values: Matrix
    errors: TableErrors
    steps: Matrix
    widest: float

    @classmethod
    def of(cls, data: ReleaseData, panel: Panel, values: Matrix, stage: str) -> "Measurable":
        """Give figures the errors that they have at a stage."""
        steps = np.nan_to_num(panel.arrays(data["guarded_totals"], "step")[0])
        return cls(
            panel, values, data.errors(stage), steps, 2 * data.settings.disclosure.protection
        )

    def measure(
        self, figures: Figures, rows: Sequence[int], *, between_series: bool
    ) -> dict[str, Estimate]:
        """Return some figures of the series in `rows`, with their standard errors.

        A figure has none if any that it rests on has none.
        """
        values, steps = self.values[rows], self.steps[rows]
        error_rows = [self.errors.panel.rows[self.panel.names[row]] for row in rows]
        known, centres = self.errors.survey.known[error_rows], figures(values[None])
        squares = {name: np.zeros(centre.shape[1:]) for name, centre in centres.items()}
        for part in self.errors.parts if known.any() else ():
            for name, variance in variances(figures, values, part.in_batches(error_rows)).items():
                squares[name] += variance
        lacking = resting_on(figures, values, ~known)
        coarse = {name: np.zeros(square.shape) for name, square in squares.items()}
        for step in np.unique(steps[steps > 0]).tolist():
            for name, resting in resting_on(figures, values, steps == step).items():
                coarse[name][resting] = self.widest if between_series else step
        return {
            name: (
                centres[name][0],
                rounded_errors(np.where(lacking[name], np.nan, np.sqrt(square)), coarse[name]),
            )
            for name, square in squares.items()
        }


def rounded_errors(errors: Matrix, steps: Matrix) -> Matrix:
    """Round the logarithms of some standard errors, wherever they have a step."""
    rounded, coarse = errors.copy(), (steps > 0) & (errors > 0)
    rounded[coarse] = np.exp(steps[coarse] * np.round(np.log(errors[coarse]) / steps[coarse]))
    return rounded

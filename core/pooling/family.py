"""Cells whose logs are their own component, plus those of the groups they are in, plus error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from trueup.core.arma import Arma
from trueup.core.arrays import Indices, Matrix, Vector


@dataclass(frozen=True)
class Cell:
    """A series' logs, NaN where it has none, and the numbers of the `groups` that it is in.

    The coefficients of the columns of `regressors` are as free as its level and slope.
    """

    logs: Vector
    cv: Vector
    error: Arma
    regressors: Matrix
    groups: tuple[int, ...]
    elsewhere: float = 0.0

    @cached_property
    def centre(self) -> float:
        """The mean of the logs. Periods that have none take that of those `elsewhere`."""
        return float(np.nanmean(self.logs)) if np.isfinite(self.logs).any() else self.elsewhere

    @cached_property
    def centred(self) -> Vector:
        """The logs less their centre, or else zero."""
        return np.where(np.isnan(self.logs), 0.0, self.logs - self.centre)

    def during(self, span: slice) -> "Cell":
        """Keep some of the periods."""
        return replace(
            self,
            logs=self.logs[span],
            cv=self.cv[span],
            regressors=self.regressors[span],
            elsewhere=self.centre,
        )

    def sampling_covariance(self) -> Matrix:
        """Return the covariance of the sampling errors."""
        covariance = np.outer(self.cv, self.cv)
        return np.multiply(covariance, self.error.correlations(len(self.cv)), out=covariance)

    @cached_property
    def free(self) -> Matrix:
        """The root of a prior for what is free, wide enough to say nothing in logs."""
        columns = self.regressors - self.regressors.mean(axis=0)
        sizes = np.abs(columns).max(axis=0)
        t = np.linspace(-1, 1, len(self.logs))
        free = np.column_stack([np.ones(len(t)), t, columns[:, sizes > 0] / sizes[sizes > 0]])
        return np.asarray(2 * free)


@dataclass(frozen=True)
class Family:
    """Cells over the same periods. A tier is the groups that pool their variances.

    The components are numbered with the groups' first, and then the cells' own.
    """

    cells: Sequence[Cell]
    group_tiers: Indices
    origin: int
    frequency: int

    @property
    def length(self) -> int:
        """The number of periods."""
        return len(self.cells[0].logs)

    @property
    def tiers(self) -> Indices:
        """Each component's tier. The cells' own components make the last."""
        last = self.group_tiers.max() + 1
        return np.append(self.group_tiers, np.full(len(self.cells), last))

    def during(self, span: slice) -> "Family":
        """Keep some of the periods."""
        cells = [cell.during(span) for cell in self.cells]
        return replace(self, cells=cells, origin=self.origin + span.start)


@dataclass(frozen=True)
class Variances:
    """For each component, `usual[kind]` for `VARIANCES` and `shocks[kind, period]` for `SHOCKS`.

    Errors are worked out as if the usual ones were larger by the factors in `caution`, which allow
    for their having been estimated.
    """

    usual: Matrix
    shocks: Matrix
    caution: Matrix | float = 1.0

    @property
    def cautious(self) -> "Variances":
        """The variances at which errors are worked out."""
        return Variances(self.usual * self.caution, self.shocks)

    def during(self, span: slice) -> "Variances":
        """Keep some of the periods."""
        return Variances(self.usual, self.shocks[..., span], self.caution)

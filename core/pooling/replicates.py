"""Replicates of a family's errors: simulate its components and its survey, and estimate them.

With u a cell's sampling error, x its own component, P its precision and R its response to an error
in the groups' components f,

    error of f    = (F⁻¹ + Σ aa' ⊗ P)⁻¹ (Σ a ⊗ P (x + u) - F⁻¹ f)
    error of cell = u - R (x + u) + R a' (error of f)

and a blank period has -x in place of u, and R - I in place of R in the second term. x and f are
simulated at the cautious variances, and estimated at those that gave the figures.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.block_cholesky import BlockCholesky
from trueup.core.constraints.threads import each
from trueup.core.pooling.family import Family, Variances
from trueup.core.pooling.precisions import Precisions
from trueup.core.stretches import Stretch
from trueup.core.uncertainty.replicates import Replicates
from trueup.core.uncertainty.roots import continued

CELLS_AT_ONCE = 32

ComponentDraws = Callable[[int, str, Indices], Matrix]
"""Gives the unit draws of a component's `signal`, or of a cell's `sampling`, for some ordinals."""


def pooled_errors(
    family: Family,
    variances: Variances,
    stretches: Sequence[Stretch],
    draws: ComponentDraws,
    count: int,
) -> Replicates:
    """Return the errors of the cells' logs, as they are estimated in these stretches."""
    errors = Replicates(len(family.cells), family.length, count)
    simulation = _Simulation(draws)
    for at, stretch in enumerate(stretches):
        later = stretches[at + 1 :]
        simulation.overlap = stretch.span.stop - later[0].span.start if later else 0
        part, assumed = family.during(stretch.span), variances.during(stretch.span)
        cautious = Precisions(part, assumed.cautious)
        _estimate(Precisions(part, assumed), cautious, simulation, stretch, errors)
    return errors


@dataclass
class _Simulation:
    """Paths that go on from one stretch into the next, which shares `overlap` periods with it."""

    draws: ComponentDraws
    overlap: int = 0
    _ends: dict[tuple[int, str], Matrix] = field(default_factory=dict)

    def path(self, component: int, source: str, lower: Matrix, origin: int) -> Matrix:
        draws = self.draws(component, source, origin + np.arange(len(lower)))
        earlier = self._ends.pop((component, source), None)
        if source == "signal":
            # A signal that is lost is an error of the opposite sign. Its level plays no part.
            draws, earlier = -draws, None if earlier is None else earlier - earlier.mean(axis=0)
        path = continued(lower, draws, earlier)
        if self.overlap:
            self._ends[component, source] = path[-self.overlap :].copy()
        return path


def _cholesky(covariance: Matrix) -> Matrix:
    return np.asarray(np.linalg.cholesky(covariance), dtype=float)


def _estimate(
    precisions: Precisions,
    cautious: Precisions,
    simulation: _Simulation,
    stretch: Stretch,
    errors: Replicates,
) -> None:
    family, groups = precisions.family, len(precisions.family.group_tiers)

    def group_score(group: int) -> Matrix:
        lower = _cholesky(cautious.group_covariance(group))
        component = simulation.path(group, "signal", lower, family.origin)
        return np.asarray(-precisions.of(range(group, group + 1))[0] @ component)

    def cell_score(number: int) -> Matrix:
        """Store the errors that the cell would have were f known."""
        cell, own_covariance = family.cells[number], cautious.own_covariance(number)
        component, lower = groups + number, cell.error.root(family.length)
        signal = simulation.path(component, "signal", _cholesky(own_covariance), family.origin)
        sampling = cell.cv[:, None] * simulation.path(component, "sampling", lower, family.origin)
        score = precisions.of_cell(number) @ (signal + sampling)
        alone = sampling - cell.sampling_covariance() @ score
        if (blank := np.isnan(cell.logs)).any():
            alone[blank] = precisions.own_covariance(number)[blank] @ score - signal[blank]
        whole = errors[number]
        whole[stretch.kept] = alone[stretch.inner]
        errors[number] = whole
        return np.asarray(score)

    factor = BlockCholesky(precisions.assembled()[0])
    scores, cells = each(group_score, range(groups)), range(len(family.cells))
    for first in cells[::CELLS_AT_ONCE]:  # They are added in order, whichever thread made them.
        for number, score in each(cell_score, cells[first : first + CELLS_AT_ONCE]).items():
            for group in family.cells[number].groups:
                scores[group] += score
    shared = factor.solve(scores)
    del factor, scores

    def add_shared(number: int) -> None:
        shared_errors = sum(shared[group] for group in family.cells[number].groups)
        whole = errors[number]
        whole[stretch.kept] += precisions.shared_response(number)[stretch.inner] @ shared_errors
        errors[number] = whole

    each(add_shared, cells)

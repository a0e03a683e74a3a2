"""A series and its covariates, as one structural model (Harvey and Chung 2000).

The members are the covariates in order, and then the series. Each has a component of its own, with
the six parts of `pooling.components`. A member also takes up the level, the slope and the irregular
of each member before it, through a link for each:

    member[i] = Σ over parts k of (own[i, k] + Σ over j < i of link[i, j, k] own[j, k])

Seasonals and calendar effects have no links. The survey measures the last member with sampling
error, and a covariate is read exactly, but perhaps only as a mean over several periods.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from propcache import cached_property
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.constraints.triangles import inverses
from trueup.core.pooling.components import VARIANCES, unit_covariances
from trueup.core.pooling.family import Cell

LINKS = ("level", "slope", "irregular")
LINKED_PARTS = [VARIANCES.index(part) for part in LINKS]


@dataclass(frozen=True)
class Covariate:
    """Values on the model's scale. Each is the mean of `width` periods from an ordinal in `firsts`.

    The covariate moves `lead` periods before the series does.
    """

    values: Vector
    firsts: Indices
    width: int = 1
    lead: int = 0

    @property
    def stop(self) -> int:
        """The ordinal after the last period of the series that it informs."""
        return int(self.firsts.max()) + self.width + self.lead

    def within(self, origin: int, length: int) -> tuple[Vector, Indices]:
        """Return the values that inform only these periods, each with a row of the periods."""
        firsts = self.firsts + self.lead - origin
        inside = (firsts >= 0) & (firsts + self.width <= length)
        return self.values[inside], firsts[inside, None] + np.arange(self.width)


def link_pairs(members: int) -> list[tuple[int, int]]:
    """List each member with each source before it, in the order in which links are packed."""
    return [(member, source) for member in range(members) for source in range(member)]


class Parameters(NamedTuple):
    """`variances[member, part]` for `VARIANCES`, and `links[member, earlier, part]` for `LINKS`."""

    variances: Matrix
    links: Matrix

    @classmethod
    def unpacked(cls, vector: Vector, members: int) -> "Parameters":
        """Undo `packed`."""
        logs, listed = np.split(vector, [members * len(VARIANCES)])
        links = np.zeros((members, members, len(LINKS)))
        links[np.tril_indices(members, -1)] = listed.reshape(-1, len(LINKS))
        return cls(np.exp(logs).reshape(members, -1), links)

    def packed(self) -> Vector:
        """Return the logs of the variances, and then the links, with the series' own last."""
        listed = self.links[np.tril_indices(len(self.links), -1)]
        return np.append(np.log(self.variances), listed)

    def loadings(self) -> Matrix:
        """Return in `[part, member, source]` how far a member takes up a source's own part."""
        loadings = np.tile(np.eye(len(self.links)), (len(VARIANCES), 1, 1))
        loadings[LINKED_PARTS] += self.links.transpose(2, 0, 1)
        return loadings


class Shock(NamedTuple):
    """Extra variance in a member's own component, at an ordinal. `kind` is its place in `SHOCKS`.

    If it is `passed_on`, the later members take it up by the links of their levels. `chance` is
    the probability that there was such a shock.
    """

    member: int
    passed_on: bool
    kind: int
    ordinal: int
    variance: float
    chance: float


@dataclass(frozen=True)
class Related:
    """The `survey` of one series from the ordinal `origin`, and its covariates."""

    survey: Cell
    covariates: Sequence[Covariate]
    origin: int
    frequency: int

    @property
    def length(self) -> int:
        """The number of periods."""
        return len(self.survey.logs)

    @property
    def members(self) -> int:
        """The number of covariates, and one for the series."""
        return len(self.covariates) + 1

    def latest(self, periods: int) -> "Related":
        """Keep only the latest periods."""
        span = slice(max(self.length - periods, 0), None)
        return replace(self, survey=self.survey.during(span), origin=self.origin + span.start)

    def with_leads(self, leads: Sequence[int]) -> "Related":
        """Shift the covariates against the series."""
        shifted = [
            replace(covariate, lead=lead)
            for covariate, lead in zip(self.covariates, leads, strict=True)
        ]
        return replace(self, covariates=shifted)

    @cached_property
    def _readings(self) -> list[tuple[Vector, Indices]]:
        observed = np.flatnonzero(np.isfinite(self.survey.logs))
        readings = [covariate.within(self.origin, self.length) for covariate in self.covariates]
        centred = [(values - values.sum() / max(len(values), 1), at) for values, at in readings]
        return [*centred, (self.survey.centred[observed], observed[:, None])]

    @cached_property
    def data(self) -> Vector:
        """Every value that was read, less its member's mean, member by member."""
        return np.concatenate([values for values, _ in self._readings])

    @cached_property
    def readers(self) -> Indices:
        """The member that each of `data` belongs to."""
        return np.repeat(np.arange(self.members), [len(values) for values, _ in self._readings])

    @cached_property
    def design(self) -> csr_array:
        """What turns the members' paths, laid end to end, into `data`."""
        periods = [at + member * self.length for member, (_, at) in enumerate(self._readings)]
        widths = np.concatenate([np.full(len(at), at.shape[1]) for at in periods])
        columns = np.concatenate([at.ravel() for at in periods])
        return csr_array(
            (np.repeat(1 / widths, widths), columns, np.append(0, widths.cumsum())),
            shape=(len(widths), self.members * self.length),
        )

    @cached_property
    def fitting_paths(self) -> Vector:
        """Paths that give `data`. Any will do for a precision, which sees only what was read."""
        return np.asarray(self.design.T @ (self.data / self.design.power(2).sum(axis=1)))

    def units(self, member: int) -> Matrix:
        """Return the unit covariance of a member's parts. Its calendar goes by its own dates."""
        lead = self.covariates[member].lead if member < len(self.covariates) else 0
        return unit_covariances(self.origin - lead, self.length, self.frequency)

    def covariance(self, parameters: Parameters) -> Matrix:
        """Return the covariance of the members' paths, without shocks or sampling error."""
        loadings, length = parameters.loadings(), self.length
        line = np.linspace(-1, 1, length)
        blocks = np.empty((self.members, length, self.members, length))
        for one in range(self.members):
            units = self.units(one).reshape(len(VARIANCES), -1)
            for other in range(one + 1):
                sizes = (loadings[:, one] * loadings[:, other] * parameters.variances.T).sum(axis=1)
                blocks[one, :, other] = blocks[other, :, one] = (sizes @ units).reshape(length, -1)
            is_survey = one == self.members - 1
            free = self.survey.free if is_survey else 2 * np.column_stack([np.ones(length), line])
            blocks[one, :, one] += free @ free.T
        return blocks.reshape(self.members * length, -1)

    def shock_paths(self, shocks: Sequence[Shock], parameters: Parameters) -> Matrix:
        """Return a column for each shock: the members' paths if it is one standard deviation."""
        columns = np.zeros((self.members, self.length, len(shocks)))
        level_loadings = parameters.loadings()[VARIANCES.index("level")]
        for number, shock in enumerate(shocks):
            first = shock.ordinal - self.origin
            periods = slice(first, None if shock.kind else first + 1)
            if first >= 0:
                members = (level_loadings if shock.passed_on else np.eye(self.members)).T
                columns[:, periods, number] = (
                    np.sqrt(shock.variance) * members[shock.member, :, None]
                )
        return columns.reshape(self.members * self.length, -1)

    def precision(self, covariance: Matrix) -> Matrix:
        """Return the inverse covariance of `data`, given that of the members' paths."""
        measured = covariance.copy()
        measured[-self.length :, -self.length :] += self.survey.sampling_covariance()
        of_data = np.ascontiguousarray(self.design @ (self.design @ measured).T)
        return np.asarray(inverses(of_data[None])[0])

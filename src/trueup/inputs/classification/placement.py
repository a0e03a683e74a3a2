"""Give each series its cell in a classification, and each total its name."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from trueup.errors import InputError
from trueup.inputs.classification import prefixes
from trueup.inputs.classification.hierarchy import Cell, Path, ancestry
from trueup.inputs.kinds.aggregates import MOST_LEVELS
from trueup.inputs.source import located
from trueup.settings.classification import ClassificationSettings

_MARGINS = ("total", "all", "_t")
_MOST_TOTALS_ABOVE = 1000


@dataclass(frozen=True)
class Member:
    """A series, with its label in each column and the row that first gives them."""

    series: str
    labels: Mapping[str, str]
    file: str
    row: int

    def error(self, message: str) -> InputError:
        """Return an error located at the series' row."""
        return located(self.file, self.row, message)


class Placement:
    """The cells of some series.

    `named_by` lists the columns that `joiner` joins into a series' name. If the classification has
    others, they describe series that have names of their own, and such series lie within a cell.
    """

    def __init__(
        self,
        members: Sequence[Member],
        settings: ClassificationSettings,
        named_by: Sequence[str],
        joiner: str,
    ) -> None:
        self._settings, self._named_by, self._joiner = settings, named_by, joiner
        self._shared = members[0].labels
        self._labels = {
            column: {member.labels[column] for member in members}
            for levels in settings.dimensions
            for column in levels
        }
        self._joined = set(self._labels) <= set(named_by)
        # Alone under a code, or in a crossing, a series is that cell. Otherwise it is a part.
        self._stands_for_cell = len(settings.dimensions) > 1 or bool(settings.coded)
        self._margins = {
            column: min(
                (label for label in labels if self._is_margin(column, label)),
                default=self._stated_margin(column) or "total",
            )
            for column, labels in self._labels.items()
        }
        self._descents = self._descend(members[0])
        self.given: dict[Cell, Member] = {}
        self.within: dict[Cell, list[Member]] = defaultdict(list)
        self.outside: list[str] = []
        for member in members:
            self._place(member)
        if self._stands_for_cell:
            for cell, inside in list(self.within.items()):
                if len(inside) == 1 and cell not in self.given:
                    self.given[cell] = self.within.pop(cell)[0]
        cells = [*self.given, *self.within]
        paths = {(at, it) for cell in cells for at, path in enumerate(cell) for it in _up(path)}
        self._uses = Counter((at, path[-1]) for at, path in paths)

    def name(self, cell: Cell) -> str:
        """Return the name of the series that is this cell, or else make one from its labels."""
        if cell in self.given:
            return self.given[cell].series
        labels = dict(self._shared)
        shortest: list[str] = []
        for at, (levels, path) in enumerate(zip(self._settings.dimensions, cell, strict=True)):
            coded = levels == (self._settings.coded,)
            steps = path[-1:] if coded else path
            labels |= {column: self._margins[column] for column in levels}
            labels |= dict(zip(levels, steps, strict=False))
            # A label such as "other" may stand under several totals.
            steps = steps if path and self._uses[at, path[-1]] > 1 else steps[-1:]
            shortest += steps or [self._margins[levels[0]]]
        pieces = [labels[column] for column in self._named_by] if self._joined else shortest
        return self._joiner.join(filter(None, pieces))

    def _stated_margin(self, column: str) -> str | None:
        total = self._settings.total
        return total.get(column) if isinstance(total, dict) else total

    def _is_margin(self, column: str, label: str) -> bool:
        stated = self._stated_margin(column)
        return label.casefold() in ((stated.casefold(),) if stated else _MARGINS)

    def _descend(self, first: Member) -> dict[str, Path]:
        if (column := self._settings.coded) is None:
            return {}
        codes = set(filter(prefixes.is_code, self._labels[column]))
        try:
            return prefixes.paths(codes, self._settings.lengths)
        except ValueError as error:
            raise InputError(
                f"{first.file}: {error}, so their codes do not nest. List the totals and parts in "
                "an aggregates file instead."
            ) from None

    def _path(self, member: Member, levels: tuple[str, ...]) -> Path | None:
        labels = [(column, member.labels[column]) for column in levels if member.labels[column]]
        while labels and self._is_margin(*labels[-1]):
            labels.pop()
        if levels == (self._settings.coded,) and labels:
            return self._descents.get(labels[0][1])
        for column, label in labels:
            if self._is_margin(column, label) and len(self._labels[column] - {""}) > 1:
                raise member.error(
                    f"{column} is {label}, but {labels[-1][0]} is {labels[-1][1]}, so they are not "
                    "nested. To cross them, take them out of their inner list in "
                    "inputs.classification.columns."
                )
        steps = [label for _, label in labels]
        # A branch with fewer levels often repeats its label in the columns that are left.
        return tuple(
            label
            for at, label in enumerate(steps)
            if self._joined or not at or label != steps[at - 1]
        )

    def _place(self, member: Member) -> None:
        dimensions = self._settings.dimensions
        found = [self._path(member, levels) for levels in dimensions]
        cell = tuple(path for path in found if path is not None)
        labels = [(column, member.labels[column]) for column in self._labels]
        is_total = any(self._is_margin(*it) for it in [*labels, (labels[0][0], member.series)])
        if len(cell) < len(found) or not (self._joined or is_total or any(cell)):
            self.outside.append(member.series)
            return
        _require_shallow(cell, member)
        ends = [
            next((it for it in reversed(levels) if member.labels[it]), None)
            for levels in dimensions
        ]
        at_margin = any(end and self._is_margin(end, member.labels[end]) for end in ends)
        own = self._joiner.join(path[-1] for path in cell if path) == member.series
        if not (self._joined or at_margin or own or not any(cell)):
            if self._stands_for_cell:
                self.within[cell].append(member)
                return
            cell = ((*cell[0], member.series),)
        if (other := self.given.setdefault(cell, member)) is not member:
            raise member.error(
                f"{member.series} has the same place in the classification as {other.series} in "
                f"row {other.row}. Remove one, or add the column that tells them apart."
            )


def _up(path: Path) -> list[Path]:
    return [above for (above,) in ancestry((path,)) if above]


def _require_shallow(cell: Cell, member: Member) -> None:
    totals = 1
    for path in cell:
        totals *= len(path) + 1
    if sum(map(len, cell)) > MOST_LEVELS or totals > _MOST_TOTALS_ABOVE:
        raise member.error(
            f"{member.series} would lie {sum(map(len, cell))} levels deep, in {totals - 1:,} "
            f"totals. The limits are a depth of {MOST_LEVELS} and {_MOST_TOTALS_ABOVE:,} totals. "
            "Nest the columns that belong together, or name fewer."
        )

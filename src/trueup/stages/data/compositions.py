"""The parts of each composition, and the ratios between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix
from trueup.core.compositions.logratios import Ratios
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings.shares import CompositionSettings, SharesSettings
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.view import ReleaseData


def proportions(parts: list[str], settings: SharesSettings) -> tuple[list[str], Ratios]:
    """Name a composition's shares and then its rates, and say what each is a ratio of."""
    rates = {name: rate for name, rate in sorted(settings.rates.items()) if rate.of[0] in parts}
    numerators = [*((part,) for part in parts), *(rate.above for rate in rates.values())]
    denominators = [*(tuple(parts) for _ in parts), *(rate.of for rate in rates.values())]

    def weights(sums: Sequence[Sequence[str]]) -> Matrix:
        return np.array([np.isin(parts, terms) for terms in sums], dtype=float)

    return [*parts, *rates], Ratios(weights(numerators), weights(denominators))


@dataclass(frozen=True)
class Parts:
    """A composition's parts over the periods that they share."""

    name: str
    parts: list[str]
    settings: CompositionSettings
    panel: Panel
    tables: ReleaseData
    remarks: list[Remark] = field(default_factory=list)

    @cached_property
    def span(self) -> slice:
        """The panel's columns that every part covers."""
        rows = [self.panel.rows[part] for part in self.parts]
        span = slice(int(self.panel.starts[rows].max()), int(self.panel.stops[rows].min()))
        if span.start >= span.stop:
            raise InputError(
                f"The parts of {self.name} have no period in common. Check their rows."
            )
        return span

    @property
    def origin(self) -> int:
        """The first period's ordinal."""
        return self.panel.origin + int(self.span.start)

    def column(self, table: str, column: str) -> Matrix:
        """Return a column of a long table, by period and part."""
        of_parts = self.tables[table][self.tables[table]["series"].isin(self.parts)]
        rows = [self.panel.rows[part] for part in self.parts]
        return self.panel.arrays(of_parts, column)[0][rows, self.span].T

    @cached_property
    def levels(self) -> Matrix:
        """The survey's estimates."""
        return self.column("standard_errors", "value")

    @cached_property
    def surveys(self) -> list[Survey]:
        """Each part as the survey delivered it."""
        errors = self.column("standard_errors", "se")
        return [
            Survey(values, se, self.panel.frequency, self.origin)
            for values, se in zip(self.levels.T, errors.T, strict=True)
        ]

    def warn(self, flag: str, message: str, t: int | None = None, *, warns: bool = True) -> None:
        """Flag every part, since each one's figures depend on all."""
        period = None if t is None else self.period(t)
        self.remarks.extend(Remark(part, period, flag, message, warns) for part in self.parts)

    def period(self, t: int) -> str:
        """Name one of its periods."""
        return format_period(self.origin + t, self.panel.frequency)


def compositions_of(data: ReleaseData, panel: Panel) -> list[Parts]:
    """Return each composition, with its parts in order of name."""
    return [
        Parts(
            str(name), sorted(parts), data.settings.shares.for_composition(str(name)), panel, data
        )
        for name, parts in data["compositions"].groupby("composition")["part"]
    ]


def has_known_whole(data: ReleaseData, composition: str) -> bool:
    """Only then does a composition's model give its parts' levels standard errors of its own."""
    signals = data["joint_models"]
    return bool(signals.loc[signals["model"] == f"composition {composition}", "se"].count())

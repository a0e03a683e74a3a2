"""One composition's log-ratios, and the autocovariances of their sampling errors."""

from dataclasses import dataclass, field

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.compositions.logratios import Ratios, contrasts, log_ratios, part_variances
from trueup.core.lazy import lazy
from trueup.core.models.survey import Survey
from trueup.core.rotation.pseudo_errors import pseudo_errors
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings.shares import CompositionSettings, SharesSettings
from trueup.stages.design import mean_covariances
from trueup.stages.groups import group_arrays
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.remarks import Remark
from trueup.stages.stage import Tables

LAGS = 15
FEWEST_FOR_PSEUDO_ERRORS = 12


def parts_by_composition(tables: Tables) -> dict[str, list[str]]:
    """Return each composition's parts, sorted."""
    if "compositions" not in tables:
        return {}
    grouped = tables["compositions"].groupby("composition")["part"]
    return {str(name): sorted(parts) for name, parts in grouped}


def proportions(parts: list[str], settings: SharesSettings) -> tuple[list[str], Ratios]:
    """Name a composition's shares and then its rates, and say what each is a ratio of."""
    rates = {name: it for name, it in sorted(settings.rates.items()) if it.of[0] in parts}
    above = [*((part,) for part in parts), *(rate.above for rate in rates.values())]
    below = [*(tuple(parts) for _ in parts), *(rate.of for rate in rates.values())]
    sides = (np.array([np.isin(parts, row) for row in it], dtype=float) for it in (above, below))
    return [*parts, *rates], Ratios(*sides)


@dataclass(frozen=True)
class Design:
    """Log-ratios with their errors' autocovariances, if they have errors.

    `scale` is each period's error against the average, and `length` the number of independent
    periods that the autocovariances are worth. `gap` is the groups' mean log-ratio less that
    of their total.
    """

    values: Matrix
    source: str
    autocovariances: Matrix | None
    scale: Vector
    length: float = np.nan
    gap: Vector | None = None


@dataclass(frozen=True)
class Parts:
    """A composition's parts over the periods that they share."""

    name: str
    parts: list[str]
    settings: CompositionSettings
    panel: Panel
    tables: Tables
    remarks: list[Remark] = field(default_factory=list)

    @lazy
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
        own = self.tables[table][self.tables[table]["series"].isin(self.parts)]
        rows = [self.panel.rows[part] for part in self.parts]
        return self.panel.arrays(own, column)[0][rows, self.span].T

    @lazy
    def levels(self) -> Matrix:
        """The survey's estimates."""
        return self.column("standard_errors", "value")

    @lazy
    def surveys(self) -> list[Survey]:
        """Each part as the survey delivered it."""
        errors = self.column("standard_errors", "se")
        return [
            Survey(values, se, self.panel.frequency, self.origin)
            for values, se in zip(self.levels.T, errors.T, strict=True)
        ]

    def warn(self, flag: str, message: str, t: int | None = None, *, warns: bool = True) -> None:
        """Flag every part, since each one's figures depend on all."""
        period = None if t is None else self._period(t)
        self.remarks.extend(Remark(part, period, flag, message, warns) for part in self.parts)

    def design(self) -> Design:
        """Go by the rotation groups, else by design covariances, else by the standard errors."""
        positive = self._without_zeros(self.levels[:, None])[:, 0]
        plain = Design(log_ratios(positive), "none", None, np.ones(len(positive)))
        found = self._from_groups(plain)
        if self.settings.error == "none" or not all(it.sampled for it in self.surveys):
            return Design((found or plain).values, "none", None, plain.scale)
        return (
            found or self._from_covariances(plain, positive) or self._from_errors(plain, positive)
        )

    def _from_groups(self, plain: Design) -> Design | None:
        table, by_groups = self.tables.get("rotation_groups"), self.settings.observation == "groups"
        if table is None or not set(self.parts) <= set(table["series"].unique()):
            if by_groups:
                raise InputError(
                    f"shares.observation is 'groups', but a part of {self.name} has no rotation "
                    "groups. Give them, or remove the setting."
                )
            return None
        groups, waves = group_arrays(table, self.parts, self.origin, len(plain.values))
        groups = np.where(np.isfinite(groups).all(axis=2, keepdims=True), groups, np.nan)
        present = np.isfinite(groups[:, :, 0]).sum(axis=1)
        if (present > 1).sum() < FEWEST_FOR_PSEUDO_ERRORS:
            message = f"{self.name} has too few periods of rotation groups to model its errors by."
            self.warn("few_groups", message)
            return None
        if by_groups:
            ratios = log_ratios(self._without_zeros(groups))
        else:
            # To first order these are the logs, and a zero in one group needs no rule.
            means = _mean(groups)[:, None]
            ratios = groups / np.where(means > 0, means, np.nan) @ contrasts(len(self.parts)).T
        found = pseudo_errors(ratios, waves)
        scale = np.sqrt(found.present.max() / np.where(found.present, found.present, np.inf))
        gaps = _mean(log_ratios(np.where(groups > 0, groups, np.nan))) - plain.values
        return Design(
            _mean(found.corrected) if by_groups else plain.values,
            "rotation groups",
            found.autocovariances(LAGS),
            np.where(scale > 0, scale, 1.0),
            found.effective_length,
            _mean(gaps[None])[0],
        )

    def _from_covariances(self, plain: Design, levels: Matrix) -> Design | None:
        found = mean_covariances(self.tables, self.parts, self.origin, len(levels), levels)
        if found is None:
            return None
        logs = np.zeros((LAGS + 1, *found.shape[1:]))
        logs[: len(found)] = found[: LAGS + 1]
        return Design(plain.values, "design covariances", _of_ratios(logs), plain.scale)

    def _from_errors(self, plain: Design, levels: Matrix) -> Design:
        errors = np.column_stack([survey.smoothed_errors for survey in self.surveys])
        variances = part_variances(levels, errors)
        usual = _mean(variances[None])[0]
        stored = StoredModels(self.tables)
        lagged = np.column_stack([stored.error(it).autocorrelations(LAGS + 1) for it in self.parts])
        logs = (usual * lagged)[:, :, None] * np.eye(len(usual))
        scale = np.nan_to_num(np.sqrt((variances / usual).mean(axis=1)), nan=1.0)
        return Design(plain.values, "standard errors", _of_ratios(logs), scale)

    def _without_zeros(self, figures: Matrix) -> Matrix:
        """Apply the rule for zeros to figures by period, group and part."""
        rule = self.settings.zeros
        for t, _, at in np.argwhere(figures < 0 if rule != "refuse" else figures <= 0)[:1].tolist():
            raise InputError(
                f"{self.parts[at]} has a figure of zero or less in {self._period(t)}, so the "
                f"shares of {self.name} have no log-ratios. Correct it, merge the part with "
                "another, or for a zero set shares.zeros to 'half' or 'missing'."
            )
        done = "replaced by half of the part's smallest figure" if rule == "half" else "left out"
        for t in np.flatnonzero((figures == 0).any(axis=(1, 2))).tolist():
            self.warn("zero_share", f"A zero in {self.name} in {self._period(t)} was {done}.", t)
        smallest = np.where(figures > 0, figures, np.inf).min(axis=(0, 1))
        standing = np.where(np.isfinite(smallest) & (rule == "half"), smallest / 2, np.nan)
        return np.where(figures == 0, standing, figures)

    def _period(self, t: int) -> str:
        return format_period(self.origin + t, self.panel.frequency)


def _of_ratios(logs: Matrix) -> Matrix:
    matrix = contrasts(logs.shape[1])
    return np.asarray(matrix @ logs @ matrix.T)


def _mean(values: Matrix) -> Matrix:
    """Average over the second axis whatever is not NaN."""
    count = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count, count, np.nan))

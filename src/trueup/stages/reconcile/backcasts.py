"""Give new series a history from those that they came from, ready to be reconciled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.backcasting import carried_shares, extended
from trueup.core.covariance import dense
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.priors import widened
from trueup.errors import InputError
from trueup.periods import format_span
from trueup.settings.backcast import BackcastSettings
from trueup.settings.section import suggestion
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import joined
from trueup.stages.data.tables import KEYS
from trueup.stages.data.view import ReleaseData

WHOLE = 0.05
"""Parts whose shares come this near to one are all there is of their source."""


class History(NamedTuple):
    """The panel's columns that were back-cast, and where their errors come from.

    On their `scale` they share the relative error of the series' first year, whose figures sum to
    `first_year`. The errors of the shares have `covariance`, and each of the `sources` that is
    not reconciled with the series hands its error down by those `shares`.
    """

    name: str
    past: slice
    scale: Vector
    first_year: float
    covariance: Matrix
    sources: tuple[str, ...]
    shares: Vector


@dataclass(frozen=True)
class Backcast:
    """The tables with the earlier periods, the longer priors, and the totals that were `split`."""

    data: ReleaseData
    priors: dict[str, Posterior] = field(default_factory=dict)
    split: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    histories: list[History] = field(default_factory=list)


def backcast(data: ReleaseData, priors: Mapping[str, Posterior]) -> Backcast:
    """Extend each series that is asked for. `priors` may be empty, for a classical method."""
    if not (
        data.settings.backcast.series
        or data.settings.backcast.source
        or data.settings.publish.fill_blanks
    ):
        return Backcast(data)
    table = _Table(data)
    result, families = Backcast(data), dict[tuple[str, ...], dict[str, float | None]]()
    for name, request in table.requests().items():
        families.setdefault(request.sources, {})[name] = request.share
    for sources, shares in families.items():
        result = table.split(result, sources, shares, priors)
    return result


class _Table:
    def __init__(self, data: ReleaseData) -> None:
        self.data, self.panel = data, Panel.of(data["benchmarked"])
        values = self.panel.arrays(data["benchmarked"], "value")[0]
        self.seen = np.isfinite(self.panel.arrays(data["standard_errors"], "value")[0])
        self.starts = dict(zip(self.panel.names, self.seen.argmax(axis=1).tolist(), strict=True))
        begun = np.maximum.accumulate(self.seen, axis=1) & (values > 0)
        self.values = dict(zip(self.panel.names, np.where(begun, values, np.nan), strict=True))

    def requests(self) -> dict[str, BackcastSettings]:
        """Return what the settings ask for. Blanks to be filled before a part begins ask too."""
        section, panel = self.data.settings.backcast, self.panel
        section.require_known_series(panel.names, "backcast")
        requested = {name: section.for_series(name) for name in section.series}
        if not requested and section.source:
            raise InputError("backcast: name each new series, as in [backcast.series.NAME].")
        for name, request in requested.items():
            if unknown := [
                source for source in request.sources or ["(none)"] if source not in panel.rows
            ]:
                hint = suggestion(unknown[0], panel.names)
                raise InputError(
                    f"backcast.series.{name}: its source {unknown[0]} has no estimates. {hint}"
                )
            if self._is_blank(name) or self._is_benchmarked(name):
                raise InputError(
                    f"backcast.series.{name}: it has blank rows or benchmarks before its first "
                    "figure. Remove them to have those periods back-cast and published."
                )
        for breakdown in (
            self.data.hierarchy.breakdowns if self.data.settings.publish.fill_blanks else ()
        ):
            for name in breakdown.parts.keys() & panel.rows.keys() - requested.keys():
                long = self.starts[name] - panel.starts[panel.rows[name]] >= panel.frequency
                shared = (
                    breakdown.total in panel.rows
                    and np.isfinite(self.values[breakdown.total] * self.values[name]).any()
                )
                if (
                    long
                    and shared
                    and self.starts[breakdown.total] < self.starts[name]
                    and not self._is_benchmarked(name)
                ):
                    requested[name] = BackcastSettings(source=breakdown.total)
        return dict(sorted(requested.items()))

    def _is_blank(self, name: str) -> bool:
        return bool(self.starts[name] > self.panel.starts[self.panel.rows[name]])

    def _is_benchmarked(self, name: str) -> bool:
        fit = self.data["benchmark_fit"]
        return bool(
            (
                fit.loc[fit["series"] == name, "first_period"]
                < self.panel.periods[self.starts[name]]
            ).any()
        )

    def split(
        self,
        result: Backcast,
        sources: tuple[str, ...],
        given: Mapping[str, float | None],
        priors: Mapping[str, Posterior],
    ) -> Backcast:
        """Add the histories of the series that come from the same sources."""
        panel, year = self.panel, self.panel.frequency
        old, new = (
            np.sum([self.values[member] for member in names], axis=0) for names in (sources, given)
        )
        complete = len(given) > 1 and len(sources) == 1
        if None not in given.values():
            complete &= abs(sum(share or 0 for share in given.values()) - 1) < WHOLE
        elif np.isfinite(new / old).any():
            complete &= bool(abs(np.nanmean(new / old) - 1) < WHOLE)
        # Once their source has ended, all its parts together stand for it.
        whole, first = np.where(np.isnan(old) & complete, new, old), int(np.isfinite(old).argmax())
        carried = {name: self._shares(name, share, old, whole) for name, share in given.items()}
        common = min(self.starts[part] for part in given) - first
        together = sum(shares[:common] for shares, _ in carried.values()) if complete else 1.0
        for name, (shares, errors) in carried.items():
            shares[:common] /= together
            past = slice(first, self.starts[name])
            values = shares * old[past]
            # Errors with seasonal patterns of their own could only cancel by being zero.
            scale = shares.mean() * old[past] if complete else values
            first_year = float(np.nansum(self.values[name][past.stop :][:year]))
            covariance, above = errors * np.outer(scale, scale), () if complete else sources
            history = History(name, past, scale, first_year, covariance.copy(), above, shares)
            result.histories.append(history)
            if name in priors:
                for source in above:
                    at = np.arange(first, past.stop) - panel.starts[panel.rows[source]]
                    covariance += dense(priors[source].error_covariance())[
                        np.ix_(at, at)
                    ] * np.outer(shares, shares)
                surveyed = _from(priors[name], past.stop - int(panel.starts[panel.rows[name]]))
                result.priors[name] = _blank_before(
                    extended(surveyed, values, scale, covariance, year), priors[name]
                )
            shown = np.all([self.seen[panel.rows[source], past] for source in sources], axis=0)
            data = self._with_rows(
                result.data, name, first, values, shown & (not self._is_blank(name))
            )
            span = format_span(panel.origin + first, panel.origin + past.stop - 1, year)
            how = "the share that was given" if given[name] else "its later shares"
            message = f"In {span}, {name} is back-cast from {' and '.join(sources)}, by {how}."
            result = replace(
                result,
                data=data,
                remarks=[*result.remarks, Remark(name, span, "backcast", message)],
            )
        if not complete:
            return result
        data = self._with_sum(result.data, sources[0], list(given))
        return replace(result, data=data, split=[*result.split, sources[0]])

    def _shares(
        self, name: str, share: float | None, old: Vector, whole: Vector
    ) -> tuple[Vector, Matrix]:
        first, start, figures = int(np.isfinite(old).argmax()), self.starts[name], self.values[name]
        if not (first < start and np.isfinite(old[first:start]).all()):
            raise InputError(
                f"backcast.series.{name}: its source lacks positive figures for the periods "
                f"before {self.panel.periods[start]}. Name one that has them all."
            )
        if share is None and not np.isfinite(figures / whole).any():
            raise InputError(
                f"backcast.series.{name}: it has no period in common with its source. Give its "
                "share."
            )
        return carried_shares(
            figures[first:], whole[first:], start - first, self.panel.frequency, share
        )

    def _with_rows(
        self, data: ReleaseData, name: str, first: int, values: Vector, shown: Mask
    ) -> ReleaseData:
        keys = pd.DataFrame({"series": name, "period": self.panel.periods[first:][: len(values)]})
        rows = {
            "standard_errors": keys.assign(value=np.nan, se=np.nan, imputed=False),
            "benchmarked": keys.assign(value=values, disaggregated=shown),
        }
        tables = {
            table: joined(data[table], added).drop_duplicates(KEYS, keep="last")
            for table, added in rows.items()
        }
        return data.with_tables(**tables)

    def _with_sum(self, data: ReleaseData, total: str, parts: list[str]) -> ReleaseData:
        """State that the parts add up to their source before they begin, unless that is said."""
        last = min(self.starts[part] for part in parts) - 1
        stated = data.hierarchy.at(self.panel.origin + last).totals.get(total, {})
        if any(terms.keys() == set(parts) for terms in stated.values()):
            return data
        rows = pd.DataFrame({"total": total, "part": parts, "by": "back-cast", "weight": 1.0})
        rows = rows.assign(file="backcast", row=0, **{"from": "", "to": self.panel.periods[last]})
        return data.with_tables(aggregates=pd.concat([data["aggregates"], rows]).fillna(""))


def _from(prior: Posterior, start: int) -> Posterior:
    return replace(
        prior,
        mean=prior.mean[start:],
        covariance=dense(prior.covariance)[start:, start:],
        spans=prior.spans[:, start:],
        gain=prior.gain[start:],
    )


def _blank_before(longer: Posterior, original: Posterior) -> Posterior:
    """Leave unknown any blank periods that lie before the source begins too."""
    length = max(len(original.mean), len(longer.mean))
    return widened(longer, length - len(longer.mean), length)

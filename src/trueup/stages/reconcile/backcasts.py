"""Give new series a history from those that they came from, ready to be reconciled.

    figure[t] = share[t] * the sum of the sources' figures[t]

`core.backcasting` carries the shares back. Several new series may together be the whole of one
source. That is a complete split: their shares are scaled to sum to one, and they are reconciled
with the source as its parts.
"""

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
"""Parts whose shares sum to within this distance of one are a complete split of their source."""


class History(NamedTuple):
    """The `past` columns of the panel in which a series was back-cast, and their errors.

        error = scale * the error of the first year's sum / first_year
            + the shares' own error, which has `covariance`
            + shares * the errors of the `sources`

    `first_year` is the sum of the series' first year of figures. A complete split lists no
    `sources`, because reconciliation hands their errors down.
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
    shares_by_sources: dict[tuple[str, ...], dict[str, float | None]] = {}
    for name, request in table.requests().items():
        shares_by_sources.setdefault(request.sources, {})[name] = request.share
    result = Backcast(data)
    for sources, shares in shares_by_sources.items():
        result = table.split(result, sources, shares, priors)
    return result


class _Table:
    """The benchmarked figures, from which shares are taken.

    `surveyed` marks the cells that have an estimate, and `starts` has each series' first such
    column. `values` has its figures from there on, with NaN for any that is not positive.
    """

    def __init__(self, data: ReleaseData) -> None:
        self.data, self.panel = data, Panel.of(data["benchmarked"])
        values = self.panel.arrays(data["benchmarked"], "value")[0]
        self.surveyed = np.isfinite(self.panel.arrays(data["standard_errors"], "value")[0])
        names = self.panel.names
        self.starts = dict(zip(names, self.surveyed.argmax(axis=1).tolist(), strict=True))
        usable = np.logical_or.accumulate(self.surveyed, axis=1) & (values > 0)
        self.values = dict(zip(names, np.where(usable, values, np.nan), strict=True))

    def requests(self) -> dict[str, BackcastSettings]:
        """Return the series to back-cast: those that are named, and any whose blanks need it."""
        section, panel = self.data.settings.backcast, self.panel
        section.require_known_series(panel.names, "backcast")
        requested = {name: section.for_series(name) for name in section.series}
        if not requested and section.source:
            raise InputError("backcast: name each new series, as in [backcast.series.NAME].")
        for name, request in requested.items():
            sources = request.sources or ["(none)"]
            if unknown := [source for source in sources if source not in panel.rows]:
                hint = suggestion(unknown[0], panel.names)
                raise InputError(
                    f"backcast.series.{name}: its source {unknown[0]} has no estimates. {hint}"
                )
            if self._begins_blank(name) or self._has_earlier_benchmarks(name):
                raise InputError(
                    f"backcast.series.{name}: it has blank rows or benchmarks before its first "
                    "figure. Remove them to have those periods back-cast and published."
                )
        if self.data.settings.publish.fill_blanks:
            for breakdown in self.data.hierarchy.breakdowns:
                for name in breakdown.parts:
                    if name not in requested and self._can_be_filled(name, breakdown.total):
                        requested[name] = BackcastSettings(source=breakdown.total)
        return dict(sorted(requested.items()))

    def _can_be_filled(self, part: str, total: str) -> bool:
        """Say whether a part begins with a year or more of blanks that its total can fill."""
        if part not in self.panel.rows or total not in self.panel.rows:
            return False
        return (
            self._leading_blanks(part) >= self.panel.frequency
            and self.starts[total] < self.starts[part]
            and bool(np.isfinite(self.values[total] * self.values[part]).any())
            and not self._has_earlier_benchmarks(part)
        )

    def _leading_blanks(self, name: str) -> int:
        """Count a series' rows before its first estimate."""
        return int(self.starts[name] - self.panel.starts[self.panel.rows[name]])

    def _begins_blank(self, name: str) -> bool:
        return self._leading_blanks(name) > 0

    def _has_earlier_benchmarks(self, name: str) -> bool:
        """Say whether any benchmark begins before the series' first estimate."""
        fit = self.data["benchmark_fit"]
        first_periods = fit.loc[fit["series"] == name, "first_period"]
        return bool((first_periods < self.panel.periods[self.starts[name]]).any())

    def split(
        self,
        result: Backcast,
        sources: tuple[str, ...],
        given: Mapping[str, float | None],
        priors: Mapping[str, Posterior],
    ) -> Backcast:
        """Add to `result` the histories of the series that come from the same sources.

        `given` has each of those series, with its share if the settings state one.
        """
        old = np.sum([self.values[source] for source in sources], axis=0)
        new = np.sum([self.values[name] for name in given], axis=0)
        complete = len(sources) == 1 and _is_whole(given, new / old)
        # Once their source has ended, the parts of a complete split together stand for it.
        whole = np.where(np.isnan(old), new, old) if complete else old
        first = int(np.isfinite(old).argmax())
        carried = {name: self._shares(name, share, old, whole) for name, share in given.items()}
        if complete:
            before_any_part = slice(min(self.starts[name] for name in given) - first)
            share_sums = sum(shares[before_any_part] for shares, _ in carried.values())
            for shares, _ in carried.values():
                shares[before_any_part] /= share_sums
        for name, (shares, log_covariance) in carried.items():
            past = slice(first, self.starts[name])
            values = shares * old[past]
            # The errors of a complete split must cancel. If each had a seasonal pattern of its
            # own, they could only do so by being zero.
            scale = shares.mean() * old[past] if complete else values
            history = History(
                name=name,
                past=past,
                scale=scale,
                first_year=float(np.nansum(self.values[name][past.stop :][: self.panel.frequency])),
                covariance=log_covariance * np.outer(scale, scale),
                sources=() if complete else sources,
                shares=shares,
            )
            result.histories.append(history)
            if name in priors:
                result.priors[name] = self._longer_prior(history, values, priors)
            result.remarks.append(self._remark(history, sources, given[name]))
            source_rows = [self.panel.rows[source] for source in sources]
            sources_surveyed = np.asarray(self.surveyed[source_rows, past].all(axis=0))
            shown = sources_surveyed & (not self._begins_blank(name))
            result = replace(result, data=self._with_rows(result.data, name, first, values, shown))
        if not complete:
            return result
        data = self._with_sum(result.data, sources[0], list(given))
        return replace(result, data=data, split=[*result.split, sources[0]])

    def _longer_prior(
        self, history: History, values: Vector, priors: Mapping[str, Posterior]
    ) -> Posterior:
        """Put the back-cast `values` before a series' prior, with the errors of its `history`."""
        panel, past, prior = self.panel, history.past, priors[history.name]
        covariance = history.covariance.copy()
        for source in history.sources:
            places = np.arange(past.start, past.stop) - panel.starts[panel.rows[source]]
            of_source = dense(priors[source].error_covariance())[np.ix_(places, places)]
            covariance += of_source * np.outer(history.shares, history.shares)
        surveyed = _from(prior, self._leading_blanks(history.name))
        longer = extended(surveyed, values, history.scale, covariance, panel.frequency)
        return _blank_before(longer, prior)

    def _remark(self, history: History, sources: tuple[str, ...], share: float | None) -> Remark:
        name, past, origin = history.name, history.past, self.panel.origin
        span = format_span(origin + past.start, origin + past.stop - 1, self.panel.frequency)
        how = "the share that was given" if share else "its later shares"
        message = f"In {span}, {name} is back-cast from {' and '.join(sources)}, by {how}."
        return Remark(name, span, "backcast", message)

    def _shares(
        self, name: str, share: float | None, old: Vector, whole: Vector
    ) -> tuple[Vector, Matrix]:
        """Return a series' shares before it starts, and the covariance of their logs."""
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
        """Add a series' back-cast figures to the tables, as periods that were not surveyed."""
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
        """State that the parts add up to their source before they begin, if no row does yet."""
        last = min(self.starts[part] for part in parts) - 1
        stated = data.hierarchy.at(self.panel.origin + last).totals.get(total, {})
        if any(terms.keys() == set(parts) for terms in stated.values()):
            return data
        rows = pd.DataFrame({"total": total, "part": parts, "by": "back-cast", "weight": 1.0})
        rows = rows.assign(file="backcast", row=0, **{"from": "", "to": self.panel.periods[last]})
        return data.with_tables(aggregates=pd.concat([data["aggregates"], rows]).fillna(""))


def _is_whole(given: Mapping[str, float | None], observed: Vector) -> bool:
    """Say whether two or more series are all of their source.

    Their `given` shares decide if all have one, and otherwise their `observed` share together. If
    there is neither, they are taken to be.
    """
    if len(given) < 2:
        return False
    shares = [share for share in given.values() if share is not None]
    if len(shares) == len(given):
        return abs(sum(shares) - 1) < WHOLE
    return not np.isfinite(observed).any() or bool(abs(np.nanmean(observed) - 1) < WHOLE)


def _from(prior: Posterior, start: int) -> Posterior:
    """Drop a prior's periods before `start`."""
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

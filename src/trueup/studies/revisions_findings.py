"""The series whose first prints mislead: they are biased, or are revised by more than they move."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trueup.plotting import Chart, Layer
from trueup.settings import Settings
from trueup.stages.data.tables import Tables
from trueup.studies.findings import Decision, Finding, Remedy, first_allowed
from trueup.studies.seasonal_remedies import steadier

LEVEL = 0.05
VISIBLE = 0.05
"""In points a year. A smaller bias does not show in growth that is published to one decimal."""
FEWEST = 12
"""A series needs this many revisions before their size is held against it."""
_UNITS = {12: "month", 4: "quarter"}
_BIASED = "No setting applies. Look for the cause in late returns, imputation or the frame."
_NOISY = "No setting applies. Consider leading with its trend, or with a longer span."


class Fault(NamedTuple):
    """What is wrong with a first print. Of two, a bias is the worse, and then the greater size."""

    biased: bool
    size: float
    reason: str
    chart: Callable[[], Chart]

    @property
    def rank(self) -> tuple[bool, float]:
        """Greater is worse."""
        return self.biased, self.size


def decide(
    statistics: pd.DataFrame, triangles: pd.DataFrame, year: int, tables: Tables, settings: Settings
) -> Decision:
    """Judge each series' main figure at one horizon: a year, or the longest that can be tested."""
    rows = statistics[statistics["after"] != "latest"]
    tested = rows.loc[rows["p_value"].notna() & (rows["measure"] == "level"), "after"].astype(int)
    horizon = max(tested[tested <= year], default=1)
    rows = rows[rows["after"] == str(horizon)]
    paths, ranked = triangles.groupby(["series", "figure", "measure"]), []
    for name, own in rows.groupby("series"):
        adjusted = own[own["figure"] == "seasonally_adjusted"]
        main = adjusted if len(adjusted) else own[own["figure"] == "estimate"]
        faults = [
            fault
            for row in main.to_dict("records")
            if (fault := _fault(row, paths.get_group((name, row["figure"], row["measure"])), year))
        ]
        if not faults:
            continue
        worst = max(faults, key=lambda fault: fault.rank)
        sizes = own[own["measure"] == "change"].set_index("figure")["mean_absolute"]
        seasonal = not worst.biased and sizes.get("factor", 0.0) > sizes.get("estimate", np.inf)
        reason = worst.reason + (" The seasonal factors are the main cause." if seasonal else "")
        remedies = _remedies(str(name), tables, settings, biased=worst.biased, seasonal=seasonal)
        remedy = first_allowed(list(remedies), settings, _BIASED if worst.biased else _NOISY)
        ranked.append((worst.rank, Finding(str(name), reason, remedy, worst.chart)))
    later = _later(horizon, year)
    ranked.sort(key=lambda pair: pair[0], reverse=True)
    biased, count = (
        sum(rank[0] for rank, _ in ranked),
        rows.dropna(subset="p_value")["series"].nunique(),
    )
    verdict = (
        f"Against the figures {later} later, {biased or 'none'} of {count} series "
        f"{'has' if biased < 2 else 'have'} a bias that is beyond chance and large enough to show."
        if count
        else "There are too few revisions to test for bias. Load more releases with --vintages, "
        "or make them with --replay 24."
    )
    if noisy := len(ranked) - biased:
        verdict += (
            f" In {noisy}{' more' * bool(biased)}, growth is revised by more than its own size."
        )
    if count and horizon < year:
        verdict += " There are too few revisions after a year to judge what benchmarks do."
    return Decision(verdict, [finding for _, finding in ranked], tables.get("labels"))


def _later(horizon: int, year: int) -> str:
    return "a year" if horizon == year else f"{horizon} {_UNITS[year]}{'s' * (horizon > 1)}"


def _fault(row: Mapping[Any, Any], prints: pd.DataFrame, year: int) -> Fault | None:
    """Judge one row of the statistics, given the prints from which it was made."""
    prints = prints.set_index("period")
    revised = prints[row["after"]].loc[: prints[row["after"]].last_valid_index()]
    revisions, later = revised - prints["first"][revised.index], _later(int(row["after"]), year)
    level = row["measure"] == "level"
    words = ("" if row["figure"] == "estimate" else "adjusted ") + ("level" if level else "growth")
    title = f"Revision to the {words} after {later}, in {'percent' if level else 'points'}"
    chart, yearly = partial(_chart, title, revisions), abs(row["mean"]) * (1 if level else year)
    if row["q_value"] < LEVEL and yearly >= VISIBLE:
        alike = int((np.sign(revisions) == np.sign(row["mean"])).sum())
        reason = (
            f"Its {words} is first printed too {'low' if row['mean'] > 0 else 'high'}. After "
            f"{later} it is revised by {row['mean']:+.{2 if level else 3}f}"
            f"{'%' if level else ' points'} on average, and that way in {alike} of "
            f"{row['periods']} {_UNITS[year]}s."
        )
        return Fault(biased=True, size=yearly, reason=reason, chart=chart)
    movement = max(revised.abs().mean(), VISIBLE)
    if level or row["periods"] < FEWEST or row["mean_absolute"] <= movement:
        return None
    reason = (
        f"Its first {words} tells little. After {later} it is revised by "
        f"{row['mean_absolute']:.2f} points on average, up or down, while growth itself averages "
        f"{revised.abs().mean():.2f}."
    )
    return Fault(biased=False, size=row["mean_absolute"] / movement, reason=reason, chart=chart)


def _remedies(
    name: str, tables: Tables, settings: Settings, *, biased: bool, seasonal: bool
) -> Iterator[Remedy]:
    """Loaded releases may have series that the project lacks, and no setting can name those."""
    if "project_series" not in tables:
        return
    known = tables["project_series"].set_index("series")
    if name not in known.index:
        return
    if seasonal:
        yield from steadier(name, settings)
    benchmark = settings.benchmark.for_series(name)
    drifts = benchmark.traits.model_based and benchmark.bias in ("auto", "drift")
    if biased and known["benchmarked"][name] and not drifts:
        advice = "Try letting the survey's bias drift, so that it is foreseen between benchmarks."
        yield Remedy.setting(advice, ["benchmark", "series", name], method="two-step", bias="drift")
    if known["sampled"][name] and settings.model.for_series(name).smooth:
        advice = "Try the survey's own figures, unsmoothed, which later periods do not revise."
        yield Remedy.setting(advice, ["model", "series", name], smooth=False)


def _chart(title: str, revisions: "pd.Series[float]") -> Chart:
    values = np.asarray(revisions, dtype=np.float64)
    layers = [
        Layer.over_time("difference", values, label="Revision"),
        Layer.over_time("comparison", np.full(len(values), np.nanmean(values)), label="Mean"),
    ]
    return Chart(title, layers, [str(period) for period in revisions.index])

"""Surprises in what the stages made of the figures."""

from collections.abc import Iterator

import numpy as np

from trueup.core.arrays import Matrix
from trueup.messages import Text, amount, quoted
from trueup.stages.surprises.scene import Scene, Surprise, typical

FAR = 3.0
"""How many of a series' usual changes make a difference worth a look."""
UNUSUAL, GRAVE = 4.5, 6.0
"""The usual changes that make a headline's own change a surprise, and a grave one. They are three
and four standard deviations of a normal change."""
_NEWEST = 3
_STAGES = {
    "far_from_survey": ("reconciled", "survey", "as published", "in the survey"),
    "indirect_growth": ("direct", "indirect", "adjusted directly", "as the sum of its parts"),
    "post_adjusted": ("adjusted", "direct", "once made to add up", "by its own adjustment"),
}


def changes(scene: Scene) -> dict[str, Matrix]:
    """Return each series' changes: in the survey, at each later stage, and as its parts' sum."""
    survey, direct = scene.survey * scene.units[:, None], scene.array("adjusted")
    indirect, hierarchy, rows = direct * np.nan, scene.data.hierarchy, scene.panel.rows
    for total in hierarchy.upwards:
        terms = next(iter(hierarchy.totals[total].values()))
        parts, weights = [rows[it] for it in terms], np.array([*terms.values()])
        indirect[rows[total]] = weights @ direct[parts]
        if np.isnan(survey[rows[total]]).all():
            survey[rows[total]] = weights @ survey[parts]
    levels = {"survey": survey, "reconciled": scene.reconciled, "direct": direct}
    levels |= {"indirect": indirect, "adjusted": scene.adjusted}
    return {f"{name}_change": np.diff(it, prepend=np.nan) for name, it in levels.items()}


def latest_results(scene: Scene, moves: dict[str, Matrix]) -> Iterator[Surprise]:
    """Compare the latest change at one stage with that at another, and with the trend."""
    panel, totals = scene.panel, scene.data.hierarchy.totals
    for kind, (first, second, here, there) in _STAGES.items():
        one, other = moves[f"{first}_change"], moves[f"{second}_change"]
        gaps, base = one - other, scene.reconciled if second == "survey" else scene.adjusted
        limits = np.maximum(FAR * scene.usual * scene.sizes, 7 * typical(gaps[:, scene.recent]))
        for row in np.flatnonzero(np.abs(gaps[:, -1]) > limits).tolist():
            if (name := panel.names[row]) in totals or kind == "post_adjusted":
                both = f"{panel.periods[-2]}/{panel.periods[-1]}"
                ours, theirs = (
                    quoted(_change(it[row, -1], base[row, -2]), name, both, "with parts")
                    for it in (one, other)
                )
                message = f"{name} changed by " + ours + f" in {panel.periods[-1]} {here}, but by "
                message += theirs + f" {there}."
                yield _item(scene, row, -1, kind, gaps[row, -1], message)
    gaps = scene.array("post_adjusted", "trend") - scene.adjusted
    limits = np.maximum(0.1 * scene.sizes, 10 * typical(gaps[:, scene.recent]))
    for row in np.flatnonzero(
        (np.abs(gaps[:, -1]) > limits) & (scene.adjusted[:, -1] != 0)
    ).tolist():
        value = scene.adjusted[row, -1]
        message = (
            f"The trend of {panel.names[row]} is "
            + scene.quote(amount(value + gaps[row, -1]), row, -1, "own cell")
            + f" in {panel.periods[-1]}, far from its adjusted figure of "
            + scene.quote(amount(value), row, -1, "own cell")
            + "."
        )
        yield _item(scene, row, -1, "trend", gaps[row, -1], message)


def headline_changes(scene: Scene, adjusted_change: Matrix) -> Iterator[Surprise]:
    """Find a top total's far larger change than usual, among the latest that are not yet out."""
    panel, totals = scene.panel, scene.data.hierarchy.totals
    published = (
        scene.data["last_release"]["period"].max() if len(scene.data["last_release"]) else ""
    )
    new = [t for t in range(1, panel.length)[-_NEWEST:] if panel.periods[t] > published]
    # A smoothed series' usual change can be well inside its latest one's margin of error.
    by_chance = np.abs(adjusted_change) <= 1.96 * scene.array("post_adjusted", "change_se")
    for row, name in enumerate(panel.names):
        if scene.tops[row][0] != row or (totals and name not in totals):
            continue
        bases = np.full(panel.length, scene.sizes[row])
        if np.nanmin(scene.adjusted[row], initial=np.inf) > 0:
            bases[1:] = scene.adjusted[row, :-1]
        shares = adjusted_change[row] / bases
        past = shares[scene.recent]
        if np.isfinite(past).sum() < 2 * panel.frequency:
            continue
        usual = max(float(np.nanmedian(np.abs(past))), 1e-3)
        for t in (t for t in new if abs(shares[t]) > UNUSUAL * usual and not by_chance[row, t]):
            size, both = adjusted_change[row, t], f"{panel.periods[t - 1]}/{panel.periods[t]}"
            message = (
                f"The adjusted figure of {name} changed by "
                + quoted(_change(size, scene.adjusted[row, t - 1]), name, both, "own cell")
                + f" in {panel.periods[t]}, which is far more than usual."
            )
            item = _item(scene, row, t, "headline", size, message)
            yield item._replace(grave=bool(abs(shares[t]) > GRAVE * usual and item.effect > 0.01))


def revisions(scene: Scene, adjusted_change: Matrix) -> Iterator[Surprise]:
    """Find revisions beyond the last release's intervals, and outliers that it did not have."""
    if scene.data["last_release"].empty:
        return
    panel, floors = scene.panel, (scene.usual * scene.sizes)[:, None]
    top = np.array([it[0] == row for row, it in enumerate(scene.tops)])
    # A top total is read by everyone. Of the many others, some are beyond 95% by chance.
    reach = np.where(top & np.isin(panel.names, list(scene.data.hierarchy.totals)), 1.96, 4.0)
    then, se = (scene.array("last_release", it) for it in ("change", "change_se"))
    limits = np.where(se > 0, np.maximum(reach[:, None] * se, floors), FAR * floors)
    excess = np.nan_to_num(np.abs(adjusted_change - then) / limits)
    excess[:, : -panel.frequency - 1] = 0
    for row in np.flatnonzero(excess.max(axis=1) > 1).tolist():
        t = int(excess[row].argmax())
        base, gap = scene.adjusted[row, t - 1], (adjusted_change - then)[row, t]
        base_then = scene.array("last_release", "seasonally_adjusted")[row, t] - then[row, t]
        margin = f" ± {_change(1.96 * se[row, t], base_then)[1:]}" if se[row, t] > 0 else ""
        message = (
            f"The adjusted change of {panel.names[row]} in {panel.periods[t]} was published as "
            + scene.quote(_change(then[row, t], base_then) + margin, row, t, "last release")
            + ", and is now "
            + scene.quote(_change(adjusted_change[row, t], base), row, t)
            + "."
        )
        item = _item(scene, row, t, "revised_change", gap, message)
        yield item._replace(
            grave=bool(top[row] and excess[row, t] > 2 and scene.moves(row, gap) > FAR)
        )
    then, se = (scene.array("last_release", it) for it in ("estimate", "se"))
    limits = np.maximum((reach[:, None] + 1) * np.nan_to_num(se), FAR * floors)
    excess = np.nan_to_num(np.abs(scene.reconciled - then) / limits)
    for row in np.flatnonzero(excess.max(axis=1) > 1).tolist():
        t = int(excess[row].argmax())
        message = (
            f"{panel.names[row]} for {panel.periods[t]} was published as "
            + scene.quote(amount(then[row, t]), row, t, "last release")
            + ", and is now "
            + scene.quote(amount(scene.reconciled[row, t]), row, t, "own cell")
            + ", which is beyond its interval."
        )
        yield _item(scene, row, t, "revised_level", (scene.reconciled - then)[row, t], message)
    yield from _outliers(scene)


def _outliers(scene: Scene) -> Iterator[Surprise]:
    panel, effects = scene.panel, scene.data["adjustment_regression_effects"]
    both = effects[effects["automatic"]].merge(scene.data["last_release"], on=["series", "period"])
    both = both[both["estimate"].notna()].drop_duplicates(["series", "period"])
    revised = scene.adjusted - scene.array("last_release", "seasonally_adjusted")
    for name, period, kind, was in both[["series", "period", "kind", "outlier"]].to_numpy():
        row, t = panel.rows[name], panel.periods.index(period)
        # A recent one decides the latest trend. An old one matters only if it revises the figure.
        size = scene.adjusted[row, t] - scene.adjusted[row, max(t - 1, 0)]
        size = size if t >= panel.length - 1 - panel.frequency else revised[row, t]
        if kind not in was.split() and scene.moves(row, size) > 1:
            words = f"was taken as {_a(was.split()[0])}" if was else "was no outlier"
            message = f"In {period}, {name} {words} in the last release, and is now {_a(kind)}."
            yield _item(scene, row, t, "outlier", size, message)


def _a(kind: str) -> str:
    return f"{'an' if kind[0] == 'a' else 'a'} {kind.replace('-', ' ')}"


def _change(size: float, base: float) -> str:
    return f"{size / base:+.1%}" if base > 0 else f"{size:+.4g}"


def _item(scene: Scene, row: int, t: int, kind: str, size: float, message: Text) -> Surprise:
    panel = scene.panel
    return Surprise(
        panel.names[row], panel.periods[t], kind, scene.effect(row, size), False, message
    )

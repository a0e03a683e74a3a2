"""Surprises among the survey's own figures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from propcache import cached_property
from scipy.special import ndtri

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.models.expectation import expected_by_model, expected_roughly
from trueup.messages import Message, amount, quoted
from trueup.stages.models import StoredModels
from trueup.stages.surprises.causes import cause_of_figure
from trueup.stages.surprises.scene import Scene, Surprise, typical

UNLIKELY, LARGE = 4.0, 3.0
"""The standard errors that make a figure surprising; and one that moves its total a long way."""
GRAVE_MOVES, ABSURD = 2.0, 3.0
"""A surprise is grave at this many usual changes of the top total, or times its forecast."""
SHARED, FEWEST = 0.3, 4
"""The share of a table's series, and the fewest of them, that make a shock the whole table's."""


def forecasts(scene: Scene) -> Matrix:
    """Return each series' expected latest estimate, and the standard error of that."""
    data, panel, surveys = scene.data, scene.panel, scene.data.surveys
    stored = StoredModels(data["models"], data["regression_effects"], data["regressors"])

    def forecast(name: str) -> tuple[float, float]:
        survey = surveys[name]
        try:
            fit = stored.fit(name, survey)
            return expected_by_model(fit) if fit else expected_roughly(survey)
        except np.linalg.LinAlgError:
            return expected_roughly(survey)

    names = [it for it in data.surveys if np.isfinite(scene.survey[panel.rows[it], -1])]
    found = np.full((len(panel.names), 2), np.nan)
    rows = data.workers.map(forecast, names, "forecasting", light=True)
    for name, row in zip(names, rows, strict=True):
        found[panel.rows[name]] = row
    return found.T


@dataclass(frozen=True)
class Latest:
    """The estimates of the period being released, beside what was `expected` of them."""

    scene: Scene
    expected: Vector
    se: Vector

    def surprises(self) -> Iterator[Surprise]:
        """List the figures that stand out. A total is left out where its parts account for it."""
        scene, hierarchy, rows = self.scene, self.scene.data.hierarchy, self.scene.panel.rows
        limit = max(UNLIKELY, float(-ndtri(0.01 / len(rows))))
        gaps = np.nan_to_num(self._gaps * scene.units)
        moves = np.array([scene.moves(*it) for it in enumerate(gaps)])
        scores, broken = np.abs(np.nan_to_num(self._own_scores)), dict(self._broken_sums())
        odd = (scores > limit) | ((scores > LARGE) & (moves > GRAVE_MOVES))
        odd |= self._absurd | (self._repeated & (np.abs(self._scores) > 2))
        explained = np.zeros(len(rows), dtype=bool)
        for total in hierarchy.upwards:
            parts = [rows[it] for it in hierarchy.parts(total)]
            named = odd[parts] | explained[parts] | np.isin(parts, list(broken))
            explained[rows[total]] = named.any() or rows[total] in self._shocks
        for row in sorted({*np.flatnonzero(odd & ~explained).tolist(), *broken}):
            gap, said = broken.get(row, (self._gaps[row], ""))
            size = gap * scene.units[row]
            grave = scene.moves(row, size) > GRAVE_MOVES and (row in broken or not self._alone(row))
            grave = grave or self._absurd[row] or (self._alone(row) and scores[row] > 1.5 * limit)
            yield self._item(row, "new_figure", size, bool(grave), self._words(row) + said)
        yield from self._shared()

    def _alone(self, row: int) -> bool:
        """Say whether a series is in no total. Its own noise then makes several usual changes."""
        return self.scene.panel.names[row] not in self.scene.data.hierarchy.names

    @cached_property
    def _values(self) -> Vector:
        return self.scene.survey[:, -1]

    @cached_property
    def _gaps(self) -> Vector:
        return self._values - self.expected

    @cached_property
    def _scores(self) -> Vector:
        """Each figure's distance from its forecast, in logs where both are positive."""
        se = np.maximum(self.se, 1e-3 * np.abs(self.expected)).clip(1e-300)
        gaps = np.where(np.isnan(self._logs), self._gaps, self._logs * self.expected)
        return np.asarray(gaps / se)

    @cached_property
    def _logs(self) -> Vector:
        positive = (self._values > 0) & (self.expected > 0) & self._one_sign
        ratios = np.divide(self._values, self.expected, self.se * np.nan, where=positive)
        return np.asarray(np.log(ratios))

    @cached_property
    def _one_sign(self) -> Mask:
        earlier = self.scene.survey[:, :-1]
        return np.asarray(~(earlier < 0).any(axis=1) | ~(earlier > 0).any(axis=1))

    @cached_property
    def _tables(self) -> dict[int, list[int]]:
        """The lowest series with forecasts under each top total; or, in no total, under -1."""
        scene, found = self.scene, dict[int, list[int]]()
        for row in np.flatnonzero(np.isfinite(self._scores)).tolist():
            if scene.panel.names[row] not in scene.data.hierarchy.totals:
                found.setdefault(-1 if self._alone(row) else scene.tops[row][0], []).append(row)
        return {top: rows for top, rows in found.items() if len(rows) >= FEWEST}

    @cached_property
    def _shocks(self) -> dict[int, int]:
        """The tables in which many series are surprising at once, and how many are."""
        counts = {
            top: int((np.abs(self._scores[rows]) > LARGE).sum())
            for top, rows in self._tables.items()
        }
        return {
            top: count
            for top, count in counts.items()
            if count >= max(SHARED * len(self._tables[top]), FEWEST - 1)
        }

    @cached_property
    def _own_scores(self) -> Vector:
        """The scores, less what a series' siblings share and over their spread."""
        scores = self._scores.copy()
        for top, rows in self._tables.items():
            under = (
                rows if top < 0 else [at for at, it in enumerate(self.scene.tops) if it[0] == top]
            )
            centre = np.median(scores[rows])
            spread = 1.48 * np.median(np.abs(scores[rows] - centre))
            if top in self._shocks:
                spread = max(spread, float(np.quantile(np.abs(scores[rows] - centre), 0.75)))
            own = scores[under]
            scores[under] = np.minimum(np.abs(own), np.abs(own - centre)) / max(spread, 1.0)
        return scores

    @cached_property
    def _absurd(self) -> Mask:
        """Mark the figures of another sign or order of size, unless a shock could explain it."""
        calm = np.array([top not in self._shocks for top, _ in self.scene.tops])
        calm &= -1 not in self._shocks
        far = np.abs(self._logs) > np.log(np.where(calm, ABSURD, 30))
        flipped = self._one_sign & (self._values * self.expected < 0)
        return np.asarray((far | flipped) & (np.abs(self._scores) > UNLIKELY))

    @cached_property
    def _repeated(self) -> Mask:
        """Mark the figures that equal the last period's, where that hardly ever happens."""
        same = np.diff(self.scene.survey, prepend=np.nan) == 0
        return np.asarray(same[:, -1] & (same.sum(axis=1) <= 1 + same.shape[1] / 100))

    def _broken_sums(self) -> Iterator[tuple[int, tuple[float, str]]]:
        """Where a total is no longer its parts' sum, blame the term that best accounts for it."""
        scene, rows, found = self.scene, self.scene.panel.rows, []
        for total, _, parts, *_ in scene.data.hierarchy.breakdowns:
            terms = np.array([rows[it] for it in (total, *parts)])
            weights = np.array([-1.0, *parts.values()])
            gaps = weights @ scene.survey[terms]
            usual = np.abs(gaps[scene.recent][np.isfinite(gaps[scene.recent])])
            size = abs(scene.sizes[terms[0]] / scene.units[terms[0]])
            if len(usual) > 2 and abs(gaps[-1]) > max(10 * np.quantile(usual, 0.9), 1e-3 * size):
                found.append((total, terms, gaps[-1] / weights))
        votes: dict[int, tuple[int, float]] = {}
        for _, terms, errors in found:
            se = self.se[terms].clip(1e-300)
            gains = (self._gaps[terms] ** 2 - (self._gaps[terms] - errors) ** 2) / se**2
            for row, gain in zip(terms.tolist(), np.nan_to_num(gains), strict=True):
                count, earlier = votes.get(row, (0, 0.0))
                votes[row] = count + 1, earlier + gain
        for total, terms, errors in found:
            at = max(range(len(terms)), key=lambda it: votes[terms[it]][1])
            yield int(terms[at]), (errors[at], f" {total} is no longer the sum of its parts.")

    def _shared(self) -> Iterator[Surprise]:
        for top, count in self._shocks.items():
            scene, rows = self.scene, self._tables[top]
            row = top if top >= 0 else max(rows, key=lambda it: scene.sizes[it])
            weights = np.array([scene.tops[it][1] * scene.units[it] for it in rows])
            share = float(weights @ self._gaps[rows] / (weights @ np.abs(self.expected[rows])))
            size, where = share * scene.sizes[row], f" under {scene.panel.names[row]}" * (top >= 0)
            names = [scene.panel.names[it] for it in rows]
            message = (
                f"In {scene.panel.periods[-1]}, {count} of the {len(rows)} series{where} are far "
                "from their forecasts, and together "
                + quoted(f"{share:+.1%}", names, scene.panel.periods[-1])
                + " from them. That is a shock that they share, or a fault in the whole delivery."
            )
            yield self._item(
                row, "shared_shock", size, scene.moves(row, size) > GRAVE_MOVES, message
            )

    def _words(self, row: int) -> Message:
        scene = self.scene
        said = f"{scene.panel.names[row]} is " + scene.quote(amount(self._values[row]), row, -1)
        said += f" in {scene.panel.periods[-1]}"
        if np.isnan(self.expected[row]):
            return said + "."
        expected = f"{amount(self.expected[row])} ± {amount(1.96 * self.se[row], 3)}"
        said += ", where " + scene.quote(expected, row, -1) + " was expected."
        if self._repeated[row]:
            return said + scene.aside(" It repeats the figure before.", row, -1)
        calm = scene.tops[row][0] not in self._shocks or self._absurd[row]
        cause = cause_of_figure(self._values[row], self.expected[row])
        return said + scene.aside(cause, row, -1) if calm and self._one_sign[row] else said

    def _item(self, row: int, kind: str, size: float, grave: bool, message: Message) -> Surprise:
        panel = self.scene.panel
        effect = self.scene.effect(row, size)
        return Surprise(panel.names[row], panel.periods[-1], kind, effect, grave, message)


def old_figures(scene: Scene) -> Iterator[Surprise]:
    """Find earlier estimates that have changed since the last release, or that are absurd."""
    # Both are as supplied: taking out a survey break changes no estimate.
    panel, now, then = scene.panel, scene.array("estimates"), scene.array("last_release", "survey")
    corrected = np.zeros(now.shape, dtype=bool)
    for name, period in (
        scene.data["corrections"].query("factor != 1")[["series", "period"]].to_numpy()
    ):
        corrected[panel.rows[name], panel.periods.index(period)] = True
    se, sizes = np.nan_to_num(scene.array("standard_errors", "se")), scene.sizes / scene.units
    limits = np.maximum(LARGE * typical(se[:, scene.recent]), 3 * scene.usual * sizes)
    gaps = np.where(corrected, 0.0, np.nan_to_num(now - then))
    for row in np.flatnonzero((np.abs(gaps) > limits[:, None]).any(axis=1)).tolist():
        t, count = int(np.abs(gaps[row]).argmax()), int((np.abs(gaps[row]) > limits[row]).sum())
        message = (
            f"{panel.names[row]} for {panel.periods[t]} was "
            + scene.quote(amount(then[row, t]), row, t, "last release")
            + " in the last release's estimates, and is now "
            + scene.quote(amount(now[row, t]), row, t, "with parts")
            + "."
            + scene.aside(cause_of_figure(now[row, t], then[row, t]), row, t, "last release")
            + (f" {count - 1} more of its figures changed as much." if count > 1 else "")
        )
        size = gaps[row, t] * scene.units[row]
        grave = scene.moves(row, size) > GRAVE_MOVES
        yield Surprise(
            panel.names[row],
            panel.periods[t],
            "changed_figure",
            scene.effect(row, size),
            grave,
            message,
        )
    yield from _spikes(scene, np.isnan(then))


def _spikes(scene: Scene, unseen: Mask) -> Iterator[Surprise]:
    """Find single figures of another sign or order of size, in series that have no others."""
    panel, values = scene.panel, scene.survey
    if panel.length < 2 * panel.frequency:
        return
    before, figure, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    between = (before + after) / 2
    steady = (before * after > 0) & (np.abs(before - after) < 0.5 * np.abs(between))
    ratios = np.divide(figure, between, np.ones(figure.shape), where=steady & (figure != 0))
    odd = (ratios > 7) | (ratios < 1 / 7)
    calm = typical(np.diff(values)) < 0.25 * typical(values)
    odd &= (calm & (odd.sum(axis=1) <= 2))[:, None] & unseen[:, 1:-1]
    for row, t in np.argwhere(odd).tolist():
        name, period = panel.names[row], panel.periods[t + 1]
        message = (
            f"{name} is "
            + scene.quote(amount(figure[row, t]), row, t + 1)
            + f" in {period}, between figures of about "
            + scene.quote(amount(between[row, t]), row, t + 1)
            + "."
            + scene.aside(cause_of_figure(figure[row, t], between[row, t]), row, t + 1)
        )
        effect = scene.effect(row, (figure - between)[row, t] * scene.units[row])
        yield Surprise(name, period, "old_figure", effect, True, message)

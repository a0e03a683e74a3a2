"""Secrets planted in random releases, and a reader who tries to work them out.

The reader shares no code with the product's protection: it writes its own dense equations.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

import numpy as np
import pandas as pd
from random_additions import with_additions
from random_releases import draw
from scipy.optimize import linprog

KEYS = ["series", "period"]
PROTECTION = 0.1


def plant(seed):
    """Return a case with secrets, whose release follows an earlier one."""
    random, case = Random(f"secrets {seed}"), draw(seed)
    case = with_additions(case, seed) if seed % 3 else case
    tables, sections = dict(case.tables), dict(case.sections)
    estimates = tables["estimates"].copy()
    marks = estimates.get("confidential", pd.Series("", estimates.index)).fillna("")
    names = sorted(set(estimates["series"]))
    for name in random.sample(names, random.choice([1, 1, 2]) if len(names) > 1 else 1):
        start = random.randrange(len(case.periods))
        when = random.choice([case.periods[start:][:1], case.periods[start:], case.periods[-3:]])
        cells = estimates["series"].eq(name) & estimates["period"].isin(when)
        how = random.choice(["mark", "mark", "blank", "rule"])
        if how == "mark":
            marks = marks.mask(cells, "yes")
        elif how == "blank":
            estimates.loc[cells, ["value", "se"]] = np.nan
        else:
            counts = estimates.get("contributors", pd.Series(20.0, estimates.index))
            estimates["contributors"] = counts.mask(cells, 2.0)
            sections["disclosure"] = {"threshold": 3}
    tables["estimates"] = estimates.assign(confidential=marks)
    if len(tables.get("benchmarks", ())) and random.random() < 0.2:
        benchmarks = tables["benchmarks"]
        secret = np.arange(len(benchmarks)) == random.randrange(len(benchmarks))
        tables["benchmarks"] = benchmarks.assign(confidential=secret)
    back = case.back or random.choice([1, 1, 2]) * (len(case.periods) > 6)
    return replace(case, tables=tables, sections=sections, back=back)


@dataclass(frozen=True)
class Reader:
    """One who has the `releases`, the classification, the benchmarks and the figures' signs."""

    case: object
    releases: list

    @cached_property
    def truth(self):
        return self.releases[-1].tables["reconciled"].set_index(KEYS)["value"]

    @cached_property
    def secrets(self):
        """The planted cells whose figures the office has. A blank's is known to nobody."""
        given = self.case.tables["estimates"].dropna(subset="value")
        few = given.get("contributors", pd.Series(20, given.index)) < 3
        return list(map(tuple, given.loc[given["confidential"].eq("yes") | few, KEYS].to_numpy()))

    @cached_property
    def _sums(self):
        """Each sum that is known to be zero, or known at all."""
        periods, sums = sorted(set(self.truth.index.get_level_values("period"))), []
        aggregates = self.releases[-1].tables["aggregates"]
        for (total, _), parts in aggregates.groupby(["total", "by"]):
            for period in periods:
                own = parts[parts.get("from", pd.Series("", parts.index)) <= period]
                terms = zip(own["part"], own["weight"], strict=True)
                sums.append({(total, period): -1.0} | {(part, period): w for part, w in terms})
        for total, areas in self.case.sections.get("joint", {}).get("areas", {}).items():
            sums += [{(total, at): -1.0} | {(area, at): 1.0 for area in areas} for at in periods]
        return sums

    @cached_property
    def _benchmarks(self):
        kind = self.case.sections["benchmark"]["kind"]
        picked = {"stock": slice(-1, None), "opening-stock": slice(1)}.get(kind, slice(None))
        given = self.releases[-1].tables["benchmarks"]
        years = [
            (name, [period for period in self.case.periods if period.startswith(year)][picked])
            for name, year in given.loc[
                given.get("confidential", given["value"].isna()).eq(False), KEYS
            ].to_numpy()
        ]
        return [{(name, period): 1.0 for period in periods} for name, periods in years]

    def furthest(self, secret, sign, *, benchmarks=True, earlier=True, everything=False):
        """Return the change to the unknown cells that takes a secret furthest, up to twice over.

        With `everything`, the latest release is imagined to have published nothing.
        """
        sums = self._sums + self._benchmarks * benchmarks
        seen = [*self.releases[:-1] * earlier, *self.releases[-1:] * (not everything)]
        shown = {
            tuple(cell)
            for made in seen
            for cell in made.published.dropna(subset="estimate")[KEYS].values
        }
        unknown = sorted(({cell for terms in sums for cell in terms} | {secret}) - shown)
        if secret in shown:
            return pd.Series({secret: 0.0})
        unit = abs(self.truth[secret])
        rows = np.array(
            [[terms.get(cell, 0.0) for cell in unknown] for terms in sums] or [[0] * len(unknown)]
        )
        limits = [self._limits(cell, unit) for cell in unknown]
        own = unknown.index(secret)
        limits[own] = max(limits[own][0], -2), min(limits[own][1], 2)
        gains = -sign * np.eye(len(unknown))[own]
        solved = linprog(gains, A_eq=rows, b_eq=np.zeros(len(rows)), bounds=limits)
        return pd.Series(unit * solved.x, pd.MultiIndex.from_tuples(unknown))

    def _limits(self, cell, unit):
        """A figure keeps the one sign that its series has. A blank may have any."""
        given = self.case.tables["estimates"]
        own = given.loc[given["series"] == cell[0], "value"].dropna()
        value = self.truth.get(cell, np.nan) / unit
        blank = self.releases[-1].tables["reconciled"].set_index(KEYS)["blank"].get(cell, True)
        if own.empty or (blank and cell not in self.secrets) or np.isnan(value):
            return -np.inf, np.inf
        return (
            min(-value, 0) if (own >= 0).all() else -np.inf,
            max(-value, 0) if (own <= 0).all() and (own < 0).any() else np.inf,
        )

    def margin(self, secret, **knowledge):
        """Return the share of itself by which a secret can move, in the tighter direction."""
        moves = [abs(self.furthest(secret, sign, **knowledge)[secret]) for sign in (-1, 1)]
        return min(moves) / abs(self.truth[secret])

    def bounded(self):
        """List the secrets that a reader bounds, though withholding more would prevent it."""
        bounded = []
        for secret in (cell for cell in self.secrets if abs(self.truth[cell]) > 0):
            for knowledge in ({}, {"benchmarks": False}, {"benchmarks": False, "earlier": False}):
                margin = self.margin(secret, **knowledge)
                if margin > 0.999 * PROTECTION:
                    break
                if self.margin(secret, everything=True, **knowledge) > 1.001 * PROTECTION:
                    bounded.append((secret, knowledge, margin))
        return bounded


def numbers_in(text):
    """Find the numbers in some text that have enough digits to be told from chance."""
    matches = re.findall(r"\d[\d,]*\.?\d*(?:e[-+]?\d+)?", text)
    plain = [match.replace(",", "") for match in matches]
    return [
        float(digits) for digits in plain if len(re.sub(r"e.*|\D", "", digits).lstrip("0")) >= 5
    ]


def numbers_of(tables):
    """Gather every number in some tables, their text included."""
    numbers = []
    for table in tables.values():
        numbers += table.select_dtypes("number").to_numpy(float).ravel().tolist()
        texts = table.select_dtypes(exclude=["number", "bool"]).to_numpy().ravel()
        numbers += numbers_in(" ".join(text for text in set(texts) if isinstance(text, str)))
    return np.array(numbers)


def found_among(figures, numbers, tolerance=1e-9):
    """Return those of some figures that are among the numbers."""
    numbers = np.abs(np.asarray(numbers))
    return [
        figure
        for figure in figures
        if np.isclose(numbers, abs(figure), rtol=tolerance, atol=0).any()
    ]

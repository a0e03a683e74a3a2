"""Small censuses with suppressed cells, and a reader who tries to work those out."""

import re
from dataclasses import dataclass
from random import Random

import numpy as np
import pandas as pd
from random_releases import CLASSIFICATIONS
from scipy.linalg import null_space

YEARS = ["2015", "2016", "2017", "2018"]
PERIODS = [f"{year}-Q{quarter}" for year in YEARS for quarter in (1, 2, 3, 4)]


@dataclass(frozen=True)
class Planted:
    tables: dict
    sections: dict
    truth: pd.DataFrame

    @property
    def secrets(self):
        estimates = self.tables["estimates"]
        return list(map(tuple, estimates[estimates.value.isna()][["series", "period"]].to_numpy()))

    def recovered(self, published, numbers):
        """Return the secrets that follow from the published cells and from any other numbers.

        Left out are those that the office gave away itself, by the figures that it supplied.
        """
        numbers = np.abs(np.array(list(numbers), dtype=float))

        def seen(value):
            return (np.abs(numbers - abs(value)) <= 6e-6 * abs(value)).any()

        supplied = self.tables["estimates"].dropna(subset="value")
        benchmarks = self.tables["benchmarks"].to_numpy()
        sums = [(name, year) for name, year, value in benchmarks if seen(value)]
        sums += [(name, year) for name, year, _ in benchmarks if seen(self.annual(name, year))]
        quoted = [(name, period) for name, period in self.secrets if seen(self.truth[name][period])]
        cells = published.dropna(subset="estimate")[["series", "period"]].to_numpy()
        known = self._deducible([*cells, *sums, *quoted])
        return known - self._deducible(supplied[["series", "period"]].to_numpy())

    def annual(self, name, year):
        return self.truth[name][self.truth.index.str.startswith(year)].sum()

    def _deducible(self, facts):
        names = list(self.truth)

        def row(name, span):
            return np.kron(np.equal(names, name), [it.startswith(span) for it in PERIODS]) * 1.0

        rows = [row(*fact) for fact in facts]
        for (total, _), parts in self.tables["aggregates"].groupby(["total", "by"]):
            terms = list(zip(parts.part, parts.weight, strict=True))
            rows += [row(total, at) - sum(w * row(it, at) for it, w in terms) for at in PERIODS]
        free = null_space(np.array(rows))
        return {cell for cell in self.secrets if np.abs(row(*cell) @ free).max(initial=0) < 1e-9}


def plant(seed):
    random, noise = Random(seed), np.random.default_rng(seed)
    breakdowns = random.choice([*CLASSIFICATIONS[1:], CLASSIFICATIONS[2], CLASSIFICATIONS[-1]])
    leaves = sorted({part for *_, weights in breakdowns for part in weights if len(part) == 1})
    truth = pd.DataFrame(
        {it: noise.uniform(1e3, 9e3) * np.exp(noise.normal(0, 0.1, 16)) for it in leaves}, PERIODS
    )
    for total, _, weights in breakdowns:
        truth[total] = sum(weight * truth[part] for part, weight in weights.items())
    supplied = [name for name in truth if name in leaves or random.random() < 0.6]
    shuffled = random.sample(leaves, len(leaves))
    if "all" in supplied and len(leaves) > 2 and random.random() < 0.6:
        supplied.remove(shuffled.pop())  # It has only benchmarks, and is disaggregated.
    survey = truth[supplied].copy()
    when = [random.choice(PERIODS[4:8]), random.choice(PERIODS[8:12])]
    hidden = shuffled[: random.choice([1, 2, 2]) if len(shuffled) > 2 else 1]
    if random.random() < 0.3:
        when = PERIODS
    elif random.random() < 0.5:  # As an office would, it suppresses the totals too.
        hidden += [name for name in supplied if name not in leaves]
    survey.loc[when, hidden] = np.nan
    estimates = survey.rename_axis("period").melt(ignore_index=False, var_name="series")
    estimates = estimates.reset_index()[["series", "period", "value"]]
    estimates["se"] = random.choice([np.nan, 0.001, 0.02]) * estimates.value.abs()
    method = random.choice(["model", "model", "denton", "raking", "ipf"])
    # Totals' benchmarks are a little off, so that the others are moved and remarked on.
    off = 1 + (3e-3 if method == "model" else 1e-7)
    benchmarks = [
        (name, year, truth[name][4 * at : 4 * at + 4].sum() * (1 if name in leaves else off))
        for name in truth
        if name in leaves or (name in supplied and random.random() < 0.7)
        for at, year in enumerate(YEARS)
    ]
    aggregates = [(total, by, *it) for total, by, parts in breakdowns for it in parts.items()]
    tables = {
        "estimates": estimates,
        "benchmarks": pd.DataFrame(benchmarks, columns=["series", "period", "value"]),
        "aggregates": pd.DataFrame(aggregates, columns=["total", "by", "part", "weight"]),
    }
    sections = {
        "reconcile": {"method": method} | ({} if method == "model" else {"alterability": 1}),
        "benchmark": {"method": random.choice(["two-step", "two-step", "denton", "pro-rata"])},
        "model": {"outliers": False, "calendar": False, "periodic": "none"},
    }
    return Planted(tables, sections, truth)


def numbers_in(text):
    return [float(it) for it in re.findall(r"\d+\.\d+(?:e[-+]?\d+)?", text.replace(", ", " "))]

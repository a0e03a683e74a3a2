"""Small, awkward surveys with settings from every section, each drawn from a seed."""

from dataclasses import dataclass, replace
from random import Random

import numpy as np
import pandas as pd

import trueup
from trueup.settings.benchmark_methods import METHODS

# A breakdown is a total, its `by` and its parts' weights. Parts come before their totals.
CLASSIFICATIONS = [
    [],
    [("all", "", {"a": 1, "b": 1})],
    [("all", "", {"a": 1, "b": 1, "c": 1})],
    [("all", "", {"a": 0.3, "b": 1.5})],
    [("all", "", {"a": 1, "b": 1}), ("net", "", {"a": 1, "b": -1})],
    [("ab", "", {"a": 1, "b": 1}), ("all", "", {"ab": 1, "c": 1})],
    [
        *((pair, "", dict.fromkeys(pair, 1)) for pair in ("ab", "cd", "ac", "bd")),
        ("all", "row", {"ab": 1, "cd": 1}),
        ("all", "column", {"ac": 1, "bd": 1}),
    ],
]
SHAPES = ["usual"] * 16 + ["volatile"] * 4 + ["zeros", "signed", "negative", "constant", "nothing"]


@dataclass(frozen=True)
class Case:
    """The arguments of a release. One `back` periods earlier comes first, unless that is 0."""

    tables: dict
    sections: dict
    periods: list
    back: int

    def release(self):
        previous = self.earlier().release() if self.back else None
        return trueup.release(**self.tables, previous=previous, threads=1, **self.sections)

    def earlier(self):
        last, tables = self.periods[-1 - self.back], dict(self.tables)
        for name in tables.keys() & {"estimates", "rotation_groups", "benchmarks"}:
            # The earlier release also lacks the latest benchmarks, and has since been revised.
            end = str(int(last[:4]) - 1) if name == "benchmarks" else last
            tables[name] = tables[name][tables[name]["period"] <= end]
            tables[name] = tables[name].assign(value=0.99 * tables[name]["value"])
        tables = {name: table for name, table in tables.items() if len(table)}
        return replace(self, tables=tables, back=0)


def draw(seed):
    return _Draw(seed).case()


class _Draw:
    def __init__(self, seed):
        self.random, self.noise = Random(seed), np.random.default_rng(seed)
        self.year = 12 if self.chance(0.15) else 4
        years = self.pick(1, 2, 3, 4) if self.year == 12 else self.pick(1, 2, 4, 5, 6, 6, 8, 10)
        self.length = years * self.year + self.pick(0, 0, 1, 2, 3)
        self.first = self.pick(0, 0, 0, 1, 3)
        self.periods = [
            f"{2010 + year}-" + (f"{at + 1:02d}" if self.year == 12 else f"Q{at + 1}")
            for year, at in (divmod(self.first + t, self.year) for t in range(self.length))
        ]
        self.unit = self.pick(1, 1, 1e-7, 1e-3, 1e4, 1e9)
        self.kind = self.pick("flow", "flow", "flow", "average", "stock", "opening-stock")
        self.design = self.pick(*[None] * 5, "groups", "composition", "composition", "areas")
        self.breakdowns = self.pick(*CLASSIFICATIONS)
        parts = {part for *_, weights in self.breakdowns for part in weights if len(part) == 1}
        self.leaves = sorted(parts) or ["a", "b"]
        self.truth = {name: self.signal() for name in self.leaves}
        self.survey = {name: self.observed(self.truth[name]) for name in self.leaves}
        for total, _, weights in self.breakdowns:
            for known in (self.truth, self.survey):
                known[total] = sum(weight * known[part] for part, weight in weights.items())

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return self.random.choice(choices)

    def some(self, probability=0.25, /, **choices):
        return {name: self.pick(*of) for name, of in choices.items() if self.chance(probability)}

    def wobble(self, size):
        return np.exp(self.noise.normal(0, size, self.length))

    def signal(self):
        shape, seasons = self.pick(*SHAPES), np.arange(self.length) % self.year
        if self.design == "composition" and shape in ("signed", "negative") and self.chance(0.9):
            shape = "zeros"
        path = self.pick(20, 100, 100, 3000) * self.unit * self.wobble(0.02).cumprod()
        path *= np.exp(self.noise.normal(0, self.pick(0, 0.15, 0.15), self.year))[seasons]
        return {
            "usual": path,
            "volatile": path * np.where(seasons == 2, self.wobble(0.3), 1),
            "zeros": path * (self.noise.random(self.length) > 0.2),
            "signed": path - path.mean(),
            "negative": -path,
            "constant": np.full(self.length, path[0]),
            "nothing": 0 * path,
        }[shape]

    def observed(self, truth):
        return truth if np.ptp(truth) == 0 else 0.97 * truth * self.wobble(0.02)

    def estimates(self):
        supplied = self.pick("none", "none", "sums", "independent")
        usual = self.pick("cv", "cv", "cv", "cv", "constant", "census", "none")
        rows, ragged = [], self.chance(0.35)
        for name, values in self.survey.items():
            if name not in self.leaves:
                if supplied == "none" or self.chance(0.2):
                    continue
                values = values * self.wobble(0.01) if supplied == "independent" else values
            errors = usual if self.chance(0.85) else self.pick("census", "none", "some")
            se = {
                "cv": 0.02 * np.abs(values),
                "constant": 0.02 * np.abs(values).mean(),
                "census": 0.0,
                "none": np.nan,
                "some": np.where(self.wobble(1) > 1, 0.02 * np.abs(values), np.nan),
            }[errors]
            own = pd.DataFrame({"series": name, "period": self.periods, "value": values, "se": se})
            if self.chance(0.15):
                own.loc[self.random.sample(range(self.length), 2), ["value", "se"]] = np.nan
            if ragged:
                start = self.pick(0, 0, 0, 1, self.year, self.length - 3) % self.length
                own = own[start : self.length - self.pick(0, 0, 0, 1, 2)]
            rows.append(own)
        return pd.concat(rows, ignore_index=True)

    def benchmarks(self, estimates, requested):
        measure = {"flow": np.sum, "average": np.mean, "stock": lambda it: it[-1]}
        rows, cv = [], self.pick(np.nan, np.nan, 0, 0.005)
        share, late = self.pick(0, 0.5, 1, 1, 1), self.pick(0, 0, 1)
        for name, truth in self.truth.items():
            if name != requested and not self.chance(share if name in self.leaves else share / 2):
                continue
            own = estimates["period"][estimates["series"] == name]
            starts = range(-self.first % self.year, self.length + 1 - self.year, self.year)
            for start in starts[: len(starts) - late]:
                span = slice(start, start + self.year)
                if (own.empty or set(self.periods[span]) <= set(own)) and self.chance(0.95):
                    value = measure.get(self.kind, lambda it: it[0])(truth[span])
                    rows.append((name, self.periods[start][:4], value, cv * abs(value)))
        return pd.DataFrame(rows, columns=["series", "period", "value", "se"])

    def rotation_groups(self, estimates):
        rows, count = [], self.pick(3, 4)
        for name in self.leaves:
            own = estimates[estimates["series"] == name].set_index("period")["value"].dropna()
            factors = np.array([self.wobble(0.04) for _ in range(count)])
            factors /= factors.mean(axis=0)
            rows += [
                (name, period, f"g{group}", (t + group) % count + 1, own[period] * factor)
                for t, period in enumerate(self.periods)
                for group, factor in enumerate(factors[:, t])
                if period in own
            ]
        return pd.DataFrame(rows, columns=["series", "period", "group", "wave", "value"])

    def bounds(self):
        """Bound one series near the truth's extremes, where the bound often bites."""
        name = self.pick(*self.leaves)
        low, high = float(self.truth[name].min()), float(self.truth[name].max())
        return {name: self.pick({"lower": low}, {"upper": high}, {"lower": min(low, 0)})}

    def model(self):
        chosen = self.some(
            0.15,
            transform=["none", "none", "log"],
            trend=["level", "smooth", "drift"],
            seasonal=["dummy", "trigonometric", "harrison-stevens", "none"],
            calendar=[False, False, True],
            outliers=[False],
            error_ar=[[0.6], [0.5, 0.2], []],
            error_ma=[[0.3]],
            smooth_se=[True, False],
            filter=["square-root"],
            forecast_periods=[0, 2],
        )
        if self.chance(0.35):
            seasonal = "irregular" if chosen.get("seasonal") == "none" else "seasonal"
            chosen["periodic"] = self.pick("irregular", seasonal, ["irregular", seasonal])
            chosen |= self.some(0.6, volatile_seasons=[[3], [1, 2], "search", "all"])
        return chosen

    def benchmark(self):
        method = self.pick(*METHODS, *["two-step"] * 6, *["single-step", "hillmer-trabelsi"] * 2)
        if self.design in ("groups", "areas") and self.chance(0.95):
            method = "two-step"
        if method == "spline" and "stock" not in self.kind:
            method = "denton"
        options = {
            "two-step": {"binding": [False], "bias": ["none", "estimate"], "power": [0, 1]},
            "cholette-dagum": {"binding": [False], "rho": [0, 0.7], "power": [0, 0.5]},
            "denton": {"differences": [0, 2], "start": ["original"], "power": [0]},
            "spline": {"power": [0]},
            "chow-lin": {"binding": [False], "rho": [0.5]},
        }
        like = "two-step" if method in ("single-step", "hillmer-trabelsi") else method
        chosen = {"method": method, "kind": self.kind} | self.some(**options.get(like, {}))
        awkward = any(values.min() <= 0 for values in self.survey.values())
        if awkward and "power" in METHODS[method].settings and self.chance(0.6):
            chosen["power"] = 0
        chosen |= self.some(0.08, standard_errors=[True, False], freeze=self.periods)
        if method != "spline" and self.chance(0.15):
            chosen["series"] = self.bounds()
        return chosen

    def sections(self):
        reconcile = {"method": self.pick(*["model"] * 5, "denton", "raking", "ipf")}
        if reconcile["method"] != "model":
            reconcile |= self.some(keep_annual_totals=[False], year_start=[2])
            if self.chance(0.6):  # Or else totals bind, and those from other sources may conflict.
                reconcile |= {"alterability": 1, "annual_alterability": 1}
        if self.chance(0.15):
            reconcile["series"] = self.bounds()
        weightings = ["proration", "equal", "volatility", "mixed", "volatility-proportional"]
        return {
            "standard_errors": self.some(
                0.15, form=["constant-cv", "log-linear", "inverse"], borrow=[False], noise=[True]
            ),
            "model": self.model(),
            "benchmark": self.benchmark(),
            "reconcile": reconcile,
            "adjust": self.some(0.3, totals=["indirect", "advised"], force=[True])
            if self.breakdowns
            else self.some(force=[True]),
            "post_adjust": self.some(0.35, method=weightings, movement=[0.5, 1], trend=["direct"]),
            "publish": self.some(0.2, fill_blanks=[True], round_to=[self.unit, self.unit / 10]),
        }

    def case(self):
        estimates, sections, requested = self.estimates(), self.sections(), None
        if self.design is None and "all" in set(estimates["series"]) and self.chance(0.4):
            requested = self.pick(*self.leaves)
            estimates = estimates[estimates["series"] != requested]
            sections["disaggregate"] = self.some(0.6, method=["model", "ipf", "polynomial"])
        tables = {"estimates": estimates, "benchmarks": self.benchmarks(estimates, requested)}
        tables["aggregates"] = pd.DataFrame(
            [(total, by, *it) for total, by, parts in self.breakdowns for it in parts.items()],
            columns=["total", "by", "part", "weight"],
        )
        if self.design == "groups" or (self.design == "composition" and self.chance(0.6)):
            tables["rotation_groups"] = self.rotation_groups(estimates)
        if self.design == "groups":
            sections["joint"] = {"groups": self.pick("mean", "minimum-variance", "panel", "panel")}
        if self.design == "areas":
            sections["joint"] = {"areas": {self.pick("ab", "region"): ["a", "b"]}}
            sections["joint"] |= self.some(0.4, area_signals=["independent"])
        if self.design == "composition":
            tables["compositions"] = pd.DataFrame({"composition": "mix", "part": self.leaves[:3]})
            sections["shares"] = self.some(
                model=["general"],
                error=["vma", "none"],
                zeros=["missing"],
                rates=[{"rate": {"part": "a", "of": ["a", "b"]}}],
            )
        back = self.pick(1, 1, 3) if self.length > 6 and self.chance(0.3) else 0
        if back:
            models, window = self.pick("re-estimate", "freeze"), self.pick(1, 3, 3 * self.year)
            policy = {"models": models, "window": window}
            sections["revision"] = self.pick(policy, {"models": models}, {"window": window})
        if self.chance(0.1):
            fixed = (self.noise.random(len(estimates)) < 0.04) & estimates["value"].notna()
            tables["estimates"] = estimates.assign(alterability=np.where(fixed, 0, np.nan))
        if self.chance(0.1):
            upper = float(np.quantile(self.truth["a"] - self.truth["b"], 0.95))
            sections["reconcile"]["inequalities"] = [{"terms": {"a": 1, "b": -1}, "upper": upper}]
        tables = {name: table for name, table in tables.items() if len(table)}
        return Case(tables, sections, self.periods, back)

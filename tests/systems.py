"""Small quarterly systems of series, with posteriors made by dense textbook formulas."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from identity_draws import IdentityDraws
from stage_runs import typed, view

from trueup.confidentiality import discreet_refusals
from trueup.core.movements import Errors
from trueup.core.posterior import Posterior
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages.data.replicates import TableErrors
from trueup.stages.reconcile.by_model import negatives, reconcile, reconciler_of
from trueup.stages.standard_errors import as_given

LENGTH = 12
PERIODS = [format_period(2010 * 4 + t, 4) for t in range(LENGTH)]
YEARS = np.kron(np.eye(LENGTH // 4), np.ones(4))
FIT = ["series", "period", "kind", "first_period", "last_period", "benchmark", "binding"]


def aggregates(breakdowns):
    """Tabulate `{"total" or "total/by": parts}`, where parts are a list or weights by name."""
    rows = [
        (*key.partition("/")[::2], part, parts[part] if isinstance(parts, dict) else 1.0)
        for key, parts in breakdowns.items()
        for part in parts
    ]
    table = pd.DataFrame(rows, columns=["total", "by", "part", "weight"])
    return table.assign(file="aggregates.csv", row=range(2, len(rows) + 2))


def two_way(rows, columns):
    """Return the breakdowns of a table with both margins and a grand total."""
    across = {f"r{i}": [f"x{i}{j}" for j in range(columns)] for i in range(rows)}
    down = {f"c{j}": [f"x{i}{j}" for i in range(rows)] for j in range(columns)}
    return across | down | {"all/row": list(across), "all/column": list(down)}


def constraints(breakdowns, names):
    """Return the dense matrix whose rows are a total less its parts."""
    matrix = np.zeros((len(breakdowns), len(names)))
    for row, (key, parts) in enumerate(breakdowns.items()):
        matrix[row, names.index(key.partition("/")[0])] = 1
        for part in parts:
            matrix[row, names.index(part)] = -parts[part] if isinstance(parts, dict) else -1
    return matrix


def truths(breakdowns, rng):
    """Draw true series that add up. Totals must come after their parts."""
    truth = {}
    for key, parts in breakdowns.items():
        weights = parts if isinstance(parts, dict) else dict.fromkeys(parts, 1.0)
        for part in parts:
            truth.setdefault(part, rng.uniform(50, 300) + rng.normal(0, 5, LENGTH))
        truth.setdefault(key.partition("/")[0], sum(truth[p] * w for p, w in weights.items()))
    return truth


def ar1(se, rho=0.6):
    se = np.broadcast_to(se, LENGTH)
    return np.outer(se, se) * rho ** np.abs(np.subtract.outer(range(LENGTH), range(LENGTH)))


def wide(table, column="value"):
    """Return a column of a long table with a column for each series."""
    return table.pivot(index="period", columns="series", values=column)


def flags(remarks):
    return set(zip(remarks["series"], remarks["flag"], strict=True))


@dataclass
class System:
    breakdowns: dict
    priors: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    fit: list = field(default_factory=list)

    def add(self, name, survey, se, *, mean=None, span=slice(None), benchmarks=None, **options):
        """Add a series with AR(1) errors. `benchmarks` has a value for each year, by number."""
        survey, se = np.broadcast_to(survey, LENGTH), np.broadcast_to(se, LENGTH)
        has_standard_errors = options.get("has_standard_errors", True)
        given = np.where(np.isnan(survey) | (not has_standard_errors), np.nan, se)
        self.rows += list(zip([name] * LENGTH, PERIODS, survey, given, strict=True))[span]
        if np.isnan(survey).all():
            return self
        covariance = options.get("covariance", ar1(se, options.get("rho", 0.6)))[span, span]
        mean = np.array(survey if mean is None else mean, dtype=float)[span]
        blank = np.isnan(survey[span])
        mean = np.where(np.isnan(mean), np.nanmean(mean), mean)
        covariance = covariance + np.diag(blank * (0.2 * mean) ** 2)
        years = list(benchmarks or {})
        kind = options.get("kind", "flow")
        shape = {"flow": 1.0, "average": 0.25, "stock": np.tile([0, 0, 0, 1.0], LENGTH // 4)}[kind]
        spans = (YEARS * shape)[years][:, span]
        targets = np.array([benchmarks[year] for year in years], dtype=float)
        gain = covariance @ spans.T @ np.linalg.inv(spans @ covariance @ spans.T)
        self.priors[name] = Posterior(
            mean + gain @ (targets - spans @ mean),
            covariance - gain @ spans @ covariance,
            spans,
            targets,
            np.full(len(years), options.get("benchmark_se", 0.0) ** 2),
            gain,
            has_standard_errors,
        )
        for year, target in zip(years, targets, strict=True):
            first, last = PERIODS[4 * year + 3 * (kind == "stock")], PERIODS[4 * year + 3]
            self.fit.append((name, str(2010 + year), kind, first, last, target, True))
        return self

    def tables(self):
        fit = pd.DataFrame(self.fit, columns=FIT).astype({"benchmark": float})
        return {
            "standard_errors": pd.DataFrame(self.rows, columns=["series", "period", "value", "se"]),
            "benchmarks": fit[["series", "period"]],
            "benchmark_fit": fit,
            "aggregates": aggregates(self.breakdowns),
        }

    def run(self, **settings):
        return self.reconcile(Settings.parse({"reconcile": settings}))

    def reconcile(self, settings=None, threads=1):
        tables = self.tables()
        tables |= as_given(tables, tables["standard_errors"], settings or Settings())
        with discreet_refusals({"estimates": tables["standard_errors"]}):
            data = view("reconciled", tables, settings, threads)
            made, _ = reconcile(data, self.priors)
        made.remarks.extend(negatives(data, made.reconciled))
        errors = self.carried(data)
        exact = {it: errors.standard_errors[it][errors.panel.covered] for it in Errors._fields}
        made = made._replace(reconciled=made.reconciled.assign(**exact))
        return typed("reconciled", made._asdict())

    def carried(self, data):
        """Send the priors' errors, which are independent, through with the identity for draws."""
        draws = IdentityDraws(LENGTH * len(self.priors) + len(self.fit))
        errors = TableErrors.none(data.layout.panel, draws)
        for name, prior in self.priors.items():
            variances, shapes = np.linalg.eigh(prior.covariance)
            roots = shapes * np.sqrt(variances * (variances > 1e-14 * variances.max()))
            own = roots @ draws.unit(name, "signal", range(len(roots)))
            benchmarks = draws.unit(name, "benchmark", range(len(prior.targets)))
            own += prior.gain * np.sqrt(prior.target_variances) @ benchmarks
            errors.put(name, own * prior.has_standard_errors)
        carried = reconciler_of(data, self.priors, ()).carry(errors.survey)
        return TableErrors(errors.panel, carried)


def worst_gap(breakdowns, values):
    """Return the largest relative gap of any constraint whose terms are all there."""
    worst = 0.0
    for key, parts in breakdowns.items():
        names = [key.partition("/")[0], *parts]
        terms = values.reindex(columns=names) * constraints({key: parts}, names)[0]
        terms = terms.dropna().to_numpy()
        gaps = np.abs(terms.sum(axis=1)) / np.maximum(np.abs(terms).sum(axis=1), 1e-300)
        worst = max(worst, gaps.max(initial=0.0))
    return worst

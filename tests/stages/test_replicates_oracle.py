"""The replicates against one dense joint covariance, carried along by textbook formulas.

Every error is a matrix of loadings on independent sources. Only the weights come from the release.
The table has m = a + b and t = a + b + c, and t has a survey of its own.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from identity_draws import covariance, released_exactly
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, sqrtm, toeplitz
from stage_runs import run_stage, view
from systems import aggregates

import trueup
from trueup.core.covariance import dense
from trueup.core.pooling.components import covariances, unit_covariances
from trueup.core.reconciliation.priors import floored
from trueup.settings import Settings
from trueup.stages.joint.families import families
from trueup.stages.joint.resumption import stored_variances
from trueup.stages.reconcile.whole_table import WholeTable

N, RHO, SOURCES = 20, 0.5, 600
PERIODS = pd.period_range("2015Q1", periods=N, freq="Q").strftime("%Y-Q%q")
CELLS, NAMES = ["a", "b", "c"], ["a", "b", "c", "m", "t"]
SE = {"a": 4.0, "b": 3.0, "c": 5.0, "t": 2.5}
AGGREGATES = aggregates({"m": ["a", "b"], "t": CELLS})[["total", "part"]]
RELATED = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
VARIANCES = {"level": 6.0, "seasonal": 0.5, "irregular": 30.0}
OWN = {"trend": "level", "seasonal": "dummy", "variances": VARIANCES, "periodic": "none"}
OWN |= {"transform": "none", "calendar": False, "outliers": False}
UNIT = np.eye(N)
FADING = np.linalg.cholesky(toeplitz(RHO ** np.arange(N)))


def inputs(case):
    rng = np.random.default_rng(0)
    true = rng.normal(0, 2.5, (3, N)).cumsum(1) + np.tile(rng.normal(0, 15, (3, 4)), N // 4)
    true += np.array([[300], [200], [400]]) + rng.normal(0, 5, (3, N))
    rows = [
        pd.DataFrame({"series": name, "period": PERIODS, "value": rng.normal(own, se), "se": se})
        for (name, se), own in zip(SE.items(), [*true, true.sum(axis=0)], strict=True)
    ]
    estimates = pd.concat(rows, ignore_index=True)
    if "blank" in case:
        estimates.loc[2 * N + 13, ["value", "se"]] = np.nan
    sums = true[:2, :12].reshape(2, 3, 4).sum(axis=2)
    years = {"series": np.repeat(["a", "b"], 3), "period": ["2015", "2016", "2017"] * 2}
    return estimates, pd.DataFrame({**years, "value": rng.normal(sums, 3).ravel(), "se": 3.0})


def sections(case):
    model = {"error_ar": [RHO], "transform": "none"} | ({} if "pooled" in case else OWN)
    if "break" in case:
        shift = {"kind": "survey-break", "period": "2018-Q2", "ratio": 1.02, "se": 0.01}
        model["series"] = {name: {"interventions": [shift]} for name in "ab"}
    method = next((it for it in case.split() if it in ("denton", "single-step")), "two-step")
    return {
        "model": model,
        "benchmark": {"method": method, "power": 0},
        "adjust": {"model": OWN},
        "post_adjust": {"method": "equal"},
        "publish": {"fill_blanks": True},
        "revision": {"window": 3} if "window" in case else {},
    }


@cache
def released(case):
    estimates, benchmarks = inputs(case)
    given = sections(case)
    if "related" in case:
        pairs = [(i, j) for i in range(3) for j in range(i) if RELATED[i, j]]
        rows = [
            (CELLS[i], CELLS[j], period, 0, RELATED[i, j] * SE[CELLS[i]] * SE[CELLS[j]])
            for i, j in pairs
            for period in PERIODS
        ]
        columns = ["series", "other", "period", "lag", "covariance"]
        given["design_covariances"] = pd.DataFrame(rows, columns=columns)
    if "window" in case:
        earlier = estimates[estimates["period"] < PERIODS[-1]]
        given["previous"] = trueup.release(earlier, benchmarks, AGGREGATES, **sections(case))
    return released_exactly(estimates, benchmarks, AGGREGATES, SOURCES, **given)


def structural():
    """Return the loadings of `OWN`'s seasonal and of its other components, and its free start."""
    summing = np.linalg.inv(sum(np.eye(N, k=-lag) for lag in range(4)))
    seasonal = np.sqrt(VARIANCES["seasonal"]) * summing[:, 1:]
    rest = np.hstack(
        [np.sqrt(VARIANCES["level"]) * np.tri(N), np.sqrt(VARIANCES["irregular"]) * UNIT]
    )
    return seasonal, rest, np.column_stack([np.ones(N), summing[:, :3]])


def best_weights(target, total, free, free_target, seen):
    """The best linear unbiased predictor's, from its covariance with the data and their own."""
    system = np.block([[total[np.ix_(seen, seen)], free[seen]], [free[seen].T, np.zeros((4, 4))]])
    weights = np.zeros((N, N))
    weights[:, seen] = np.linalg.solve(system, np.vstack([target[seen], free_target.T]))[:-4].T
    return weights


def signal_errors(case, tables, settings, seen):
    """Return the loadings of the cells' signals, first on the sampling draws."""
    between = np.real(sqrtm(RELATED)) if "related" in case else np.eye(3)
    se = tables["standard_errors"].set_index("series")["se"]
    if len(tables["linked"]):
        se = (
            view("joint_models", tables, settings)
            .linked()["standard_errors"]
            .set_index("series")["se"]
        )
    assumed = block_diag(*(np.nan_to_num(se[name].to_numpy())[:, None] * FADING for name in CELLS))
    sampling = assumed @ np.kron(between, UNIT)
    if "denton" in case:
        return sampling
    if "pooled" not in case:
        seasonal, rest, free = structural()
        signal, gains = np.hstack([seasonal, rest]), []
        for at, own in enumerate(seen):
            noise = assumed[at * N : (at + 1) * N]
            total = signal @ signal.T + noise @ noise.T
            gains.append(best_weights(signal @ signal.T, total, free, free, own))
        gain = block_diag(*gains)
        return np.hstack([gain @ sampling, (gain - np.eye(3 * N)) @ np.kron(np.eye(3), signal)])
    (named,), _ = families(view("joint_models", tables, settings).linked(), ())
    variances = stored_variances(named, tables["shared_variances"], tables["shared_shocks"], N)
    cells, units = named.family.cells, np.repeat([it.unit for it in named.scales], N)

    def prior(at):
        each = covariances(unit_covariances(named.family.origin, N, 4), at.usual, at.shocks)
        whole = block_diag(
            *(own + it.free @ it.free.T for own, it in zip(each[-3:], cells, strict=True))
        )
        for group, shared in enumerate(each[:-3]):
            members = np.array([group in it.groups for it in cells], float)
            whole += np.kron(np.outer(members, members), shared)
        return whole * np.outer(units, units)

    gain, known = np.zeros((3 * N, 3 * N)), seen.ravel()
    total = prior(variances) + assumed @ assumed.T
    gain[:, known] = np.linalg.solve(total[np.ix_(known, known)], prior(variances)[known]).T
    lost = (gain - np.eye(3 * N)) @ np.linalg.cholesky(prior(variances.cautious))
    return np.hstack([gain @ sampling, lost])


def wide(table, column):
    values = table.pivot(index="series", columns="period", values=column)
    return values.reindex(index=NAMES, columns=PERIODS).to_numpy(float)


def reconciled_errors(case, tables, settings):
    seen = np.isfinite(wide(tables["standard_errors"], "value")[:3])
    priors = WholeTable.of(view("reconciled", tables, settings).linked()).priors
    gain, spans = (
        block_diag(*(getattr(priors[it], part) for it in CELLS)) for part in ("gain", "spans")
    )
    drifts, walks = tables["bias_drifts"].set_index("series")["drift"], []
    for name in CELLS:
        smoothed = tables["joint_models" if "pooled" in case else "signal"]
        before = wide(tables["standard_errors"] if "denton" in case else smoothed, "value")
        size = np.abs(before[NAMES.index(name)]).mean()
        walks.append(size * np.sqrt(drifts.get(name, 0.0)) * np.tri(N)[:, 1:])
    sources = [signal_errors(case, tables, settings, seen), block_diag(*walks)]
    if "break" in case:
        error, shared = (
            np.nan_to_num(wide(tables["link_errors"], it)[:3]) for it in ("error", "shared")
        )
        sizes = [
            np.abs(wide(tables[it], "value")[:3]).sum(axis=1) for it in ("benchmarked", "linked")
        ]
        scale = np.nan_to_num(sizes[0] / sizes[1])[:, None]
        own = np.sign(error) * np.sqrt(error**2 - shared**2)
        sources += [block_diag(*(scale * own)[:, :, None]), (scale * shared).reshape(-1, 1)]
    cells = np.hstack([(np.eye(3 * N) - gain @ spans) @ np.hstack(sources), 3.0 * gain])
    errors = block_diag(cells, SE["t"] * FADING)
    weights = block_diag(*(floored(dense(priors[it].covariance), priors[it].spans) for it in SE))
    gaps = np.kron([[1, 1, 1, -1]], UNIT)
    errors -= weights @ gaps.T @ np.linalg.solve(gaps @ weights @ gaps.T, gaps @ errors)
    errors = np.kron(np.insert(np.eye(4), 3, [1, 1, 0, 0], axis=0), UNIT) @ errors
    return with_shifts(errors, tables["window_shifts"])


def with_shifts(errors, shifts):
    return np.column_stack([errors, np.nan_to_num(wide(shifts, "shift")).ravel()])


def adjusted_errors(tables, errors):
    """Return the survey's part and the seasonal's, after post-adjustment."""
    seasonal, rest, free = structural()
    total, kept, roots = seasonal @ seasonal.T + rest @ rest.T, [], []
    for blank in wide(tables["reconciled"], "blank") == 1:
        weights = best_weights(seasonal @ seasonal.T, total, free, free * [0, 1, 1, 1], ~blank)
        doubt = np.hstack([(weights - UNIT) @ seasonal, weights @ rest])
        kept.append(UNIT - weights)
        roots.append(np.linalg.cholesky(doubt @ doubt.T))
    changes = np.diff(np.log(wide(tables["adjusted"], "value")))
    changes -= np.median(changes, axis=1, keepdims=True)
    limits = 3 * 1.4826 * np.median(np.abs(changes), axis=1, keepdims=True)
    related = np.linalg.cholesky(np.corrcoef(changes.clip(-limits, limits)))
    parts = block_diag(*kept) @ errors, block_diag(*roots) @ np.kron(related, UNIT)
    steps, gaps = [], np.array([[1, 1, 0, -1, 0], [1, 1, 1, 0, -1]])
    for blank in (wide(tables["reconciled"], "blank") == 1).T:
        moving = np.diag([1, 1, 1e12 if blank[2] else 1, 1, 0])  # A blank takes its whole gap.
        steps.append(np.eye(5) - moving @ gaps.T @ np.linalg.solve(gaps @ moving @ gaps.T, gaps))
    step = np.einsum("tij,ts->itjs", steps, UNIT).reshape(5 * N, 5 * N)
    return with_shifts(step @ parts[0], tables["adjusted_window_shifts"]), step @ parts[1]


def assert_same(replicates, loadings):
    expected = loadings @ loadings.T
    assert_allclose(covariance(replicates), expected, rtol=0, atol=1e-8 * expected.max())


CASES = [
    *("own", "own related", "own blank", "own window", "own single-step", "own denton related"),
    *("pooled", "pooled related", "pooled blank", "pooled break", "pooled related blank window"),
]


@pytest.mark.parametrize("case", CASES)
def test_with_the_identity_for_draws_the_chain_equals_the_dense_covariance(case):
    (tables, errors), settings = released(case), Settings.parse(sections(case))
    assert ("pooled" in case) == bool(len(tables["shared_variances"]))
    expected = reconciled_errors(case, tables, settings)
    assert_same(errors["reconciled"].survey, expected)
    for part, loadings in zip(
        errors["post_adjusted"].parts, adjusted_errors(tables, expected), strict=True
    ):
        assert_same(part, loadings)


def test_the_published_errors_are_those_of_the_dense_covariance():
    tables, _ = released("pooled related")
    raw = reconciled_errors("pooled related", tables, Settings.parse(sections("pooled related")))
    survey, seasonal = adjusted_errors(tables, raw)
    for table, column, loadings, lag in (
        ("published", "se", raw, 0),
        ("movements", "annual_change_se", raw, 4),
        ("published", "seasonally_adjusted_se", np.hstack([survey, seasonal]), 0),
        ("movements", "seasonally_adjusted_change_se", np.hstack([survey, seasonal]), 1),
        ("adjusted_errors", "survey_se", survey, 0),
        ("adjusted_errors", "change_seasonal_se", seasonal, 1),
    ):
        errors = loadings.reshape(5, N, -1)
        errors = errors[:, lag:] - errors[:, :-lag] if lag else errors
        assert_allclose(wide(tables[table], column)[:, lag:], np.linalg.norm(errors, axis=2), 1e-8)


@pytest.mark.parametrize(
    "benchmark",
    [
        *({"method": it} for it in ("two-step", "single-step", "hillmer-trabelsi", "growth-rate")),
        *({"method": it} for it in ("denton", "pro-rata", "cholette-dagum")),
        *({"method": it} for it in ("chow-lin", "fernandez", "litterman")),
        {"method": "cholette-dagum", "rho": 0.8, "bias": "estimate"},
        {"method": "spline", "kind": "stock"},
        {"binding": False},
        {"freeze": "2016-Q4"},
    ],
    ids=str,
)
def test_every_benchmarking_methods_replicates_have_its_exact_errors(benchmark):
    estimates, benchmarks = (it[it["series"] == "a"] for it in inputs("own"))
    tables, errors = released_exactly(estimates, benchmarks, None, 150, benchmark=benchmark)
    for column, measured in errors["reconciled"].standard_errors.items():
        if column in tables["benchmarked"]:
            assert_allclose(measured[0], tables["benchmarked"][column], rtol=1e-8)


@pytest.mark.parametrize("total_moves", [0, 1])
@pytest.mark.parametrize("method", ["raking", "ipf", "denton"])
def test_a_classical_methods_errors_follow_its_numerical_derivative(method, total_moves):
    estimates = inputs("own")[0].query("period < '2017'").reset_index(drop=True)
    reconcile = {"method": method, "keep_annual_totals": method == "denton"}
    given = {
        "model": {"smooth": False, "error_ar": [RHO]},
        "reconcile": reconcile | {"series": {"t": {"alterability": total_moves}}},
    }
    if method == "denton":  # Its annual sums must agree.
        values = estimates["value"].to_numpy().reshape(4, 2, 4).copy()
        values[3] += (values[:3].sum(axis=0) - values[3]).mean(axis=1, keepdims=True)
        estimates["value"] = values.ravel()
    tables, errors = released_exactly(estimates, None, AGGREGATES, 200, **given)
    stored, settings = tables["benchmarked"], Settings.parse(given)

    def figures(shift):
        moved = stored.assign(value=stored["value"] + shift, se=np.nan)
        return run_stage("reconciled", tables | {"benchmarked": moved}, settings)["reconciled"][
            "value"
        ]

    slopes = np.array([figures(0.01 * it) - figures(-0.01 * it) for it in np.eye(32)]).T / 0.02
    loadings = slopes @ np.kron(np.diag([*SE.values()]), FADING[:8, :8])
    expected = loadings @ loadings.T
    measured, tolerance = (
        covariance(errors["reconciled"].survey),
        1e-8 if method == "raking" else 1e-6,
    )
    if method == "denton":
        # It leaves out how its weights, the squared figures, move. That is a share of twice the
        # relative adjustment in a loading, and of twice as much again in a covariance.
        moves = wide(tables["reconciled"], "value") / wide(stored, "value") - 1
        tolerance = 4 * np.nanmax(np.abs(moves))
    assert_allclose(measured, expected, rtol=0, atol=tolerance * expected.max())


def test_a_total_with_its_own_survey_errs_apart_from_parts_below_an_unsupplied_subtotal():
    nested = aggregates({"m": ["a", "b"], "t": ["m", "c"]})[["total", "part"]]
    model = {"smooth": False, "error_ar": []}
    tables, _ = released_exactly(inputs("own")[0], None, nested, 400, model=model)
    expected = (1 / SE["t"] ** 2 + 1 / sum(SE[it] ** 2 for it in CELLS)) ** -0.5
    assert_allclose(wide(tables["reconciled"], "se")[-1], expected, rtol=1e-6)

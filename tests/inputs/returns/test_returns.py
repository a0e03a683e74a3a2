import re

import business_survey as survey
import duckdb
import numpy as np
import pandas as pd
import pytest
from stage_runs import design_errors

import trueup
from trueup.inputs.returns.cleaning import _shape
from trueup.project import Project

ESTIMATORS = ["separate-ratio", "combined-ratio", "matched-pairs", "expansion"]
POPULATION = survey.population(months=6)
STRATA, RETURNS = survey.frame(POPULATION), survey.sample(POPULATION, 1)


@pytest.fixture(scope="module")
def repeated():
    """Four hundred samples of one population, as the series of one file."""
    returns = pd.concat(survey.sample(POPULATION, seed, f"s{seed:03}") for seed in range(400))
    strata = STRATA.merge(returns[["series"]].drop_duplicates(), "cross")
    return returns, strata


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_standard_errors_and_autocorrelations_match_the_real_spread(repeated, estimator):
    result = trueup.estimate(*repeated, estimator=estimator)
    values, se = (result.table[it].to_numpy().reshape(400, -1) for it in ("value", "se"))
    errors = (values - survey.truth(POPULATION))[:, 1:]
    assert np.sqrt(np.mean(se[:, 1:] ** 2) / np.mean(errors**2)) == pytest.approx(1, abs=0.07)
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * se[:, 1:]) < 0.975
    stated = result.design_covariances.query("period == '2018-06'").groupby("lag")["covariance"]
    real = errors[:, -1] @ errors[:, ::-1] / 400
    assert stated.mean()[:5].to_numpy() / stated.mean()[0] == pytest.approx(real / real[0], abs=0.1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_series_of_one_sample_have_the_covariance_that_makes_up_their_sums_variance(estimator):
    share = np.random.default_rng(0).uniform(size=len(RETURNS))
    parts = [
        RETURNS.assign(series=it, value=RETURNS["value"] * w)
        for it, w in [("a", share), ("b", 1 - share)]
    ]
    split = trueup.estimate(pd.concat(parts), STRATA, estimator=estimator)
    whole = trueup.estimate(RETURNS, STRATA, estimator=estimator).table
    rows = split.design_covariances.query("lag == 0")
    counted = rows["covariance"] * np.where(rows["series"] == rows["other"], 1, 2)
    # Only matched pairs are not linear in the values.
    tolerance = 0.2 if estimator == "matched-pairs" else 1e-9
    np.testing.assert_allclose(
        counted.groupby(rows["period"]).sum(), whole["se"] ** 2, rtol=tolerance
    )


def _month(period):
    rows = RETURNS[RETURNS["period"] == period]
    return [
        (rows[rows["stratum"] == name].set_index("unit"), count, total)
        for name, count, total in STRATA.to_numpy()
    ]


def test_the_estimators_are_those_of_the_textbook():
    now, before = _month("2018-03"), _month("2018-02")

    def spread(residuals, count):
        return count**2 * (1 / len(residuals) - 1 / count) * residuals.var()

    def separate(strata):
        return [rows["value"].sum() / rows["auxiliary"].sum() * total for rows, _, total in strata]

    y, x = (sum(n * rows[it].mean() for rows, n, _ in now) for it in ("value", "auxiliary"))
    whole = STRATA["total"].sum()
    pairs = [
        a["value"].align(b["value"], "inner") for (a, *_), (b, *_) in zip(now, before, strict=True)
    ]
    expected = {
        "expansion": (y, sum(spread(rows["value"], n) for rows, n, _ in now)),
        "separate-ratio": (
            sum(separate(now)),
            sum(
                (total / n / rows["auxiliary"].mean()) ** 2
                * spread(rows["value"] - level / total * rows["auxiliary"], n)
                for (rows, n, total), level in zip(now, separate(now), strict=True)
            ),
        ),
        "combined-ratio": (
            y / x * whole,
            (whole / x) ** 2
            * sum(spread(rows["value"] - y / x * rows["auxiliary"], n) for rows, n, _ in now),
        ),
    }
    for name, (value, variance) in expected.items():
        row = trueup.estimate(RETURNS, STRATA, estimator=name).table.iloc[2]
        assert (row["value"], row["se"] ** 2) == pytest.approx((value, variance), rel=1e-10)
    matched = np.dot([a.sum() / b.sum() for a, b in pairs], separate(before))
    found = trueup.estimate(RETURNS, STRATA, estimator="matched-pairs").table["value"][2]
    assert found == pytest.approx(matched, rel=1e-10)


def test_a_census_has_no_error():
    large = RETURNS[RETURNS["stratum"] == "large"]
    table = trueup.estimate(large, STRATA[2:]).table
    assert table["value"].to_numpy() == pytest.approx(POPULATION["large"][1].sum(axis=1))
    assert (table["se"] == 0).all()


def test_the_overlap_gives_the_model_its_error_process():
    strata = survey.population(months=60)
    result = trueup.estimate(survey.sample(strata, 3), survey.frame(strata))
    processes, table = design_errors(
        {"standard_errors": result.table, "design_covariances": result.design_covariances}
    )
    assert processes["turnover"][1] == "design covariances"
    # Nine units in ten stay, and a unit's lasting part is 0.81 of its variance.
    assert table["modelled"][0] == pytest.approx(0.9 * 0.81, abs=0.06)
    assert table["correlation"][10:].tolist() == [0, 0]


def test_a_stratum_with_one_return_borrows_its_variance_and_is_flagged():
    lost = RETURNS.query("period == '2018-02' and stratum == 'medium'").index[1:]
    result = trueup.estimate(RETURNS.drop(lost), STRATA)
    assert result.remarks[["period", "flag"]].to_numpy().tolist() == [
        ["2018-02", "one_unit_stratum"]
    ]
    unit_cv = np.sqrt(np.expm1(0.25**2 + 0.12**2))
    stratum = POPULATION["medium"][1][1].sum()
    assert result.table["se"][1] == pytest.approx(unit_cv * stratum, rel=0.4)


def test_matched_pairs_without_pairs_fall_back_and_are_flagged():
    fresh = RETURNS.assign(unit=RETURNS["unit"] + RETURNS["period"])
    result = trueup.estimate(fresh, STRATA, estimator="matched-pairs")
    pd.testing.assert_frame_equal(result.table, trueup.estimate(RETURNS, STRATA).table)
    assert result.remarks["flag"].tolist() == ["unmatched_stratum"] * 5


def test_series_that_cut_across_strata_add_up_once_absence_is_settled():
    split = RETURNS.assign(series=np.where(RETURNS["unit"].str[-1] < "5", "north", "south"))
    with pytest.raises(trueup.InputError, match=r"inputs\.returns\.absent"):
        trueup.estimate(split, STRATA)
    parts = trueup.estimate(split, STRATA, absent="zero").table.groupby("period")["value"].sum()
    assert parts.to_numpy() == pytest.approx(trueup.estimate(RETURNS, STRATA).table["value"])


def test_each_period_takes_its_own_population():
    dated = pd.concat(
        [
            STRATA.assign(period="2018-Q1"),
            STRATA.assign(period="2018-Q2", total=2 * STRATA["total"]),
        ]
    )
    sampled = RETURNS[RETURNS["stratum"] != "large"]
    once, twice = (
        trueup.estimate(sampled, it[it["stratum"] != "large"]).table["value"]
        for it in (STRATA, dated)
    )
    assert (twice / once).tolist() == pytest.approx([1, 1, 1, 2, 2, 2])


def _changed(column, value, row=7):
    changed = RETURNS.astype({column: object})
    changed.loc[row, column] = value
    return changed


@pytest.mark.parametrize(
    ("returns", "strata", "message"),
    [
        (
            RETURNS.query("period != '2018-04' or stratum != 'small'"),
            STRATA,
            "small .* 2018-04 has units but no",
        ),
        (RETURNS.query("stratum != 'small'"), STRATA, "row 0: stratum small has units but no"),
        (RETURNS, STRATA.replace("small", "smal"), "no row for stratum small .* mean smal"),
        (RETURNS, STRATA.assign(count=20), "more returns than its count"),
        (RETURNS, STRATA.assign(total=STRATA["total"] / 1000), "more than its total"),
        (RETURNS, pd.concat([STRATA, STRATA[:1]]), "also in an earlier row"),
        (RETURNS, STRATA.drop(columns="total"), "total is blank"),
        (pd.concat([RETURNS, RETURNS[3:4]]), STRATA, "row 972: the unit already has"),
        (_changed("value", "secret Ltd"), STRATA, "row 7: value or auxiliary is not a number"),
        (_changed("period", "secret Ltd"), STRATA, "row 7: period is not"),
        (_changed("auxiliary", None), STRATA, "row 7: auxiliary is blank"),
        (_changed("unit", None), STRATA, "row 7: unit is blank"),
        (RETURNS.drop(columns="unit"), STRATA, "header that names unit"),
    ],
)
def test_bad_returns_are_refused_without_quoting_a_unit(returns, strata, message):
    with pytest.raises(trueup.InputError, match=message) as refusal:
        trueup.estimate(returns, strata)
    assert "secret" not in str(refusal.value)


def test_a_number_that_stands_for_no_answer_is_not_added():
    marked = trueup.estimate(_changed("value", -999.0), STRATA, missing=[-999, "refused"])
    pd.testing.assert_frame_equal(marked.table, trueup.estimate(RETURNS.drop(7), STRATA).table)


def test_a_file_that_holds_returns_is_never_taken_into_a_release(tmp_path):
    _into_duckdb(tmp_path / "all.duckdb", RETURNS)
    STRATA.to_csv(tmp_path / "strata.csv", index=False)
    with pytest.raises(trueup.InputError, match="file of their own"):
        Project.open(
            tmp_path, ["inputs.returns=all.duckdb", "inputs.benchmarks=all.duckdb"]
        ).deliver()


def _into_duckdb(path, table):
    with duckdb.connect(path) as connection:
        connection.from_df(table).create("returns")


def _titled(path, table):
    spaced = table.assign(value=table["value"].map("{:,.3f}".format).str.replace(",", " "))
    path.write_text(
        "Returns\n\n" + spaced.rename(columns=str.upper).to_csv(index=False), newline=""
    )


SAVED = {
    "r [1].csv": lambda path, table: table.sample(frac=1, random_state=0).to_csv(path, index=False),
    "comma.csv": lambda path, table: table.to_csv(path, index=False, sep=";", decimal=","),
    "wide.txt": lambda path, table: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "titled.csv": _titled,
    "r.parquet": lambda path, table: duckdb.from_df(table).write_parquet(str(path)),
    "r.duckdb": _into_duckdb,
    "r.xlsx": lambda path, table: table.to_excel(path, index=False),
    "r.dta": lambda path, table: table.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("name", SAVED)
def test_returns_give_the_same_estimates_however_they_are_saved(tmp_path, name):
    rounded = RETURNS.round(3)
    SAVED[name](tmp_path / name, rounded)
    STRATA.to_csv(tmp_path / "strata.csv", index=False)
    given = (
        Project.open(tmp_path, [f"inputs.returns={name}"]).deliver("2018-05").inputs["estimates"]
    )
    expected = trueup.estimate(rounded, STRATA).table[:5]
    pd.testing.assert_frame_equal(given["estimates"][expected.columns], expected, rtol=1e-12)
    assert given["design_covariances"]["period"].max() == "2018-05"


def test_a_broken_row_is_located_but_not_quoted(tmp_path):
    STRATA.to_csv(tmp_path / "strata.csv", index=False)
    text = RETURNS.to_csv(index=False, lineterminator="\n")
    (tmp_path / "returns.csv").write_bytes(f"{text}secret,2018-01\n".encode())
    with pytest.raises(trueup.InputError, match=r"returns\.csv row 974: the cells") as refusal:
        Project.open(tmp_path).deliver()
    assert refusal.value.__context__ is None


def test_a_shape_hides_every_digit_but_a_leading_zero():
    wholes = ["", "0", "-0", "7", "-45", "1,234", "9" * 20, "9" * 21]
    cells = [a + b for a in wholes for b in ["", ".", ",", ".05", ",5", "." + "3" * 21, "e5", " %"]]
    query = f"SELECT {_shape('cell')} FROM unnest($cells) AS cells(cell)"
    found = [shape for (shape,) in duckdb.execute(query, {"cells": cells}).fetchall()]
    assert found == [re.sub(r"(?<!^)(?<!^-)0|[1-9]", "1", cell) for cell in cells]


def test_returns_take_an_encoding_and_a_format_of_periods_like_any_file(tmp_path):
    STRATA.to_csv(tmp_path / "strata.csv", index=False)
    odd = RETURNS.assign(
        unit="é" + RETURNS["unit"].astype(str), period="m" + RETURNS["period"].astype(str)
    )
    odd.to_csv(tmp_path / "returns.csv", index=False, encoding="cp1252")
    with pytest.raises(trueup.InputError, match=r"row 2: .* Set encoding"):
        Project.open(tmp_path).deliver()
    settings = ["inputs.returns.encoding=cp1252", "inputs.returns.period_format=m%Y-%m"]
    given = Project.open(tmp_path, settings).deliver().tables["estimates"]
    expected = trueup.estimate(RETURNS, STRATA).table
    pd.testing.assert_frame_equal(given[expected.columns], expected, rtol=1e-12)

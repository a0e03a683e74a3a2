"""X-13 under the settings and the revision policy, and its spec files as settings."""

import json
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import X13, adjusted, counted, plain, table

import trueup
from trueup.cli import main
from trueup.core import seasonality
from trueup.stages.adjust import x13
from trueup.x13_specs.translation import translate

pytestmark = list(X13.marks)
BUSY = plain() * np.exp(0.01 * counted(pd.bdate_range("2008", "2019-12-31")))
BUSY[50] *= 1.1


def direct(values, **specs):
    series = {"period": 12, "start": "2008.1", "data": [f"{it:.6f}" for it in values]}
    return x13.run({"series": series, **specs})


def test_without_a_seasonal_only_the_calendar_is_removed():
    same = adjusted(BUSY, method="x13", model={"seasonal": "none", "calendar": False})
    np.testing.assert_allclose(same.table["value"], BUSY)
    result = adjusted(BUSY, method="x13", model={"seasonal": "none", "calendar": ["working-day"]})
    assert np.log(result.table["value"] / plain()).drop(50).std() < 0.005


def test_a_setting_that_it_cannot_honour_is_refused_unless_the_signal_uses_it():
    with pytest.raises(trueup.InputError, match="trend has no meaning to X-13"):
        adjusted(BUSY, method="x13", model={"trend": "level"})
    with pytest.raises(trueup.InputError, match="trend has no meaning to X-13"):
        trueup.release(table(BUSY), adjust={"method": "x13", "model": {"trend": "level"}})
    result = trueup.release(table(BUSY), model={"trend": "level"}, adjust={"method": "x13"})
    assert "not_for_x13" in set(result.remarks["flag"])


def test_a_long_gap_is_filled_with_its_seasons_and_flagged():
    gappy = np.where((np.arange(144) >= 55) & (np.arange(144) < 70), np.nan, plain())
    result = adjusted(gappy, method="x13")
    assert (
        result.table["value"] / adjusted(plain(), method="x13").table["value"] - 1
    ).abs().max() < 0.01
    assert result.remarks.query("flag == 'x13_filled'")["warns"].item()


@pytest.mark.parametrize("decomposition", ["x11", "seats"])
@pytest.mark.parametrize("policy", ["re-estimate", "freeze"])
def test_its_model_and_outliers_follow_the_policy(policy, decomposition):
    sections = {"adjust": {"method": "x13", "x13": decomposition}, "revision": {"models": policy}}
    first = trueup.release(table(BUSY[:135]), **sections)
    later = trueup.release(table(BUSY[:140]), previous=first, **sections)
    then, now = (it.tables["x13_models"].iloc[0] for it in (first, later))
    assert (then["arima"], then["variables"]) == (now["arima"], now["variables"])
    assert "td" in now["variables"]
    old, new = (np.hstack([*json.loads(it["coefficients"]).values()]) for it in (then, now))
    assert np.allclose(old, new) == (policy == "freeze")
    assert later.tables["adjustment_models"]["policy"].item() != "identified"
    assert "2012-03" in set(later.tables["adjustment_regression_effects"]["period"])


@pytest.mark.parametrize("filters", [{}, {"seasonal_filter": "stable"}])
def test_a_frozen_model_keeps_its_filters_release_after_release(filters):
    made, models = None, []
    for length, noise in ((134, 0.0), (135, 0.02), (136, 0.02)):
        made = trueup.release(
            table(plain(noise=noise)[:length]),
            previous=made,
            adjust={"method": "x13", **filters},
            revision={"models": "freeze"},
        )
        models.append(made.tables["x13_models"][["arima", "seasonal_filter", "trend_filter"]])
        assert "model_reidentified" not in set(made.remarks["flag"])
    assert len(pd.concat(models).drop_duplicates()) == 1


@pytest.mark.parametrize(
    ("spec", "forced", "said"),
    [
        ("force{ round=yes }", False, "force.round"),
        ("force{ start=jan }", True, "denton became regress"),
        ("force{ rho=0.9 }", True, "force.lambda = 0"),
        ("regression{ user=u usertype=ao start=2008.1 data=(1 0) }", False, "part of the trend"),
    ],
)
def test_what_an_import_changes_is_said(spec, forced, said):
    found = translate(PLAIN_SPEC % (AIRLINE, spec), "own.spc")
    assert found.adjust.get("force", False) == forced
    assert said in " ".join(found.left_out)


def test_counts_that_it_makes_negative_are_flagged():
    counts = np.random.default_rng(0).poisson(2.1 + 2 * np.sin(np.pi * np.arange(144) / 6))
    result = adjusted(counts.astype(float), method="x13")
    assert result.table["value"].min() < 0
    assert result.remarks.query("flag == 'made_negative'")["warns"].item()


def test_a_change_of_method_is_identified_afresh():
    policy = {"models": "re-estimate"}
    first = trueup.release(table(BUSY[:135]), adjust={"method": "x13"}, revision=policy)
    later = trueup.release(table(BUSY[:136]), previous=first, revision=policy)
    assert later.tables["adjustment_models"]["policy"].item() == "identified"


SPEC = """# Shoes
series{ name="shoes" start=2008.Jan period=12 modelspan=(2009.1, ) data=(%s) }
transform{function=log}
regression{ variables=(tdnolpyear AO2012.Mar rp2014.1-2014.6 easter[8]) }
arima{model=(0,1,1)(0,1,1)12}
x11{ seasonalma=s3x9 trendma=13 sigmalim=(1.8, ) save=d11 }
"""


FAIR = "\n".join(f"{it:.3f}" for it in np.random.default_rng(0).normal(size=168))
PLAIN_SPEC = """series{ name="shoes" start=2008.1 data=(%%s) }
transform{ function=log } x11{ save=d11 } arima{ model=%s }
%s
"""
AIRLINE = "(0 1 1)(0 1 1)"
SPECS = {
    "filters and outliers": SPEC,
    "td in logs": PLAIN_SPEC % (AIRLINE, "regression{ variables=td }"),
    "td1coef in logs": PLAIN_SPEC % (AIRLINE, "regression{ variables=td1coef }"),
    "a seasonal factor alone": PLAIN_SPEC % ("(0 1 1)12", ""),
    "an idle force": PLAIN_SPEC % (AIRLINE, "force{ }"),
    **{
        f"usertype {kind}": PLAIN_SPEC
        % (AIRLINE, f"regression{{ user=fair usertype={kind} start=2008.1 data=({FAIR}) }}")
        for kind in ("lom", "td", "holiday", "ls")
    },
}


@pytest.mark.parametrize("spec", SPECS)
def test_an_imported_spec_gives_the_figures_that_x13_gives_from_it(tmp_path, capsys, spec):
    (tmp_path / "own.spc").write_text(SPECS[spec] % "\n".join(f"{it:.6f}" for it in BUSY))
    subprocess.run([x13.program(), "own"], cwd=tmp_path, capture_output=True, check=True)
    with pytest.raises(SystemExit, match="0"):
        main(["import-specs", str(tmp_path)])
    said = capsys.readouterr()
    assert not said.err
    result = trueup.release(table(BUSY, "shoes"), **tomllib.loads(said.out))
    theirs = np.loadtxt(tmp_path / "own.d11", skiprows=2, usecols=1)
    np.testing.assert_allclose(result.published["seasonally_adjusted"], theirs, rtol=1e-4)


def test_what_cannot_be_carried_over_is_listed(tmp_path, capsys):
    spec = "series{file='a.dat'} regression{variables=(td thank[3])} automdl{} x11{true7term=yes}"
    (tmp_path / 'a "b".spc').write_text(spec)
    with pytest.raises(SystemExit, match="0"):
        main(["import-specs", str(tmp_path)])
    said = capsys.readouterr()
    assert "thank[3]" in said.err
    assert "x11.true7term = yes" in said.err
    own = tomllib.loads(said.out)["adjust"]["series"]['a "b"']
    assert own["model"]["calendar"] == ["trading-day", "leap-year"]


@pytest.mark.parametrize(
    ("text", "message"), [("series{period=12", "closing brace"), ("a,b\n1,2", "line 1")]
)
def test_a_broken_spec_file_is_refused(tmp_path, capsys, text, message):
    (tmp_path / "a.spc").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        main(["import-specs", str(tmp_path / "a.spc")])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("seed", [0, 1])
def test_the_quality_statistics_are_those_of_x13(seed):
    values = BUSY * np.random.default_rng(seed).lognormal(0, 0.02 * seed + 0.002, 144)
    output = direct(
        values,
        x11={"save": ["d8", "d11"]},
        spectrum={"save": ["sp1"], "robustsa": "no"},
    )
    assert seasonality.m7(output.tables["d8"] - 1, 0, 12) == pytest.approx(
        output.number("f3.m07"), abs=0.001
    )
    assert seasonality.qs(np.diff(values), 12).statistic == pytest.approx(
        output.number("qsori"), rel=1e-4
    )
    ours = seasonality.spectrum(np.diff(np.log(output.tables["d11"])))
    np.testing.assert_allclose(ours, output.tables["sp1"], atol=0.05)
    assert (seasonality.peaks(ours)[1] > 0) == ("sa" in output.facts["peaks.td"].split())


def test_m7_of_the_whole_adjustment_is_near_x13_s_own():
    result = adjusted(plain(noise=0.04), method="x13")
    ours, theirs = result.adjustment_quality["m7"].item(), result.x13_models["m7"].item()
    assert ours == pytest.approx(theirs, rel=0.25)

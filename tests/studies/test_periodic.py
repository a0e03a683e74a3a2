import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal
from simulated import frame

from trueup.settings import Settings
from trueup.stages.execution.workers import Workers
from trueup.studies.periodic import run

RNG = np.random.default_rng(10)
PATTERN = np.resize([5.0, -3, 2, -4], 120)
NOISY = 100 + PATTERN + RNG.normal(size=120).cumsum() / 2
NOISY += np.resize([0.3, 0.3, 5, 0.3], 120) * RNG.normal(size=120)
RECURSIVE = RNG.normal(size=120)
for t in range(1, 120):
    RECURSIVE[t] += (-0.9 if t % 4 == 1 else 0.9) * RECURSIVE[t - 1]


def estimates(**series):
    return pd.concat(frame(it, name=name, frequency=4) for name, it in series.items())


def study(table, **model):
    settings = Settings.parse({"model": {"transform": "none"} | model, "run": {"threads": 1}})
    return run({"estimates": table}, settings, Workers.of(settings.run))


@pytest.fixture(scope="module")
def found():
    # The noisy series starts in the second quarter, to tell calendar seasons from positions.
    table = pd.concat([estimates(noisy=NOISY).iloc[1:], estimates(recursive=RECURSIVE)])
    return study(table, trend="level").tables


def test_each_series_is_given_to_the_family_that_made_it(found):
    models = found["models"].set_index(["series", "model"])
    assert models.loc["noisy"].aic.idxmin() in ("periodic-irregular", "periodic-search")
    assert models.form["noisy", "periodic-irregular"] == "irregular 3"
    assert models.loc["recursive"].aic.idxmin() == "constrained-par"
    assert models.stationary["recursive", "par"]
    assert models.identified.dropna().tolist() == [True] * 8
    lags = found["autoregressions"].query(
        "series == 'recursive' and model == 'constrained-par' and term == 'lag 1'"
    )
    assert lags.value.tolist() == pytest.approx([0.9, -0.9, 0.9, 0.9], abs=0.3)


def test_the_series_with_a_volatile_quarter_is_named_first(found):
    assert found["findings"]["series"][0] == "noisy"
    assert "model.series.noisy.volatile_seasons=[3]" in found["findings"]["command"][0]


def test_every_model_is_scored_on_the_same_periods_given_the_earlier_ones(found):
    models = found["models"].query("series == 'recursive'").set_index("model")
    assert models.periods.tolist() == [116] * 6
    chosen = "series == 'recursive' and model == 'structural'"
    band = found["reduced_forms"].query(f"{chosen} and season == 1").autocovariance
    covariance = toeplitz(np.append(band, np.zeros(116 - len(band))))
    exact = multivariate_normal(cov=covariance).logpdf(RECURSIVE[4:] - RECURSIVE[:-4])
    assert models.aic["structural"] == pytest.approx(2 * 3 - 2 * exact)


def test_the_reduced_form_shows_the_volatile_quarter(found):
    chosen = "series == 'noisy' and model == 'periodic-irregular'"
    variances = found["variances"].query(chosen).set_index("variance").value
    yearly = found["reduced_forms"].query(f"{chosen} and lag == 4")
    expected = -variances[["irregular", "irregular", "irregular 3", "irregular"]]
    assert yearly.autocovariance.tolist() == pytest.approx(expected.tolist())
    assert yearly.season[yearly.innovation_variance.idxmax()] == 3


def test_a_hold_out_is_forecast_without_its_own_years():
    # After a leap far beyond the noise, every honest forecast is out by the size of the leap.
    values = NOISY[:60] + 1000 * (np.arange(60) >= 56)
    values[-2] = np.nan
    errors = study(estimates(a=values)).tables["holdouts"].set_index("years")
    for years in (1, 2, 3):
        expected = 1000 * np.sqrt(3 / (4 * years - 1))
        assert errors.rmse[years].tolist() == pytest.approx([expected] * 6, rel=0.02)


def test_the_comparison_does_not_depend_on_units():
    small, large = (study(estimates(a=size * NOISY[:56])).summary for size in (1e-3, 1e6))
    pd.testing.assert_frame_equal(small, large, atol=0.01)


def test_the_projects_own_periodic_model_takes_part():
    found = study(estimates(a=NOISY[:48]), periodic="level", volatile_seasons=[2, 4])
    models = found.tables["models"].set_index("model")
    assert models.form["periodic-as-set"] == "level 2, level 4"


def test_odd_series_are_given_a_reason_and_nothing_is_published(command, tmp_path):
    gappy = np.where(np.arange(60) % 4 == 1, np.nan, NOISY[:60])
    odd = {"short": NOISY[:20], "flat": np.full(40, 3.0), "gappy": gappy, "one": NOISY[:1]}
    odd |= {"exact": 50 + PATTERN[:48], "blank": np.full(8, np.nan)}
    estimates(**odd).to_csv(tmp_path / "estimates.csv", index=False)
    finished = command("study", "periodic", tmp_path)
    assert finished.status == 0
    assert "constrained-par" in finished.out
    models = pd.read_csv(tmp_path / "studies/periodic/models.csv").set_index(["series", "model"])
    assert (models.aic.isna() == models.refusal.notna()).all()
    assert models.aic.dropna().index.unique("series").tolist() == ["short"]
    assert "six years" in models.refusal["short", "par"]
    assert "constant" in models.refusal["flat", "structural"]
    assert "seldom observed" in models.refusal["gappy", "structural"]
    assert "no random movement" in models.refusal["exact", "par"]
    assert "no estimates" in models.refusal["blank", "par"]
    assert not (tmp_path / "releases").exists()


def test_a_study_with_nothing_to_model_says_why(command, tmp_path):
    estimates(a=NOISY[:6]).to_csv(tmp_path / "estimates.csv", index=False)
    finished = command("study", "periodic", tmp_path)
    assert finished.status == 2
    assert "no series can be modelled" in finished.err

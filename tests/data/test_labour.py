import numpy as np

import trueup
from trueup.audit.stored import Stored
from trueup.data.labour import PARTS, simulate
from trueup.store.revisions import find_revision


def test_the_errors_have_the_covariance_and_autocorrelations_of_the_design():
    errors = []
    for seed in range(8):
        groups, truth = simulate(600, seed)
        wide = groups.pivot(index=["period", "group"], columns="series", values="value")
        shares = wide[list(PARTS)].to_numpy().reshape(600, 4, 3)
        np.testing.assert_allclose(shares.sum(axis=2), 1)
        observed = np.log(shares[..., :2] / shares[..., 2:]).mean(axis=1)
        errors.append(observed - np.log(truth[:, :2] / truth[:, 2:]))
    errors = np.array(errors)
    variances = (errors**2).mean(axis=(0, 1))
    lagged = (errors[:, 1:] * errors[:, :-1]).mean(axis=(0, 1)) / variances
    np.testing.assert_allclose(variances, [0.000215, 0.0052142], rtol=0.07)
    np.testing.assert_allclose(lagged, [0.432, 0.076], atol=0.04)


def test_a_groups_households_are_interviewed_four_times_and_again_a_year_later():
    groups = simulate(26, 0)[0].query("series == 'employed' and group == '1'")
    # Silva's (1996) Figure 8.1: a, eeee, iiii, aaaa, eeee, iiii, mmmm, q.
    assert groups["wave"].tolist() == [4, *[1, 2, 3, 4] * 2, *[5, 6, 7, 8] * 3, 1, 2, 3, 4, 1]


def test_groups_saved_with_a_decimal_point_in_some_rows_keep_their_labels(tmp_path):
    groups = simulate(24, 0)[0]
    saved = groups["group"].where(groups["period"] < "2011", groups["group"] + ".0")
    groups.assign(group=saved).to_csv(tmp_path / "rotation_groups.csv", index=False)
    assert set(trueup.read(tmp_path / "rotation_groups.csv")["group"]) == set("1234")


def test_the_demos_unemployment_has_a_seasonal_to_remove(labour_demo):
    shares = Stored.read(find_revision(labour_demo)).tables["shares"].query("part == 'unemployed'")
    factors = np.log(shares["share"] / shares["seasonally_adjusted"]).to_numpy()
    truth = np.sin(2 * np.pi * np.arange(1, len(factors) + 1) / 12)
    assert factors.std() > 0.1
    assert np.corrcoef(factors, truth)[0, 1] > 0.9

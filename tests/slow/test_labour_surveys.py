"""The US Current Population Survey, 2005 to 2013, against figures worked out without trueup."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trueup

DATA = Path(__file__).parents[3] / "shared/data/rotation"
PARTS = ["employed", "unemployed", "inactive"]
NAMES = {"month": "period", "rotation_group": "group", "month_in_sample": "wave"}
STATUS = pd.DataFrame({"composition": "status", "part": PARTS})

pytestmark = pytest.mark.skipif(not DATA.exists(), reason="../shared/data/rotation is absent")


def groups_of(name, *keys):
    """The file's eight groups add up to the total, so each estimates an eighth of it."""
    wide = pd.read_csv(DATA / name).rename(columns=NAMES)
    groups = wide.melt([*keys, *NAMES.values()], PARTS, var_name="series")
    return groups.assign(value=8 * groups["value"])


def assert_errors(release, sizes, correlations):
    """Compare the errors of log(employed / inactive) and log(unemployed / inactive)."""
    rows = release.tables["composition_errors"].sort_values(["lag", "other", "part"])
    assert rows["part"][:2].tolist() == ["employed", "inactive"]
    rebased = np.array([[1, -1], [0, -1]])
    lagged = rebased @ rows["covariance"].to_numpy().reshape(-1, 2, 2)[:4] @ rebased.T
    own = lagged.diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(np.sqrt(own[0]), sizes, rtol=0.02)
    np.testing.assert_allclose(own[1:] / own[0], correlations, atol=0.01)


def test_the_nations_rotation_groups_give_the_known_error_correlations():
    groups = groups_of("cps_us_rotation_groups.csv")
    release = trueup.release(rotation_groups=groups, compositions=STATUS)
    assert_errors(release, [0.0080, 0.0206], [[0.642, 0.394], [0.401, 0.204], [0.199, 0.064]])


def test_the_nations_linked_households_give_the_known_error_correlations():
    groups = groups_of("cps_us_rotation_groups.csv")
    estimates = groups.groupby(["series", "period"], as_index=False)["value"].mean()
    wide = pd.read_csv(DATA / "cps_us_design_covariances.csv").rename(columns=NAMES)
    covariances = pd.concat(
        wide[["period", "lag"]].assign(series=b, other=a, covariance=wide[f"cov_{a[0]}_{b[0]}"])
        for a in PARTS
        for b in PARTS
    )
    release = trueup.release(estimates, design_covariances=covariances, compositions=STATUS)
    assert_errors(release, [0.0082, 0.0197], [[0.648, 0.391], [0.408, 0.209], [0.195, 0.089]])


def test_eight_states_with_zero_cells_get_shares_near_the_surveys_and_more_precise():
    groups = groups_of("cps_8states_rotation_groups.csv", "state")
    assert (groups["value"] == 0).sum() == 45
    groups["series"] = groups["state"] + " " + groups["series"]
    parts = groups[["state", "series"]].drop_duplicates().set_axis(STATUS.columns, axis=1)
    release = trueup.release(rotation_groups=groups.drop(columns="state"), compositions=parts)
    assert release.tables["composition_models"]["error"].tolist() == ["VAR(1)"] * 8
    shares = release.shares
    assert shares.eval("0 < lower < share < upper < 1").all()
    np.testing.assert_allclose(shares.groupby(["composition", "period"])["share"].sum(), 1)

    direct = pd.read_csv(DATA / "cps_states_monthly.csv").rename(columns=NAMES)
    both = shares[shares["part"].str.endswith(" unemployed")].merge(
        direct, left_on=["composition", "period"], right_on=["state", "period"]
    )
    assert len(both) == 8 * 97
    gaps = both["share"] - both["unemployed"] / both[PARTS].sum(axis=1)
    for figure in (gaps, both["se"]):
        assert ((figure / both["se_share_unemployed"]) ** 2).groupby(both["state"]).mean().max() < 1

import numpy as np
import pandas as pd
import pytest

import trueup
from trueup import InputError
from trueup.api.calls import cleaned
from trueup.audit.record import understood_inputs
from trueup.data.labour import PARTS, simulate
from trueup.project import Project

GROUPS = simulate(96, 0)[0]
STATUS = pd.DataFrame({"composition": "status", "part": PARTS})
COVARIANCES = pd.DataFrame(
    {"series": "employed", "period": "2010-02", "lag": [1, 0], "covariance": [0.5, 1.0]}
)
DESIGN = {"rotation_groups": GROUPS, "compositions": STATUS, "design_covariances": COVARIANCES}
MEANS = GROUPS.groupby(["series", "period"], as_index=False)["value"].mean()


def delivered(folder, release=None, **files):
    for kind, table in files.items():
        table.to_csv(folder / f"{kind}.csv", index=False)
    inputs = Project.open(folder).deliver(release).inputs
    return {name: table for tables in inputs.values() for name, table in tables.items()}


def changed(table, row, **cells):
    table = table.astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


def test_a_series_with_only_groups_gets_their_mean_and_a_supplied_one_is_kept(tmp_path):
    given = MEANS[MEANS["series"] == "employed"].assign(value=0.57, se=0.01)
    tables = delivered(tmp_path, estimates=given, rotation_groups=GROUPS.drop(index=[400]))
    estimates = tables["estimates"].set_index(["series", "period"])
    assert estimates.loc["employed", "value"].eq(0.57).all()
    assert estimates.loc[("inactive", "2010-05"), "value"] == pytest.approx(
        GROUPS["value"][401:404].mean()
    )
    assert estimates.loc["inactive", "se"].isna().all()
    assert not {"compositions", "design_covariances"} & tables.keys()


def test_the_tables_are_cut_to_the_release_and_ignore_the_order_of_rows(tmp_path):
    first = delivered(tmp_path, "2012-06", **DESIGN)
    assert first["rotation_groups"]["period"].max() == "2012-06"
    assert first["design_covariances"].to_numpy().tolist() == [
        ["employed", "employed", "2010-02", 0, 1.0],
        ["employed", "employed", "2010-02", 1, 0.5],
    ]
    second = delivered(tmp_path, "2012-06", **{kind: it[::-1] for kind, it in DESIGN.items()})
    for kind in DESIGN:
        pd.testing.assert_frame_equal(first[kind], second[kind])
    assert understood_inputs(first) == understood_inputs(second)


def test_a_period_whose_groups_are_all_blank_is_a_blank_cell():
    tables = cleaned(None, rotation_groups=GROUPS.assign(value=GROUPS["value"][4:]))
    assert np.isnan(tables["estimates"]["value"][0])
    assert len(tables["rotation_groups"]) == len(GROUPS) - 4


@pytest.mark.parametrize(("factor", "flags"), [(1.02, []), (4, ["groups_differ"] * 3)])
def test_groups_that_add_up_to_the_estimate_draw_a_warning(tmp_path, factor, flags):
    given = MEANS.assign(value=factor * MEANS["value"])
    remarks = delivered(tmp_path, estimates=given, rotation_groups=GROUPS)["estimates_remarks"]
    assert remarks["flag"][remarks["warns"]].tolist() == flags


def test_sound_groups_are_never_taken_for_swapped_ones():
    for seed in range(12):
        groups = simulate(12 + 6 * seed, seed)[0]
        assert len(cleaned(None, rotation_groups=groups)["rotation_groups"]) == len(groups)


BAD = [
    ("rotation_groups", GROUPS.assign(wave=1), "on wave 1 in every period"),
    ("rotation_groups", GROUPS.assign(group=GROUPS["wave"], wave=GROUPS["group"]), "swapped"),
    ("rotation_groups", GROUPS.assign(wave=9 - GROUPS["wave"]), "run backwards"),
    ("rotation_groups", changed(GROUPS, 1, group="1"), "row 3: .* duplicate of row 2"),
    ("rotation_groups", changed(GROUPS, 1, wave=1.5), "row 3: wave is not a whole"),
    ("rotation_groups", changed(GROUPS, 5, value=-0.1), "row 7: employed is negative in 2010-02"),
    ("rotation_groups", GROUPS.drop(columns="wave"), "no column called wave"),
    ("estimates", changed(MEANS, 2, value=-1), "estimates.csv row 4: employed is negative"),
    ("compositions", STATUS.head(0), "no rows"),
    ("compositions", STATUS.head(1), "status has 1 part"),
    ("compositions", pd.DataFrame({"composition": "a", "part": range(21)}), "a has 21 part"),
    ("compositions", changed(STATUS, 0, part="employd"), "row 2: employd .* mean employed"),
    ("compositions", pd.concat([STATUS, STATUS.assign(composition="x")]), "both status and x"),
    ("design_covariances", changed(COVARIANCES, 1, covariance=-1), "row 3: the variance"),
    ("design_covariances", changed(COVARIANCES, 0, covariance=None), "covariance is blank"),
    ("design_covariances", changed(COVARIANCES, 0, lag=-1), "lag is not a whole"),
    ("design_covariances", COVARIANCES.head(1), "no variances"),
    ("design_covariances", COVARIANCES.assign(other="idle"), "idle has no estimates"),
    ("design_covariances", COVARIANCES.assign(period="2010-Q1"), "mix months and quarters"),
]


@pytest.mark.parametrize(("kind", "table", "message"), BAD, ids=[it[2] for it in BAD])
def test_bad_input_is_refused_with_its_place_and_cause(tmp_path, kind, table, message):
    with pytest.raises(InputError, match=message):
        delivered(tmp_path, **DESIGN | {kind: table})


STRATA = pd.DataFrame({"stratum": ["a", "b"], "count": [10.0, 20.0], "total": [5.0, 8.0]})


@pytest.mark.parametrize("table", [*DESIGN.values(), STRATA], ids=[*DESIGN, "strata"])
def test_a_lone_file_is_recognised_by_its_columns(tmp_path, table):
    table.to_csv(tmp_path / "any.csv", index=False)
    found = trueup.read(tmp_path / "any.csv")[table.columns]
    keys = list(table.columns)
    pd.testing.assert_frame_equal(
        *(it.sort_values(keys, ignore_index=True) for it in (found, table))
    )


def test_estimates_by_stratum_with_a_count_beside_them_are_still_estimates(tmp_path):
    MEANS.assign(stratum="a", count=5).to_csv(tmp_path / "returns_filed.csv", index=False)
    assert len(trueup.read(tmp_path / "returns_filed.csv")) == len(MEANS)


@pytest.mark.parametrize(
    ("name", "header"),
    [("any", "unit,stratum,series,period,value"), ("returns", "firm,size,series,period,value")],
)
def test_returns_are_refused_without_a_word_of_a_record(tmp_path, name, header):
    (tmp_path / f"{name}.csv").write_text(f"{header}\nacme,a,x,2020-01,7\nzeta,a,x,2020-01,7\n")
    with pytest.raises(InputError, match="confidential") as refused:
        trueup.read(tmp_path / f"{name}.csv")
    assert "acme" not in str(refused.value)

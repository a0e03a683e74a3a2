"""Studies from Python."""

import numpy as np
import pandas as pd
import pytest
from simulated import annual, frame

import trueup


@pytest.fixture
def folder(tmp_path):
    rng = np.random.default_rng(0)
    survey, tax = 100 + rng.normal(0, 2, (2, 40)).cumsum(axis=1)
    frame(survey, None, "a", 4).to_csv(tmp_path / "estimates.csv", index=False)
    annual((survey + tax).reshape(10, 4).sum(axis=1)).to_csv(
        tmp_path / "benchmarks.csv", index=False
    )
    frame(tax, None, "a", 4).assign(covariate="tax").to_csv(
        tmp_path / "covariates.csv", index=False
    )
    return tmp_path


def test_a_study_sees_the_covariates_and_writes_only_when_it_is_saved(folder):
    before = set(folder.iterdir())
    study = trueup.study("benchmarking", folder, threads=1, model={"outliers": False})
    assert set(folder.iterdir()) == before
    misses = study.summary.set_index("method")["foresight_error"]
    assert misses["chow-lin"] < 1e-6 < misses["denton"]
    study.save(folder / "kept")
    assert pd.read_csv(folder / "kept" / "summary.csv").shape == study.summary.shape


def test_a_studys_pages_are_saved(folder):
    study = trueup.study("revisions", str(folder), replay=2, model={"outliers": False})
    study.save(folder / "kept")
    assert study.pages
    for name, page in study.pages.items():
        assert (folder / "kept" / name).read_text(encoding="utf-8") == page


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("seasonl", {}, "Did you mean seasonal"),
        ("seasonal", {"replay": 3}, "^replay belongs to the study of revisions"),
        ("revisions", {"replay": 1}, "replay is 1"),
        ("seasonal", {"model": {"trnd": "level"}}, "trnd"),
    ],
)
def test_a_mistaken_call_is_refused(folder, name, options, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.study(name, folder, **options)

import hashlib

import pytest

from trueup import InputError
from trueup.project import Project

ESTIMATES = b"series,period,value\na,2020-Q1,1\na,2020-Q2,2\na,2020-Q3,3\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "estimates.csv").write_bytes(ESTIMATES)
    return tmp_path


def test_overrides_are_laid_over_the_file(folder):
    (folder / "trueup.toml").write_text('[model]\ntransform = "log"\n[run]\nthreads = 3\n')
    overrides = ["run.threads=1", 'model.series."a.b=c".transform=none', "benchmark.binding=false"]
    settings = Project.open(folder, overrides).settings
    assert (settings.run.threads, settings.benchmark.binding) == (1, False)
    assert settings.model.transform == "log"
    assert settings.model.for_series("a.b=c").transform == "none"


@pytest.mark.parametrize("override", ["model", "=1", "model.transform", "a b=1", "#=1"])
def test_a_malformed_override_is_refused(folder, override):
    with pytest.raises(InputError, match="--set"):
        Project.open(folder, [override])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_on_windows_are_read(folder, encoding):
    (folder / "trueup.toml").write_bytes("[run]\r\nthreads = 3\r\n".encode(encoding))
    assert Project.open(folder).settings.run.threads == 3


def test_the_snapshot_is_the_file_and_its_hash(folder):
    file = Project.open(folder).deliver().inputs["estimates"]["estimates_file"].iloc[0]
    assert (file["content"], file["sha256"]) == (ESTIMATES, hashlib.sha256(ESTIMATES).hexdigest())


@pytest.mark.parametrize("release", ["2020-Q2", "2020-06"])
def test_an_earlier_release_sees_only_its_own_periods(folder, release):
    delivery = Project.open(folder).deliver(release)
    assert delivery.release == "2020-Q2"
    assert delivery.inputs["estimates"]["estimates"]["value"].tolist() == [1, 2]


@pytest.mark.parametrize("release", ["2020-Q4", "2020-08"])
def test_a_period_without_figures_is_not_released_with_stale_ones(folder, release):
    with pytest.raises(InputError, match=f"nothing for {release}"):
        Project.open(folder).deliver(release)


def test_an_optional_file_that_is_named_must_exist(folder):
    with pytest.raises(InputError, match=r"annual\.csv does not exist"):
        Project.open(folder, ["inputs.benchmarks=annual.csv"]).deliver()


def test_a_nearly_named_file_is_not_silently_ignored(folder):
    (folder / "Benchmark.csv").touch()
    remarks = Project.open(folder).deliver().inputs["benchmarks"]["benchmarks_remarks"]
    assert remarks["warns"].tolist() == [True]
    assert "Benchmark.csv was not read" in remarks["message"][0]

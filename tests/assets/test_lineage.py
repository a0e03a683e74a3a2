from dataclasses import replace

import pandas as pd
import pytest

from trueup import InputError
from trueup.assets.lineage import VERSION, BrokenPromiseError, sections_of, sound_ancestry
from trueup.settings import Settings
from trueup.store.working import Output, WorkingState


def output(name, value, *sources, passed=True, blocking=True):
    checks = pd.DataFrame(
        [{"name": "sums", "blocking": blocking, "passed": passed, "message": "x"}]
    )
    tables = {name: pd.DataFrame({"value": [value]})}
    lineage = {source.name: source.key for source in sources}
    settings = sections_of(Settings(), ["model"])
    return Output(name, "2022-11", tables, checks, checks.head(0), settings, lineage, VERSION)


def ancestry(folder, outputs, wanted, **settings):
    for number, each in enumerate(outputs):
        WorkingState(folder, "2022-11").save(each, f"run{number}")
    state = WorkingState(folder, "2022-11")
    return sound_ancestry(state, state.latest(wanted), Settings.parse(settings))


def test_an_output_keeps_the_ancestors_that_it_was_made_from(tmp_path):
    old = output("first", 1.0)
    found = ancestry(tmp_path, [old, output("second", 2.0, old), output("first", 3.0)], ["second"])
    assert found["first"].tables["first"]["value"].tolist() == [1.0]
    assert found["first"].key == old.key == WorkingState(tmp_path, "2022-11").key("first", "run0")


def test_outputs_of_different_runs_are_not_mixed(tmp_path):
    old = output("first", 1.0)
    outputs = [old, output("second", 2.0, old), output("first", 3.0)]
    with pytest.raises(InputError, match="different runs"):
        ancestry(tmp_path, outputs, ["first", "second"])


def test_a_broken_promise_stops_later_runs_but_a_warning_does_not(tmp_path):
    assert ancestry(tmp_path, [output("first", 1.0, passed=False, blocking=False)], ["first"])
    with pytest.raises(BrokenPromiseError, match="failed the check sums"):
        ancestry(tmp_path, [output("first", 1.0, passed=False)], ["first"])


def test_only_the_settings_that_a_stage_reads_make_it_stale(tmp_path):
    assert ancestry(tmp_path, [output("first", 1.0)], ["first"], publish={"fill_blanks": True})
    with pytest.raises(InputError, match="other model settings"):
        ancestry(tmp_path, [], ["first"], model={"transform": "log"})


def test_an_output_of_another_version_is_not_reused(tmp_path):
    with pytest.raises(InputError, match=r"trueup 0\.0"):
        ancestry(tmp_path, [replace(output("first", 1.0), version="0.0")], ["first"])

"""The annual review, and the grades that every release stores."""

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import adjusted, counted, plain, table

import trueup
from trueup.core.models.survey import Survey
from trueup.settings import Settings
from trueup.stages.adjust import Task, judged
from trueup.stages.execution.workers import Workers
from trueup.stages.models import held_models
from trueup.studies import seasonal
from trueup.studies.seasonal_findings import finding_of
from trueup.studies.seasonal_grades import assess

BUSY = plain() * np.exp(0.01 * counted(pd.bdate_range("2008", "2019-12-31")))


@pytest.mark.parametrize(
    ("model", "grade", "reason"),
    [
        ({}, "good", ""),
        ({"calendar": False}, "severe", "trading days are left"),
        ({"seasonal": "none"}, "severe", "seasonality is left"),
    ],
)
def test_the_grade_names_what_was_left(model, grade, reason):
    result = adjusted(BUSY, model=model)
    assert result.adjustment_quality[["grade", "reason"]].to_numpy().tolist() == [[grade, reason]]
    assert ("poorly_adjusted" in set(result.remarks["flag"])) == (grade == "severe")


def test_supplied_figures_are_graded_too():
    result = trueup.adjust(table(BUSY, seasonally_adjusted=BUSY), method="supplied")
    assert result.adjustment_quality["grade"].item() == "severe"


def test_the_study_puts_the_unstable_series_first_and_says_what_a_review_would_change():
    wild = plain(1, noise=0.12)
    late = np.where(np.arange(144) < 60, plain(), BUSY)
    estimates = pd.concat([table(plain(2), "calm"), table(late, "<late>"), table(wild, "wild")])
    early = trueup.release(estimates.query("period < '2013'"))
    tables = {**trueup.release(estimates).tables, **held_models("2012-12", early.tables)}
    study = seasonal.run(tables, Settings(), Workers(1))
    rows = study.summary.set_index("series")
    assert rows.index[-1] == "calm"
    assert rows.loc["wild", "unstable_factors"] > 35 > 1 > rows.loc["calm", "unstable_factors"]
    assert rows.loc["wild", "revision"] > 5 * rows.loc["calm", "revision"] > 0
    assert "to working-day" in rows.loc["<late>", "fresh"]
    assert rows.loc["<late>", "fresh_gap"] > 0.5
    assert "&lt;late&gt;" in study.pages["index.html"]
    assert rows.loc["wild", "grade"] == rows.loc["wild", "fresh_grade"] == "bad"
    assert study.tables["findings"]["series"].tolist() == ["wild"]


def task_of(values, settings):
    figures, blank = Survey(values, np.zeros(144), 12, 12 * 2008), np.zeros(144, bool)
    return Task("a", figures, blank, values, values, settings.adjust, settings.model)


def test_the_setting_that_is_advised_is_the_one_that_mends_the_fault():
    settings = Settings.parse({"model": {"calendar": False}})
    assessed = assess(task_of(BUSY, settings))
    finding = finding_of(assessed, assessed, 0.0, settings)
    assert finding.remedy.overrides == ("adjust.series.a.model.calendar=true",)
    left, mended = (np.nanstd(layer.points[:, 1]) for layer in finding.chart().layers)
    assert mended < left / 5


@pytest.mark.parametrize(("gap", "many"), [(3, False), (11, True)])
def test_the_outliers_of_one_episode_count_as_one(gap, many):
    values = plain()
    values[40 : 40 + 8 * gap : gap] *= np.resize([0.6, 1.3, 0.8], 8)
    task = task_of(values, Settings())
    assessed = assess(task)
    assert "many outliers" in judged(task, assessed.outcome)[0].reason
    assert ("many outliers" in assessed.reason) == many

"""The test of bias on simulated revisions, and the commands that the findings give."""

import shlex

import numpy as np
import pandas as pd
import pytest

from trueup.settings.overrides import overridden
from trueup.studies.bias import p_value, q_values, shared_periods
from trueup.studies.findings import Remedy


def test_unbiased_benchmarks_are_seldom_called_biased_and_a_true_bias_is_found():
    # Each year's error builds up evenly, and stays in the first prints of the next year too.
    errors = np.random.default_rng(0).normal(size=(500, 21))
    built = np.tile(np.arange(1, 13) / 12, 20)
    revisions = errors[:, :-1].repeat(12, axis=1) + errors[:, 1:].repeat(12, axis=1) * built
    revisions[:10] += 6
    shared = shared_periods("level", "12", 12)
    p_values = pd.Series([p_value(own, shared) for own in revisions])
    assert (p_values[10:] < 0.05).mean() == pytest.approx(0.05, abs=0.03)
    biased = q_values(p_values) < 0.05
    assert biased[:10].all()
    assert biased[10:].sum() <= 3
    assert np.isnan(p_value(revisions[0], shared_periods("level", "latest", 12)))


@pytest.mark.parametrize("name", ["441", "a.b=c", 'it\'s "$(x)" `y` \\', "é\n\x7f\u202e"])
def test_a_command_gives_back_its_setting_whatever_the_name(name):
    values = {"interventions": [{"kind": "seasonal-break", "period": "2020-01"}], "smooth": False}
    command = Remedy.setting("", ["model", "series", name], **values).command
    assert command.isprintable()
    assert overridden({}, shlex.split(command)[4::2]) == {"model": {"series": {name: values}}}

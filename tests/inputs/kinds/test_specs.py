import inspect

import pandas as pd
import pytest

import trueup
from trueup import inputs
from trueup.inputs.kinds import SPECS
from trueup.settings.inputs import InputSettings
from trueup.stages.inputs import INPUTS

PERIODS = ["2019-01", "2019-02", "2019-03"]
ESTIMATES = inputs.clean(
    "estimates", pd.DataFrame({"series": "a", "period": PERIODS, "value": 1}), "estimates"
)


@pytest.mark.parametrize("name", SPECS)
def test_an_input_has_a_setting_a_keyword_and_a_stored_table(name):
    assert name in InputSettings.model_fields
    assert name in inspect.signature(trueup.release).parameters
    assert name in [table.name for node in INPUTS for table in node.tables]


@pytest.mark.parametrize(
    "name", [*(n for n, it in SPECS.items() if "period" in it.layout.names), "new"]
)
def test_a_backfill_sees_no_later_period_of_any_table(name):
    cut = inputs.as_of({"estimates": ESTIMATES, name: ESTIMATES.assign(covariate="tax")}, "2019-02")
    assert cut[name]["period"].tolist() == PERIODS[:2]


def test_a_label_of_the_user_s_own_that_is_called_period_is_no_period():
    labels = pd.DataFrame({"series": ["a"], "title": "A", "period": "monthly", "available": "yes"})
    tables = {"estimates": ESTIMATES, "labels": inputs.clean("labels", labels, "labels")}
    pd.testing.assert_frame_equal(inputs.as_of(tables, "2019-02")["labels"], tables["labels"])

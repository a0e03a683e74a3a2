"""Stored releases in Python, and how results show themselves."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from simulated import frame, log_truth

import trueup

VALUES = np.exp(log_truth(np.random.default_rng(0), 48, 12))
NAME = "<b> & co"
POINT = r"[\d.]+ [\d.]+"


def lines(plot):
    paths = ElementTree.fromstring(plot.svg).iter("{http://www.w3.org/2000/svg}path")
    return {path.get("class"): path.get("d") for path in paths}


def test_a_stored_revision_loads_and_derives_its_own_errors(released):
    made = trueup.load(released)
    (figures,) = released.glob("releases/*/r1/published.csv")
    food = pd.read_csv(figures).query("series == 'food'")
    own = made.derive(lambda table: 2 * table["food"])
    np.testing.assert_allclose(own["estimate"], 2 * food["estimate"], rtol=1e-12)
    np.testing.assert_allclose(own["se"], 2 * food["se"], rtol=0.06)
    assert trueup.load(figures.parent).published.equals(made.published)
    assert set(lines(made.plot("food"))) == {"interval", "survey", "estimate", "adjusted"}
    assert list(made.remarks) == ["series", "period", "flag", "message", "warns"]
    with pytest.raises(trueup.InputError, match="no release 1999-01"):
        trueup.load(released, "1999-01")


@pytest.mark.parametrize("function", [trueup.fit, trueup.adjust, trueup.release])
def test_a_result_is_drawn_beside_the_survey_and_names_stay_text(function, tmp_path):
    made = function(frame(VALUES, VALUES / 20, NAME))
    plot = made.plot(NAME)
    drawn = lines(plot)
    main = drawn["adjusted" if function is trueup.adjust else "estimate"]
    assert drawn["survey"].count("M") == main.count("L") + 1 == len(VALUES)
    assert re.findall(POINT, drawn["survey"]) != re.findall(POINT, main)
    plot.save(tmp_path / "chart.svg")
    assert NAME in "".join(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())
    assert repr(made).startswith(f"{type(made).__name__}: 1 series from 2005-01 to 2008-12")
    assert len(repr(made).splitlines()) == 4
    assert "<b>" not in made._repr_html_()
    with pytest.raises(trueup.InputError, match="no series other"):
        made.plot("other")


def test_a_chart_leaves_out_the_surveys_confidential_figure():
    estimates = frame(VALUES, VALUES / 20, NAME).assign(confidential=np.arange(48) == 20)
    assert lines(trueup.release(estimates).plot(NAME))["survey"].count("M") == 47

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.silva import VARIANCE
from trueup.core.rotation.patterns import Pattern


def test_the_4_8_4_overlap_is_that_of_silvas_figure_8_1():
    months, groups = np.arange(1, 241)[:, None], np.arange(1, 5)
    block = (months + 3 - groups) // 4
    panels = 3 * (block // 6) + block % 3
    letters = ["".join(chr(97 + at) for at in row) for row in 4 * panels[:28] + groups - 1]
    assert [letters[t - 1] for t in (1, 2, 10, 22, 28)] == ["abcd", "ebcd", "ajkl", "mjkl", "qrsp"]
    counted = [(panels[24:216] == panels[24 + lag : 216 + lag]).mean() for lag in range(20)]
    assert_allclose(Pattern.parse("4-8-4").overlap(19), counted)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2-2-2", [1, 0.5, 0, 0.25, 0.5, 0.25, 0]),
        ("6-0", [1, 5 / 6, 4 / 6, 3 / 6, 2 / 6, 1 / 6, 0]),
        ("1", [1, 0, 0, 0, 0, 0, 0]),
    ],
)
def test_common_patterns_have_their_known_overlaps(text, expected):
    assert_allclose(Pattern.parse(text).overlap(6), expected)


def test_a_two_stage_vector_design_adds_the_clusters_to_the_overlapping_units():
    units = np.array([0.95 * VARIANCE * np.array([0.55, 0.05]) ** lag for lag in range(6)])
    clusters = np.multiply.outer(0.05 * 0.8 ** np.arange(6), VARIANCE)
    found = Pattern.parse("4-8-4").autocovariances(units, clusters)
    assert_allclose(found[0], VARIANCE)
    assert_allclose(np.diag(found[1] / VARIANCE), [0.432, 0.076], atol=5e-4)
    assert_allclose(found[4:], clusters[4:])


@pytest.mark.parametrize("text", ["", "4-8", "0-2-2", "4-8-", "four", "4.5"])
def test_a_malformed_pattern_is_refused(text):
    with pytest.raises(ValueError, match="not a rotation pattern"):
        Pattern.parse(text)

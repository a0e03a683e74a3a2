"""Covariances that are kept in parts, against the matrices that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from trueup.core import covariance as kept
from trueup.core.arma import Arma
from trueup.core.pooling.bands import completed, standardised
from trueup.core.stretches import LONG, stretches


def cases(length):
    rng, t = np.random.default_rng(0), np.arange(length)
    scale, columns = rng.uniform(1, 2, length), rng.normal(size=(length, 2))
    for name, error in {"ar": Arma((0.6,)), "arma": Arma((0.5,), (0.3,))}.items():
        yield name, kept.Stationary(error.autocorrelations(length)), error.correlations(length)
    whole = Arma((0.5, 0.3)).correlations(length) * np.outer(scale, scale)
    yield "completed", completed(standardised(kept.lower_band(whole, 13))), whole
    parts = kept.with_columns(kept.scaled(kept.Walk(0.1, length), scale) + whole, columns)
    whole = 0.1 * np.minimum.outer(t, t) * np.outer(scale, scale) + whole + columns @ columns.T
    yield "sum", parts, whole
    spans = 1.0 * (t // 12 == np.arange(3)[:, None])
    gain, variances = rng.normal(0, 0.1, (length, 3)), np.array([0.0, 1.0, 2.0])
    left = np.eye(length) - gain @ spans
    corrected = left @ whole @ left.T + gain * variances @ gain.T
    yield "corrected", kept.Corrected(parts, gain, spans, variances), corrected
    yield "placed", kept.Placed(parts, 25, length + 30), np.pad(whole, (25, 5))


@pytest.mark.parametrize("length", [48, LONG.whole + 12])
def test_bands_stretches_and_products_are_those_of_the_whole_matrix(length):
    for name, parts, whole in cases(length):
        close = {"atol": 1e-6 * whole.max(), "err_msg": name}
        columns = np.random.default_rng(1).normal(size=(len(whole), 3))
        assert_allclose(parts @ columns, whole @ columns, **close)
        for span in (slice(None), slice(5, 40)):
            assert_allclose(kept.dense(parts, span), whole[span, span], **close)
        band = kept.lower_band(parts, 20)
        for lag in range(20):
            assert_allclose(band[:, lag], np.pad(whole.diagonal(lag), (lag, 0)), **close)


def test_stretches_keep_each_period_once_and_never_part_a_year():
    found = stretches(1000, np.arange(1000) % 12 != 3)
    assert [t for it in found for t in range(1000)[it.kept]] == list(range(1000))
    assert {it.kept.start % 12 for it in found[1:]} == {3}
    assert {it.kept.start - it.span.start for it in found[1:]} == {LONG.before}
    assert len(stretches(1000, np.ones(1000, bool))) == 1


def test_a_change_across_a_seam_keeps_its_error_where_stretches_differ_in_size():
    def band(span):
        size = 1.02 if span.start else 1.0
        return kept.Stationary(size**2 * 0.99 ** np.arange(span.stop - span.start)).band(2)

    joined = kept.band_by_stretches(600, 2, band)
    changes = joined[1:, 0] + joined[:-1, 0] - 2 * joined[1:, 1]
    assert_allclose(changes, 2 * (1 - 0.99), rtol=0.05)

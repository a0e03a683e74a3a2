import numpy as np
import pytest
from scipy.linalg import null_space
from systems import constraints, two_way

from trueup.core.classification.disclosure import screen
from trueup.core.classification.structure import Classification

BREAKDOWNS = two_way(3, 4)
NAMES = sorted({"all", *(part for parts in BREAKDOWNS.values() for part in parts)})
MATRIX = constraints(BREAKDOWNS, NAMES)


def deducible(shown):
    """Which cells a reader can work out: those that no unseen change of the table moves."""
    unseen = null_space(np.vstack([MATRIX, np.eye(len(NAMES))[shown]]))
    return ~(np.abs(unseen) > 1e-9).any(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_exactly_the_totals_that_would_reveal_a_blank_are_withheld(seed):
    rng, shape = np.random.default_rng(seed), (len(NAMES), 30)
    rows = [{int(s): row[s] for s in np.flatnonzero(row)} for row in MATRIX]
    classification = Classification(len(NAMES), rows, MATRIX.argmax(axis=1))
    offered = classification.is_total[:, None] & (rng.random(shape) < 0.7)
    published = ~offered & (rng.random(shape) < 0.7)
    withheld, estimated, exposed = screen(classification, published, offered, rng.random(shape))
    assert withheld.any()
    assert ([deducible(it) & ~it for it in published.T] & ~offered.T == exposed.T).all()
    for given, more, kept, guessed in zip(
        published.T, offered.T, withheld.T, estimated.T, strict=True
    ):
        secret, shown = ~deducible(given) & ~more, given | (more & ~kept)
        assert not deducible(shown)[secret].any()
        assert (guessed == (more & ~deducible(given))).all()
        for total in np.flatnonzero(kept):
            assert deducible(shown | (np.arange(len(NAMES)) == total))[secret].any()

import numpy as np
import pytest

from trueup.core.constraints.block_cholesky import BlockCholesky

SIZE, COUNT = 3, 7


def ring(seed, singular):
    """A matrix whose blocks link in a ring, so that factoring must fill some in."""
    rng = np.random.default_rng(seed)
    root = np.kron(np.eye(COUNT) + np.roll(np.eye(COUNT), 1, 1), np.ones((SIZE, 2 * SIZE)))
    root *= rng.normal(size=root.shape) / 3
    if singular:
        root[1], root[6:9] = root[0], 0
    matrix = root @ root.T
    pieces = matrix.reshape(COUNT, SIZE, COUNT, SIZE)
    blocks = {
        i: {k: pieces[i, :, k].copy() for k in ((i - 1) % COUNT, i, (i + 1) % COUNT)}
        for i in range(COUNT)
    }
    return matrix, BlockCholesky(blocks)


@pytest.mark.parametrize("singular", [False, True])
def test_a_consistent_system_is_solved_whatever_its_rank(singular):
    matrix, factors = ring(0, singular)
    right = matrix @ np.random.default_rng(1).normal(size=(len(matrix), 2))
    solution = factors.solve(dict(enumerate(np.split(right, COUNT))))
    np.testing.assert_allclose(matrix @ np.vstack([*map(solution.get, range(COUNT))]), right, 1e-10)

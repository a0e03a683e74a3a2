import numpy as np

from trueup.core.constraints.expanded_cholesky import ExpandedCholesky

SIZE, COUNT = 3, 7
RING = [(i, (i + 1) % COUNT) for i in range(COUNT)]


def ring():
    """Factor S + s² T, whose blocks link in a ring. Return its inverse's coefficients too."""
    rng = np.random.default_rng(0)
    pattern = np.kron(np.eye(COUNT) + np.roll(np.eye(COUNT), 1, 1), np.ones((SIZE, 2 * SIZE)))
    constant, square = (root @ root.T for root in pattern * rng.normal(size=(2, *pattern.shape)))
    inverse = np.linalg.inv(constant)

    def assemble(key, wanted):
        return {k: {0: block(constant, key, k), 2: block(square, key, k)} for k in wanted}

    return ExpandedCholesky(RING, assemble), {0: inverse, 2: -inverse @ square @ inverse}


def block(matrix, i, k):
    return matrix.reshape(COUNT, SIZE, COUNT, SIZE)[i, :, k].copy()


def test_the_selected_inverse_is_the_dense_inverse_and_its_derivative():
    factors, expected = ring()
    seen = set()
    for key, inverse in factors.selected_inverse():
        for other, found in inverse[key].items():
            seen.add(frozenset((key, other)))
            kept = np.ix_(factors.kept(key), factors.kept(other))
            for power, matrix in expected.items():
                np.testing.assert_allclose(
                    found[power], block(matrix, key, other)[kept], atol=1e-12
                )
    assert set(map(frozenset, RING)) < seen
    assert len(seen) < COUNT * (COUNT + 1) / 2


def test_a_quadratic_form_is_that_of_the_dense_inverse_and_its_derivative():
    factors, expected = ring()
    right = np.zeros((COUNT, SIZE, 2))
    right[[1, 4]] = np.random.default_rng(1).normal(size=(2, SIZE, 2))
    found = factors.quadratic_form({key: {0: right[key].copy()} for key in (1, 4)})
    for power, matrix in expected.items():
        dense = np.vstack(right).T @ matrix @ np.vstack(right)
        np.testing.assert_allclose(found[power], dense, atol=1e-12)

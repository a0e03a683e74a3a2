import numpy as np
import pytest

from trueup.core.constraints.expanded_cholesky import ExpandedCholesky

SIZE, COUNT = 3, 7
RING = [(i, (i + 1) % COUNT) for i in range(COUNT)]


def factored(cliques, odd=()):
    """Factor a matrix in s whose blocks link in cliques. Return its inverse's coefficients too.

    The `odd` blocks get negative keys, and meet the others at the first power.
    """
    rng = np.random.default_rng(0)
    members = np.array([[it in clique for clique in cliques] for it in range(COUNT)], float)
    pattern = np.kron(members, np.ones((SIZE, 3 * SIZE)))
    whole, square = (root @ root.T for root in pattern * rng.normal(size=(2, *pattern.shape)))
    kinds = np.repeat(np.isin(range(COUNT), odd), SIZE)
    alike = kinds[:, None] == kinds
    given = {0: whole * alike, 1: whole * ~alike, 2: square * alike}
    inverse = np.linalg.inv(given[0])
    first = -inverse @ given[1] @ inverse
    keys = [it - COUNT * (it in odd) for it in range(COUNT)]

    def assemble(key, wanted):
        powers = {k: (1,) if (k < 0) != (key < 0) else (0, 2) for k in wanted}
        return {k: {it: block(given[it], key, k) for it in powers[k]} for k in wanted}

    cliques = [[keys[it] for it in clique] for clique in cliques]
    factors = ExpandedCholesky(cliques, dict.fromkeys(keys, SIZE), assemble)
    second = -inverse @ (given[2] @ inverse + given[1] @ first)
    return factors, cliques, {0: inverse, 1: first, 2: second}


def block(matrix, i, k):
    return matrix.reshape(COUNT, SIZE, COUNT, SIZE)[i, :, k].copy()


@pytest.mark.parametrize("odd", [(), (1, 2, 5)])
@pytest.mark.parametrize("cliques", [RING, [(0, 3, 6), (1, 4, 6), (2, 3, 4, 5, 6)]])
def test_the_selected_inverse_is_the_dense_inverse_and_its_derivatives(cliques, odd):
    factors, cliques, expected = factored(cliques, odd)
    left = list(cliques)
    for key, inverse in factors.selected_inverse():
        for clique in (it for it in cliques if factors.first(it) == key):
            left.remove(clique)
            for pair in ((i, k) for i in clique for k in clique):
                for power, matrix in expected.items():
                    found = inverse(*pair).get(power, 0.0)
                    np.testing.assert_allclose(found, block(matrix, *pair), atol=1e-12)
    assert not left


def test_a_quadratic_form_is_that_of_the_dense_inverse_and_its_derivative():
    factors, _, expected = factored(RING)
    right = np.zeros((COUNT, SIZE, 2))
    right[[1, 4]] = np.random.default_rng(1).normal(size=(2, SIZE, 2))
    found = factors.quadratic_form({key: {0: right[key].copy()} for key in (1, 4)})
    for power, matrix in expected.items():
        dense = np.vstack(right).T @ matrix @ np.vstack(right)
        np.testing.assert_allclose(found.get(power, 0.0), dense, atol=1e-12)

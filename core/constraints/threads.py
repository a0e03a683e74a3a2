"""Share a factorisation's independent products among threads.

Each product is worked by one thread alone, so the results do not depend on how many there are, as
they could with threads inside BLAS.
"""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import product
from typing import TypeVar

import numpy as np

from trueup.core.arrays import Matrix

Key = TypeVar("Key")
Outcome = TypeVar("Outcome")

TILE = 768

_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """Let `each` use this many threads, when it is called from the present one."""
    with ThreadPoolExecutor(count) as pool:
        token = _POOL.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def each(work: Callable[[Key], Outcome], keys: Collection[Key]) -> dict[Key, Outcome]:
    """Return the outcome for each key, in their order."""
    pool = _POOL.get()
    outcomes = pool.map(work, keys) if pool and len(keys) > 1 else map(work, keys)
    return dict(zip(keys, outcomes, strict=True))


def tiled_product(left: Matrix, right: Matrix) -> Matrix:
    """Multiply two matrices, in tiles that do not depend on the number of threads."""
    result = np.empty((len(left), right.shape[1]))

    def tile(corner: tuple[int, ...]) -> None:
        rows, columns = (slice(start, start + TILE) for start in corner)
        np.matmul(left[rows], right[:, columns], out=result[rows, columns])

    each(tile, [*product(*(range(0, size, TILE) for size in result.shape))])
    return result

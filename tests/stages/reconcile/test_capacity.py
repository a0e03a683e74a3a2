import re

import pytest
from systems import aggregates, two_way

from trueup import InputError
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.reconcile.capacity import require_memory

TABLE = Hierarchy.of(aggregates(two_way(10, 100)))
EVERY = set(TABLE.names)
CELLS = [name for name in EVERY if name.startswith("x")]


def test_a_table_too_large_is_refused_with_a_length_that_fits():
    with pytest.raises(InputError, match=r"1,111 series of 480 periods.* has 4\.0 GB") as refusal:
        require_memory(TABLE, dict.fromkeys(EVERY, 480), memory=4e9)
    length = int(re.search(r"last (\d+) periods", str(refusal.value))[1])
    require_memory(TABLE, dict.fromkeys(EVERY, length), memory=4e9)


def test_no_length_is_advised_where_none_would_fit():
    with pytest.raises(InputError, match="larger machine, release unconnected"):
        require_memory(TABLE, dict.fromkeys(EVERY, 480), memory=1e8)


def test_the_machines_own_memory_is_the_default_limit():
    require_memory(TABLE, dict.fromkeys(EVERY, 12))
    with pytest.raises(InputError, match="GB of memory"):
        require_memory(TABLE, dict.fromkeys(EVERY, 100_000))


def test_only_series_that_are_modelled_alone_need_room_for_a_whole_covariance():
    covariances, lengths = 8 * len(CELLS) * 2400**2, dict.fromkeys(CELLS, 2400)
    require_memory(TABLE, lengths, memory=covariances / 5)
    require_memory(TABLE, lengths, pooled=False, memory=1.2 * covariances)
    with pytest.raises(InputError, match="GB of memory"):
        require_memory(TABLE, lengths, pooled=False, memory=covariances)

from functools import partial

import pytest
from written_files import figures_in


@pytest.fixture
def read(tmp_path):
    return partial(figures_in, tmp_path)

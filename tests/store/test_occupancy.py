import pytest

from trueup import InputError
from trueup.store.occupancy import clear_working_state, in_use


def test_working_state_is_cleared_only_when_its_last_user_has_left(tmp_path):
    working, kept = tmp_path / ".trueup/outputs/a", tmp_path / "releases/2022-11/r1/a"
    for path in (working, kept):
        path.parent.mkdir(parents=True)
        path.write_text("four")
    with in_use(tmp_path):
        with in_use(tmp_path):
            pass
        with pytest.raises(InputError, match="in use"):
            clear_working_state(tmp_path)
    assert clear_working_state(tmp_path) == 4
    assert (working.exists(), kept.exists()) == (False, True)

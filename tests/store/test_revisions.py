from concurrent.futures import ThreadPoolExecutor

import pytest

from trueup import InputError
from trueup.store.database import write_database
from trueup.store.publication import publish
from trueup.store.revisions import find_revision, list_revisions


def release(project, identity, name="2022-11"):
    def write(draft):
        write_database(draft.database, {}, {"identity": identity})

    revision, new = publish(project, name, identity, write, lambda _: True)
    return revision.name, new


def test_only_a_change_from_the_latest_revision_makes_another(tmp_path):
    assert [release(tmp_path, identity) for identity in "aaba"] == [
        ("2022-11/r1", True),
        ("2022-11/r1", False),
        ("2022-11/r2", True),
        ("2022-11/r3", True),
    ]


def test_a_write_that_fails_publishes_nothing_and_the_next_succeeds(tmp_path):
    def write(draft):
        draft.figures.write_text("half")
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        publish(tmp_path, "2022-11", "a", write, lambda _: True)
    assert not (tmp_path / "releases").exists()
    assert release(tmp_path, "a") == ("2022-11/r1", True)
    assert not find_revision(tmp_path).figures.exists()


@pytest.mark.parametrize(("identities", "revisions"), [("aaaa", 1), ("abcd", 4)])
def test_publishers_at_once_neither_collide_nor_repeat(tmp_path, identities, revisions):
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(lambda identity: release(tmp_path, identity), identities))
    assert sum(new for _, new in outcomes) == len(list_revisions(tmp_path)) == revisions


def test_revisions_are_found_by_release_and_ordered_by_number(tmp_path):
    for name in ("2022-10/r9", "2022-10/r10", "2022-11/r1", "2022-11/r1 copy"):
        (tmp_path / "releases" / name).mkdir(parents=True)
    assert find_revision(tmp_path).name == "2022-11/r1"
    assert find_revision(tmp_path, "2022-10").name == "2022-10/r10"
    assert find_revision(tmp_path, "2022-10/r9").number == 9
    with pytest.raises(InputError, match="no release 2022-09"):
        find_revision(tmp_path, "2022-09")

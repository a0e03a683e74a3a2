"""Windows will not move a file that is open. That refusal is imitated here."""

import errno
import os

import pytest

from trueup.store import files


def refuse(monkeypatch, times):
    replace, left = os.replace, iter(range(times))

    def reluctant(source, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", reluctant)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))


def test_a_file_that_is_held_briefly_is_still_written(tmp_path, monkeypatch):
    refuse(monkeypatch, times=2)
    files.write_text(tmp_path / "table.csv", "new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    (tmp_path / "table.csv").write_bytes(b"old")
    refuse(monkeypatch, times=3)
    with pytest.raises(PermissionError, match="Close any program") as caught:
        files.write_text(tmp_path / "table.csv", "new")
    assert caught.value.filename == str(tmp_path / "table.csv")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]

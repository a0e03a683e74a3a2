import socket
import subprocess
import sys

import pytest

ESTIMATES = "series,period,value\na,2020-01,1\na,2020-02,2\nb,2020-01,3\nb,2020-02,4\n"

MISTAKES = {
    "missing file": ({"estimates.csv": None}, [], ["estimates.csv", "does not exist"]),
    "duplicate row": ({"estimates.csv": ESTIMATES + "a,2020-02,5\n"}, [], ["row", "2020-02"]),
    "bad period": ({"estimates.csv": ESTIMATES + "a,2020-13,5\n"}, [], ["row 6", "2020-13"]),
    "not a number": ({"estimates.csv": ESTIMATES + "a,2020-03,5o\n"}, [], ["row 6", "5o"]),
    "cycle": ({"aggregates.csv": "total,part\na,b\nb,a\n"}, [], ["aggregates.csv"]),
    "unknown setting": (
        {"trueup.toml": '[model]\ntransfrom = "log"\n'},
        [],
        ["trueup.toml", "transfrom", "Did you mean transform?"],
    ),
    "unknown override": ({}, ["--set", "modle.transform=log"], ["--set", "Did you mean model?"]),
    "broken settings": ({"trueup.toml": "[model]\ntransform = log\n"}, [], ["line 2", "quotes"]),
    "backslash": (
        {"trueup.toml": 'inputs.estimates = "C:\\data.csv"'},
        [],
        ["line 1", "backslash"],
    ),
    "escape": ({"trueup.toml": 'inputs.estimates = "in\\new.csv"'}, [], ["estimates", "backslash"]),
    "unknown stage": ({}, ["--from", "reconcile"], ["Did you mean reconciled?"]),
    "nothing to reuse": ({}, ["--from", "reconciled"], ["Nothing is stored"]),
    "future release": ({}, ["--release", "2020-03"], ["nothing for 2020-03"]),
    "unknown series": ({}, ["--set", "model.series.c.transform=log"], ["no series called c"]),
}


@pytest.mark.parametrize(("files", "options", "words"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_gets_one_message_and_publishes_nothing(command, tmp_path, files, options, words):
    for name, text in ({"estimates.csv": ESTIMATES} | files).items():
        if text is not None:
            (tmp_path / name).write_text(text)
    status, out, err = command("run", tmp_path, *options)
    assert (status, out, err.count("Error: ")) == (2, "", 1)
    assert "Traceback" not in err
    assert all(word in err.partition("Error: ")[2] for word in words), err
    assert not (tmp_path / "releases").exists()


@pytest.mark.parametrize("name", ["run", "ui", "read", "verify"])
def test_a_path_that_does_not_exist_is_named(command, tmp_path, name):
    status, _, err = command(name, tmp_path / "absent")
    assert status == 2
    assert "absent" in err
    assert "trueup run" not in err


@pytest.mark.parametrize("name", ["init", "demo"])
def test_a_users_files_are_not_overwritten(command, tmp_path, name):
    (tmp_path / "estimates.csv").write_text(ESTIMATES)
    assert command(name, tmp_path).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == [ESTIMATES]


def test_a_port_in_use_is_named(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, err = command("ui", tmp_path, "--port", port)
    assert status == 2
    assert f"Port {port}" in err


def test_help_and_import_load_neither_dagster_nor_great_expectations():
    command = [sys.executable, "-X", "importtime", "-m", "trueup", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "trueup.cli" in loaded
    assert not loaded & {"dagster", "great_expectations"}
    assert "export" in done.stdout

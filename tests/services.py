"""A real `trueup ui` with its daemon, and a real PostgreSQL, both on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

INITDB = shutil.which("initdb") or max(
    Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
)


def spare_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def ask(address, query, **variables):
    body = json.dumps({"query": query, "variables": variables}).encode()
    request = urllib.request.Request(
        f"{address}/graphql", body, {"Content-Type": "application/json"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        (answer,) = json.load(response)["data"].values()
    return answer


@contextmanager
def served(folder, *options):
    """Yield the server's process and its address."""
    port = spare_port()
    command = [sys.executable, "-m", "trueup", "ui", folder, "--port", str(port), *options]
    with subprocess.Popen(command) as server:
        try:
            yield server, f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def cut_power(server):
    """End a server and every process that it started, with no chance to tidy up."""
    processes = [parent := psutil.Process(server.pid), *parent.children(recursive=True)]
    for act in (psutil.Process.suspend, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                act(process)


@contextmanager
def postgresql():
    """Yield the address of an empty database. The server will not run as the administrator."""
    user, port = "postgres" if os.geteuid() == 0 else None, spare_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(INITDB).with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "--username", "trueup", "--auth", "trust", "--encoding", "UTF8", "--no-sync")
        run("pg_ctl", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F", "-l", "log", "start")
        try:
            yield f"postgresql+psycopg2://trueup@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")

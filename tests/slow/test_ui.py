import json
import socket
import subprocess
import sys
import time
import urllib.request

import pytest

from trueup.stages.release import GRAPH

QUERY = "{ assetNodes { assetKey { path } } runsOrError { ... on Runs { results { status } } } }"


def ask(port, server):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/graphql",
        json.dumps({"query": QUERY}).encode(),
        {"Content-Type": "application/json"},
    )
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(600):
        assert server.poll() is None
        try:
            with direct.open(request) as response:
                return json.load(response)["data"]
        except OSError:
            time.sleep(0.5)
    pytest.fail("The server did not start.")


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a second loopback address.")
def test_the_ui_shows_the_graph_and_runs_on_one_address_and_stops_when_told(released):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = [sys.executable, "-m", "trueup", "ui", released, "--port", str(port)]
    with subprocess.Popen(command) as server:
        try:
            answer = ask(port, server)
            # This address is free only if the server has not taken every one.
            socket.create_server(("127.0.0.2", port)).close()
        finally:
            server.terminate()
    assert {node["assetKey"]["path"][0] for node in answer["assetNodes"]} == {
        *GRAPH.nodes,
        "revision",
    }
    assert answer["runsOrError"]["results"] == [{"status": "SUCCESS"}]
    assert server.returncode == 0
    socket.create_server(("127.0.0.1", port)).close()

"""Against a real scheduler and workers, started here on loopback."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from experiments import load, optimise, run, sweep
from tests.support import epiecon

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def cluster(tmp_path_factory):
    """The address and the workers, each in an empty folder of its own."""
    address = free_address()
    with ExitStack() as stack:

        def start(*arguments):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = subprocess.Popen(
                command, cwd=tmp_path_factory.mktemp("node"), stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", address.rpartition(":")[2])
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_cluster_gives_the_local_result(cluster, tmp_path):
    address, _ = cluster
    result = epiecon(
        "run", "sair", "--agents", 500, "--runs", 8, "--scheduler", address, "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert load(tmp_path)["none"].paths.equals(
        run("sair", agents=500, runs=8, jobs=1)["none"].paths
    )
    options = {"agents": 200, "runs": 3, "engine": "mesa", "weeks": 20}
    with distributed.Client(address) as client:
        remote = sweep("us", {"kappa": [0, 1]}, scheduler=client, **options)
        assert client.status == "running"
    assert remote.points.equals(sweep("us", {"kappa": [0, 1]}, jobs=1, **options).points)


def test_a_cluster_finds_the_local_policy(cluster):
    options = {"minimise": "peak_infected + effort", "uncertain": "beta=10%", "record_every": 5}
    options |= {"agents": 2000, "runs": 3, "samples": 2, "budget": 30, "initial_share": 0.02}
    remote = optimise("sir", "constant", scheduler=cluster[0], **options)
    local = optimise("sir", "constant", jobs=1, **options)
    assert remote.tried.equals(local.tried)
    assert remote.scores.equals(local.scores)


def test_a_killed_worker_changes_nothing(cluster, tmp_path, no_figures):
    address, workers = cluster
    options, stored_when_killed = {"agents": 200_000, "runs": 200, "weeks": 80}, []

    def kill_midway():
        deadline = time.monotonic() + 300
        while (
            len(files := list(tmp_path.rglob("runs-*.parquet"))) < 2 and time.monotonic() < deadline
        ):
            time.sleep(0.01)
        workers[0].kill()
        stored_when_killed.append(len(files))

    killer = threading.Thread(target=kill_midway, daemon=True)
    killer.start()
    remote = run("us", scheduler=address, out=tmp_path, **options)
    killer.join()
    assert stored_when_killed[0] < len(list(tmp_path.rglob("runs-*.parquet"))) / 2
    assert remote.ensemble.paths.equals(run("us", **options).ensemble.paths)


def test_an_unreachable_scheduler_is_explained(tmp_path):
    result = epiecon("run", "sir", "--scheduler", free_address(), "--out", tmp_path / "here")
    assert result.returncode == 2
    assert result.stderr.startswith("Error: No Dask scheduler answers")
    assert not list(tmp_path.iterdir())

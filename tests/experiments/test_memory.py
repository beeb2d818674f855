import math
from itertools import pairwise

import pytest

from experiments import run, solve, sweep
from experiments.ensembles.ensemble import Ensemble
from experiments.running import cgroups, execution, memory, tasks
from meanfield import Infection, InputError, Transition, declare
from tests.support import solved

GB = 10**9
V2 = "30 24 0:26 {} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "35 25 0:30 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"
NO_LIMIT = 9223372036854771712


class Accepted(Exception):
    pass


def chain(stages, **keys):
    names = ["S", "I", *(f"R{stage}" for stage in range(stages))]
    moves = [Transition(*pair, 0.1) for pair in pairwise(names[1:])]
    return declare(
        "chain",
        compartments=names,
        parameters={},
        transitions=[Infection("S", "I", 0.3), *moves],
        **keys,
    )


@pytest.fixture
def free(monkeypatch):
    """Sets the free memory. A design that is accepted stops where its runs would start."""

    def accepted(*_):
        raise Accepted

    monkeypatch.setattr(execution, "_simulate", accepted)
    return lambda size: monkeypatch.setattr(memory, "available_bytes", lambda: size)


def test_a_wide_model_is_refused_where_a_narrow_one_fits(free):
    free(24 * GB)
    with pytest.raises(Accepted):
        run(chain(1, days=1000), agents=1000, runs=40_000)
    with pytest.raises(InputError, match=r"40,000 runs need .* About [\d,]+ would fit"):
        run(chain(100, days=1000), agents=1000, runs=40_000)


@pytest.mark.parametrize(("engine", "agents"), [("fast", 10**7), ("mesa", 10**5)])
def test_births_count(free, tmp_path, engine, agents):
    free(2 * GB)
    options = {"engine": engine, "agents": agents, "runs": 1, "days": 50, "beta": 0.001}
    with pytest.raises(InputError, match="with any who are born"):
        run("sir-vital", birth_rate=1, out=tmp_path, **options)
    with pytest.raises(Accepted):
        run("sir-vital", out=tmp_path, **options)


def test_paths_alone_may_be_too_large(free):
    free(GB)
    with pytest.raises(InputError, match="deterministic paths need"):
        solve(chain(100, days=100_000))
    with pytest.raises(InputError, match="deterministic paths need"):
        sweep("sir", {"beta": [n / 200 for n in range(200)]}, runs=0, record_every=0.001)


def test_long_paths_go_in_small_batches():
    solution = solved("sir", 1000, record_every=0.005)
    work = tasks.Simulations([Ensemble("", solution, 1000, 200)], 0, ["fast"], None)
    assert max(map(len, work.batches(work.queues, 1))) * solution.path.size * 8 <= tasks.BATCH_BYTES


@pytest.mark.parametrize(
    ("group", "mounts", "files", "left"),
    [
        pytest.param(None, None, {}, math.inf, id="not Linux"),
        pytest.param("0::/a", V2.format("/"), {"a/memory.max": "max"}, math.inf, id="no limit"),
        pytest.param(
            "0::/",
            None,
            {
                "memory.max": 800,
                "memory.current": 700,
                "memory.stat": "anon 200\nactive_file 100\ninactive_file 400",
            },
            600,
            id="version 2, with a page cache",
        ),
        pytest.param(
            "0::/slurm/job/step/task",
            V2.format("/"),
            {
                "slurm/job/step/task/memory.max": "max",
                "slurm/job/step/memory.max": 500,
                "slurm/job/step/memory.current": 100,
                "slurm/job/memory.max": 900,
                "slurm/job/memory.current": 600,
                "slurm/other/memory.max": 1,
            },
            300,
            id="version 2 under SLURM",
        ),
        pytest.param(
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/",
            V1.format("/"),
            {
                "memory/memory.limit_in_bytes": NO_LIMIT,
                "memory/slurm/job/step/memory.limit_in_bytes": NO_LIMIT,
                "memory/slurm/job/memory.limit_in_bytes": 900,
                "memory/slurm/job/memory.usage_in_bytes": 500,
                "memory/slurm/job/memory.stat": "total_inactive_file 300",
                "memory/other/memory.limit_in_bytes": 1,
            },
            700,
            id="version 1 under SLURM",
        ),
        pytest.param(
            "4:memory:/docker/abc/inner",
            V1.format("/docker/abc"),
            {"memory/memory.limit_in_bytes": 900, "memory/inner/memory.limit_in_bytes": 400},
            400,
            id="version 1 in a container",
        ),
        pytest.param(
            "4:memory:/pod/abc",
            V1.format("/pod/abc"),
            {
                "memory/memory.limit_in_bytes": NO_LIMIT,
                "memory/memory.stat": "hierarchical_memory_limit 250",
            },
            250,
            id="a parent out of sight",
        ),
        pytest.param("0::/", None, {"memory.max": 5, "memory.current": 6}, 0, id="full"),
    ],
)
def test_control_groups(tmp_path, group, mounts, files, left):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": group, "proc/self/mountinfo": mounts}).items():
        if text is not None:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
    assert cgroups.headroom(tmp_path) == left


def test_a_control_group_lowers_the_free_memory(monkeypatch):
    monkeypatch.setattr(cgroups, "headroom", lambda: 1000)
    assert memory.available_bytes() == 1000

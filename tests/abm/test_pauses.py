"""A kernel pauses now and then so that Ctrl-C works. Where it pauses must change nothing."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from abm import pauses, simulate
from abm.arrays.continuous import kernels as fast_kernels
from abm.counts import kernels as counts_kernels
from abm.counts.filter import Filter
from meanfield import InputError, Transition, load_scenario, solve
from meanfield.fitting.problem import Question
from tests.baselines.cases import DENGUE, SEIRD
from tests.groups.cases import AGES, CONTACTS
from tests.support import sir

NEVER, BUDGETS = 2**62, (1, 7, 101, 4099)
ENGINES = ["fast", "counts", "counts:0.07"]
SIR = load_scenario("sir", initial_share=0.05, days=6, beta=0.9)
GROWING = sir(Transition(None, "S", 0.3), Transition("R", None, 0.1), initial_share=0.05, days=6)
CASES = {
    "single events": (SIR, "none", 300),
    "batches of events": (SIR, "none", 30_000),
    "batches under a schedule": (SIR, "0:0,1:0.5,2.1:0.2", 30_000),
    "batches under a trigger": (SIR, "trigger:0.06,0.058,0.95", 30_000),
    "lifting": (SIR.replace(beta=0.1, gamma=2, lift="when_clear"), "0.2", 300),
    "births that need room": (GROWING, "none", 300),
    "groups and doses": (SEIRD.replace(days=8), "doses_a_day=9000 + priority=old", 600),
    "vectors and seasons": (DENGUE.replace(days=8), "none", 300),
}


@pytest.fixture
def reasons(monkeypatch):
    """Counts why the kernels returned to Python."""
    counted = Counter()

    def count_returns(module, name):
        kernel = getattr(module, name)

        def counting(*arguments):
            result = kernel(*arguments)
            counted[result[0]] += 1
            return result

        monkeypatch.setattr(module, name, counting)

    count_returns(fast_kernels, "advance")
    count_returns(counts_kernels, "by_events")
    count_returns(counts_kernels, "by_steps")
    count_returns(counts_kernels, "by_blocks")
    return counted


def assert_same_for_every_budget(compute, monkeypatch, reasons):
    monkeypatch.setattr(pauses, "WORK_PER_CALL", NEVER)
    unpaused = compute()
    assert reasons[pauses.PAUSED] == 0
    for budget in BUDGETS:
        monkeypatch.setattr(pauses, "WORK_PER_CALL", budget)
        np.testing.assert_array_equal(compute(), unpaused, err_msg=f"A budget of {budget}")
    assert reasons[pauses.PAUSED] > 10


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_is_the_same_wherever_it_pauses(engine, case, monkeypatch, reasons):
    scenario, policy, agents = CASES[case]
    solution = solve(scenario, policy)
    assert_same_for_every_budget(
        lambda: simulate(solution, agents, engine=engine), monkeypatch, reasons
    )


@pytest.mark.parametrize(
    ("policy", "agents"), [("none", 30_000), ("isolate=0.5 + quarantine=0.5", 600)]
)
def test_a_run_in_fixed_venues_is_the_same_wherever_it_pauses(policy, agents, monkeypatch, reasons):
    solution = solve(SIR, policy, mixing="structured")
    assert_same_for_every_budget(lambda: simulate(solution, agents), monkeypatch, reasons)


def test_batches_of_groups_are_the_same_wherever_they_pause(monkeypatch, reasons):
    solution = solve(SIR, "0:0,2.1:0.2", mixing="structured", groups=AGES, contacts=CONTACTS)
    assert_same_for_every_budget(lambda: simulate(solution, 30_000), monkeypatch, reasons)


@pytest.mark.parametrize(
    ("step", "particles", "policy"),
    [
        (0, 5, "pulse:1.3,1,0.2"),
        (0.07, counts_kernels.BLOCK_SIZE + 5, "pulse:1.3,1,0.2"),
        (0.07, 5, "trigger:0.15,0.1,0.2"),
    ],
)
def test_the_particle_filter_is_the_same_wherever_it_pauses(
    step, particles, policy, monkeypatch, reasons
):
    data = pd.DataFrame({"day": [1, 2, 3], "ill": [2000, 3700, 6500]})
    question = Question(data, [("ill", "I")], noise="poisson", policy=policy)
    problem, _ = question.to_problem(SIR.replace(population=20_000))

    def log_likelihood():
        estimate = Filter(problem, step)({}, particles, np.random.default_rng(0)).log_likelihood
        assert np.isfinite(estimate)
        return estimate

    assert_same_for_every_budget(log_likelihood, monkeypatch, reasons)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("budget", [1, NEVER])
def test_an_invalid_rate_is_refused_as_soon_as_it_applies_to_someone(engine, budget, monkeypatch):
    """Containment of 0.5 makes the rate negative. Only agents trigger it, while R is empty."""
    waning = Transition("R", "S", "(containment - 0.5) ** 2 - 0.01")
    scenario = sir(waning, beta=0, initial_share=0.0096)
    solution = solve(scenario, "trigger:0.0099,0,0.5", days=100)
    monkeypatch.setattr(pauses, "WORK_PER_CALL", budget)
    with pytest.raises(InputError, match="the rate of R_to_S is negative"):
        simulate(solution, 500, engine=engine)


@pytest.mark.parametrize("engine", ["fast", "counts", "counts:2e-5"])
def test_a_long_run_pauses_with_the_usual_budget(engine, reasons):
    """Ctrl-C is only noticed in a pause."""
    if engine == "fast":
        path = simulate(solve("sir", beta=2000), 601)
    else:
        path = simulate(solve("sir"), 30_000_000, engine=engine)
    assert reasons[pauses.PAUSED] > 0
    assert path["S"].is_monotonic_decreasing


def test_the_fast_kernel_moves_on_between_pauses_and_finishes(monkeypatch):
    advance, calls = fast_kernels.advance, []
    monkeypatch.setattr(
        fast_kernels, "advance", lambda *given: calls.append(advance(*given)) or calls[-1]
    )
    path = simulate(solve("sir", beta=2000), 601)
    assert [reason for reason, *_ in calls[-2:]] == [pauses.PAUSED, pauses.REACHED_END]
    assert np.diff([time for _, _, time, _ in calls]).min() > 0
    assert path["S"].iloc[-1] == 0


def test_a_batch_that_ends_on_a_recording_time_at_a_pause_is_recorded():
    """Version 0.4.0 wrote the first counts into day 29.5 of this run."""
    path = simulate(solve("sir"), 1_000_000, 0, 15)
    assert path["S"].is_monotonic_decreasing

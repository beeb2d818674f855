"""Doses where people become susceptible again. The false-alarm rate is `ALPHA`."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from abm import simulate
from meanfield import InputError, Transition, solve
from tests.groups.cases import AGES
from tests.support import mean_is, sir

WANING = sir(Transition("V", "S", 0.05), Transition("R", "S", 0.02), more="V", days=70)
ROUNDS = "doses_a_day=30000 + efficacy=0.8 + priority=75+ + repeat=true"


@pytest.mark.parametrize(("model", "flow"), [(WANING, "V_to_S"), ("sir-vital", "births")])
def test_one_dose_each_is_refused_where_people_become_susceptible(model, flow):
    with pytest.raises(InputError, match=f"susceptible by {flow}. Add repeat=true"):
        solve(model, "doses_a_day=500")


def test_waning_at_a_rate_of_zero_is_none():
    assert solve("seirs-solow", "doses_a_day=1e5", days=5).path["policy.protected"].sum() > 0.04


def test_repeated_doses_take_turns():
    def change(t, y):
        s, i, r, v = y.reshape(4, 2)
        turn = [1 / 0.8, 0] if 0.03 * t % 1 >= 0.2 else [0, 1 / 0.2]
        cases, protected = 0.3 * s * i.sum(), 0.8 * 0.03 * s * turn
        waned = 0.05 * v + 0.02 * r
        flows = waned - cases - protected, cases - 0.1 * i, 0.1 * i - 0.02 * r, protected - 0.05 * v
        return np.ravel(flows)

    groups = [{"name": "others", "share": 0.8}, {"name": "75+", "share": 0.2}]
    solution, start = (
        solve(WANING, ROUNDS, groups=groups),
        np.outer([0.999, 0.001, 0, 0], [0.8, 0.2]),
    )
    expected = solve_ivp(change, (0, 70), start.ravel(), t_eval=range(71), rtol=1e-10, atol=1e-13)
    columns = [f"{name}[{group['name']}]" for name in "SIRV" for group in groups]
    assert solution.path[columns].to_numpy() == approx(expected.y.T, abs=1e-7)
    assert not any("Nobody can reach" in warning for warning in solution.warnings)


def test_a_growing_population_shares_the_doses():
    growing = sir(Transition(None, "S", 0.05), beta=0, more="V", days=100)
    path = solve(growing, "doses_a_day=1000 + repeat=true").path
    due = 0.001 * path["S"] / path[[*"SIRV"]].sum(axis=1)
    assert path["policy.protected"].sum() == approx(np.trapezoid(due), rel=1e-4)


def test_sir_macro_repeats_doses_too():
    policy = "doses_a_week=1.65e8 + efficacy=0.6 + repeat=true"
    path = solve("us", policy, transmission=0, weeks=5).path
    assert path["S"].to_numpy() == approx(0.999 * np.exp(-0.3 * np.arange(6)))


@pytest.mark.parametrize(
    "engine", ["fast", "counts", pytest.param("mesa", marks=pytest.mark.validation)]
)
def test_agents_get_the_repeated_doses(engine):
    growing = sir(Transition(None, "S", 0.01), Transition("V", "S", 0.05), more="V", days=45)
    right, wrong = (
        solve(growing, policy, groups=AGES, initial_share=0.02)
        for policy in (ROUNDS, ROUNDS.replace("30000", "26000"))
    )
    columns = ["V[young]", "V[75+]", "R"]
    sample = [simulate(right, 5000, 0, k, engine)[columns].iloc[-1] for k in range(20)]
    assert mean_is(sample, right.path[columns].iloc[-1])
    assert not mean_is(sample, wrong.path[columns].iloc[-1])

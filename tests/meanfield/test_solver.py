"""The ODE solver on awkward rates. Expected values are closed forms, or from separate solvers."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.signal import find_peaks

from meanfield import (
    Infection,
    InputError,
    Schedule,
    SolverError,
    Transition,
    declare,
    household_limit,
    load_scenario,
    solve,
)
from meanfield.core.formulas import Formula
from meanfield.core.intervals import Interval, bounds
from meanfield.solvers.ode import integration
from tests.support import sir


def final_size(r0, susceptible=0.999, infected=0.001):
    def excess(left):
        return left - susceptible * math.exp(-r0 * (susceptible + infected - left))

    left = brentq(excess, 0, susceptible)
    return susceptible + infected - left


def variant(arrivals):
    strain = Infection("S", "J", 0.5, by="J"), Transition("J", "R", 0.1)
    return sir(*strain, Transition("S", "J", arrivals), beta=0.13, more="J")


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("step(t - 300) * step(300.25 - t)", 0.25),
        ("1000 * (step(t - 300) - step(t - 300.0001))", 0.1),
        ("10 * exp(-((t - 300.3) / 0.01) ** 2)", 0.1 * math.sqrt(math.pi)),
        ("exp(-1e4 * (t - 77.7) * (t - 77.7))", 0.01 * math.sqrt(math.pi)),
        ("1 / (1 + ((t - 300.3) / 0.001) ** 2)", 0.001 * math.pi),
        ("logistic(100 * (t - 300)) - logistic(100 * (t - 300.2))", 0.2),
        ("max(0, 1 - max(t - 300, 300 - t) / 0.1)", 0.1),
        ("1e-5 * t + 0.002 * step(0.25 - (t - 200) ** 2)", 1e-5 * 365**2 / 2 + 0.002),
        ("0.1 * step(sin(2 * pi * t / 73) - 0.9999)", 0.5 * 73 / math.pi * math.acos(0.9999)),
        ("sin(t / 20) ** 20000", 6 * 20 * math.sqrt(2 * math.pi / 20000.5)),
        # These move with the state. R is 0.001 by then.
        ("step(t - 3e5 * R) * step(3e5 * R + 0.3 - t)", 0.3),
        ("exp(-((t - 1 - 2.5e5 * R) / 0.05) ** 2)", 0.05 * math.sqrt(math.pi)),
    ],
)
def test_no_brief_change_is_stepped_over(rate, integral):
    solution = solve(sir(Transition("S", "V", rate), beta=0, more="V"))
    assert solution.status == "converged"
    assert solution.path["V"].iloc[-1] == approx(0.999 * -math.expm1(-integral), rel=2e-5)


@pytest.mark.parametrize(
    ("window", "area"),
    [
        ("step(R - 0.3) * step(0.3001 - R)", 1e-4),
        ("exp(-((R - 0.3) / 1e-5) ** 2)", 1e-5 * math.sqrt(math.pi)),
    ],
)
def test_a_narrow_window_in_the_state_is_not_stepped_over(window, area):
    """R' = I / 10, so a tally that grows at I inside the window ends at ten times its area."""
    path = solve(sir(Transition(None, "V", f"I * {window}"), more="V")).path
    assert path["V"].iloc[-1] == approx(10 * area, rel=1e-3)


@pytest.mark.parametrize(
    ("arrivals", "peak", "ever"),
    [
        ("1e-5 * step(t - 100) * step(101 - t)", 0.3830, 0.9877),
        ("1e-5 * step(t - 150)", 0.2714, 0.9774),
    ],
)
def test_a_variant_arrives(arrivals, peak, ever):
    summary = solve(variant(arrivals)).summary
    assert (summary["peak_infected"], summary["ever_infected"]) == approx((peak, ever), abs=5e-5)


def test_a_strain_that_never_arrives_stays_absent_in_a_stiff_model():
    model = variant(0).declaration.transitions
    shuttle = Transition("S", "V", 1e5), Transition("V", "S", 1e6)
    stiff = declare("stiff", compartments="SIJRV", transitions=[*model, *shuttle], days=2000)
    assert not solve(stiff).path["J"].any()


def test_a_week_of_vaccination_after_three_years():
    campaign = Transition("S", "V", "0.1 * step(t - 1200) * step(1207 - t)", ceiling=0.1)
    model = sir(campaign, Transition("R", "S", 0.01), more="V", days=1460)
    assert solve(model).path["V"].iloc[-1] == approx(0.1705, abs=5e-5)


def test_the_household_equations_see_brief_changes_too():
    model = variant("1e-5 * step(t - 100) * step(101 - t)")
    mixed = solve(model.replace(home_fraction=0, household_size=1.2))
    assert household_limit(mixed).path["J"].tolist() == approx(mixed.path["J"].tolist(), abs=1e-5)


@pytest.mark.parametrize(
    "rate",
    ["min(0.005 / S, 1)", "0.005 / S", "0.005 * step(S) / S", "0.005 / max(S, 1e-12)"],
)
def test_so_many_doses_a_day_until_nobody_is_left(rate):
    path = solve(sir(Transition("S", "V", rate), beta=0.25, more="V")).path
    assert path["V"].loc[50] == approx(0.25)
    assert path["V"].iloc[-1] == approx(0.5015, abs=5e-5)


def test_doses_keep_up_with_waning():
    flows = Transition("S", "V", "0.01 / S"), Transition("V", "S", 0.002)
    path = solve(sir(*flows, beta=0, more="V")).path
    assert path[["S", "S_to_V"]].loc[300].tolist() == approx([0, 0.002 * 0.999], abs=1e-9)


def test_a_power_of_a_share_that_falls_to_nothing():
    summary = solve(sir(beta="0.3 * I ** 0.2", days=1000)).summary
    assert summary["ever_infected"] == approx(0.00287, abs=5e-6)


@pytest.mark.parametrize(
    "beta", ["0.3 - 0.27 * step(I - 0.05)", "0.03 + 0.27 * step(0.05 - I / (S + I + R))"]
)
def test_a_solution_slides_along_a_threshold(beta):
    """I stays at 5%, and S falls by 0.5% a day, until S = 1/3. Then the plain SIR takes over."""
    solution = solve(sir(beta=beta, days=1000))
    assert solution.path["I"].loc[25:125].to_numpy() == approx(0.05)
    assert solution.summary["ever_infected"] == approx(2 / 3 - 0.05 + final_size(3, 1 / 3, 0.05))


@pytest.mark.validation
def test_a_delayed_switch_rings_and_then_slides():
    flows = [
        Infection("S", "E", "0.3 - 0.27 * step(I - 0.01)"),
        Transition("E", "I", 0.2),
        Transition("I", "R", 0.1),
    ]
    solution = solve(declare("ringing", compartments="SEIR", transitions=flows))
    assert solution.status == "converged"
    assert solution.path[["E", "I"]].loc[300].tolist() == approx([0.005, 0.01], rel=1e-4)


@pytest.mark.parametrize("stages", [100, pytest.param(247, marks=pytest.mark.validation)])
def test_stiff_models_of_any_size(stages):
    names = ["S", *(f"E{n}" for n in range(stages)), "I", "R"]
    latency = [Transition(a, b, 1e7) for a, b in pairwise(names[1:-1])]
    flows = [Infection("S", "E0", 0.3), *latency, Transition("I", "R", 0.1)]
    summary = solve(declare("stages", compartments=names, transitions=flows)).summary
    assert summary["ever_infected"] == approx(final_size(3))


def wave_days(beta, gamma, turnover, days):
    """An SIR with turnover, solved for log I."""

    def change(_, state):
        s, infected = state[0], math.exp(min(state[1], 0))
        return turnover * (1 - s) - beta * s * infected, beta * s - gamma - turnover

    times = np.arange(days + 1)
    found = solve_ivp(
        change, (0, days), (0.999, math.log(0.001)), "DOP853", times, rtol=1e-12, atol=1e-13
    )
    return find_peaks(found.y[1])[0].tolist(), found.y[1].min()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beta", "gamma", "years", "deeper_than"),
    [(1.5, 0.2, 70, -300), (0.3, 0.1, 70, -300), (1, 0.5, 80, -1500)],
)
def test_waves_come_back_on_time_from_any_depth(beta, gamma, years, deeper_than):
    turnover = 1 / (365 * years)
    keys = {"birth_rate": turnover, "death_rate": turnover, "disease_death_rate": 0, "days": 36500}
    solution = solve("sir-vital", beta=beta, gamma=gamma, **keys)
    days, depth = wave_days(beta, gamma, turnover, 36500)
    assert depth < deeper_than
    assert find_peaks(solution.path["I"], height=1e-6)[0].tolist() == approx(days, abs=1)
    assert solution.status == "converged"
    assert any("nobody is infected in between" in warning for warning in solution.warnings)
    if beta == 1.5:
        assert days[1:4] == [7491, 11793, 14836]


@pytest.mark.slow
@pytest.mark.parametrize(
    "beta", ["(1 - exp(-1e-6 * I)) / I * 1.5e6", "1.5e6 * log(1 + I / 1e6) / I"]
)
def test_saturating_contacts_keep_their_digits_in_a_trough(beta):
    flows = [Infection("S", "I", beta), Transition("I", "R", 0.2), Transition("R", "S", 2e-4)]
    plain = [Infection("S", "I", 1.5), *flows[1:]]
    first, second = (
        solve(declare("x", compartments="SIR", transitions=each, days=2000)).path["I"]
        for each in (flows, plain)
    )
    assert second.min() < 1e-25 < 0.01 < second.loc[1000:].max()
    assert first.tolist() == approx(second.tolist(), abs=1e-5)


@pytest.mark.slow
def test_arrivals_that_start_as_rounding_noise():
    exact, noisy = (
        solve(variant(f"0.01 * {onset}")).summary
        for onset in ("logistic(t - 200)", "(1 - logistic(200 - t))")
    )
    assert noisy == approx(exact, rel=1e-5)


def test_cases_from_outside_end_a_trough_at_once():
    flows = Transition("R", "S", 1e-3), Transition("S", "I", "1e-7 * max(0, t - 700)")
    model = declare(
        "return",
        compartments="SIR",
        transitions=[Infection("S", "I", 3), Transition("I", "R", 1), *flows],
        days=800,
    )
    path = solve(model, Schedule.pulse(50, 700, 1)).path
    assert path["I"].loc[700] < 1e-250
    assert path["I"].loc[720] == approx(1e-7 * 19 * path["S"].loc[720], rel=2e-3)


def test_an_epidemic_that_simply_ends_gets_no_warning():
    assert solve(sir(days=5000)).warnings == ()


@pytest.mark.validation
@pytest.mark.parametrize(
    ("contacts", "season", "latent", "ill", "status"),
    [(3.4, 0.05, 8, 5, "converged"), (4.93, 0.28, 10.2, 3.65, "not converged")],
)
def test_seasonal_measles_is_followed_unless_it_is_chaotic(contacts, season, latent, ill, status):
    turnover = 1 / (50 * 365)
    flows = [
        Infection("S", "E", f"{contacts} * (1 + {season} * cos(2 * pi * t / 365))"),
        Transition("E", "I", 1 / latent),
        Transition("I", "R", 1 / ill),
        Transition(None, "S", turnover),
        *(Transition(name, None, turnover) for name in "SEIR"),
    ]
    days = 36500 if status == "converged" else 73000
    solution = solve(declare("measles", compartments="SEIR", transitions=flows, days=days))
    assert solution.status == status
    assert solution.warnings[0].startswith("NOT CONVERGED") == (status == "not converged")
    assert any("Less than one person" in warning for warning in solution.warnings)


def test_fixed_steps_that_miss_a_pulse_say_so():
    model = sir(Transition("S", "V", "5 * step(t - 10.1) * step(10.3 - t)"), more="V")
    solution = solve(model.replace(method="rk4"))
    assert solution.status == "not converged"
    assert "from t = 11" in solution.warnings[0]
    assert solution.as_optimal().status == "not converged"


@pytest.mark.slow
def test_the_search_for_a_pulse_turns_to_the_full_solver_for_a_brief_change():
    """The campaign removes 8.6% of the susceptible, as a longer and slower one does."""
    brief, slow = (
        sir(Transition("S", "V", rate), more="V", days=200)
        for rate in ("step(t - 3.01) * step(3.1 - t)", "0.09 / 4 * step(4 - t)")
    )

    def gain(policy):
        free, under = solve(brief), solve(brief, policy)
        output = ((1 - under.path["containment"]) ** 0.65).mean()
        return output - under.summary["peak_infected"] / free.summary["peak_infected"]

    found = solve(brief, "optimal")
    assert any("local search" in warning for warning in found.warnings)
    assert gain(found.policy) > 0.95 * gain(solve(slow, "optimal").policy) > 0


def test_the_solver_gives_up_aloud(monkeypatch):
    monkeypatch.setattr(integration, "MAX_STEPS", 50)
    with pytest.raises(SolverError, match="cannot get past t ="):
        solve("sir")


def test_a_rate_that_never_rests_is_refused():
    with pytest.raises(InputError, match="S_to_R turns or jumps over 100,000 times"):
        solve(sir(Transition("S", "R", "1 + sin(1e5 * t)")))


@pytest.mark.validation
def test_a_policy_may_have_many_more_rows_than_a_trigger_has_switches():
    flicker = Schedule(np.arange(12_000) / 120, np.arange(12_000) % 2 / 2)
    assert solve("sir", flicker).summary == approx(
        solve(load_scenario("sir"), 0.25).summary, rel=1e-3
    )


formulas = st.recursive(
    st.sampled_from(["x", "y", "2", "3", "0.5"]),
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from(["+", "-", "*", "/"]), part),
        st.builds("{} ** {}".format, part.map("({})".format), st.sampled_from([2, 3, -1, -2, 0.5])),
        st.builds(
            "{}({})".format,
            st.sampled_from(["exp", "log", "sqrt", "sin", "cos", "logistic", "step"]),
            part,
        ),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), part, part),
    ),
    max_leaves=6,
)
ranges = st.lists(st.integers(-50, 50).map(lambda n: n / 7), min_size=2, max_size=2).map(sorted)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(formulas, ranges, ranges)
def test_bounds_hold_every_value(text, x, y):
    formula = Formula.parse(text)
    low, high = bounds(formula, {"x": Interval(*x), "y": Interval(*y)})
    with np.errstate(all="ignore"):
        values = np.array(formula({"x": np.linspace(*x, 38), "y": np.linspace(*y, 24)[:, None]}))
    values = values[np.abs(values) < 1e9]
    slack = 1e-9 * (1 + np.abs(values))
    assert not ((values < low - slack) | (values > high + slack)).any()

"""A prototype of optimising households on a declared disease, built only on the core's interfaces.

It takes the flows from a `System`, the rates from its compiled functions, the tax and a user's
lever from a `Controller`, and the fixed point from `fixed_points`. So it shows that these are
enough for such an economy. The expected values are those of a separate solver of the stacked
equations.
"""

import numpy as np
import pytest
from pytest import approx

from meanfield import Infection, Transition, declare
from meanfield.compartments.compiled import compiled
from meanfield.compartments.inputs import inputs_at
from meanfield.policy.controller import Controller
from meanfield.solvers.economy.anderson import Iteration, fixed_points
from meanfield.solving.policy_parser import parse_policy

HIDDEN_INFECTION = declare(
    "hidden infection",
    compartments=["S", "E", "A", "I", "T", "R", "D"],
    transitions=[
        Infection("S", "E", 0.4, by={"A": 1, "I": 0.5, "T": 0.2}, contained=False),
        Transition("E", "A", 1 / 3),
        Transition("A", "I", 1 / 3),
        Transition("A", "T", "test"),
        *(Transition(ill, "R", 0.995 / days) for ill, days in (("I", 6), ("T", 9))),
        *(Transition(ill, "D", 0.005 / days) for ill, days in (("I", 6), ("T", 9))),
    ],
    levers=["test"],
    dead=["D"],
    share_consumption=0.3,
    share_work=0.3,
)
CLASS = np.array([0, 0, 0, 1, 2, 3, 3])
"""What people know of their health.

S, E and A look alike, and the choices of the dead are unused.
"""
PRODUCTIVITY = np.array([1, 0.8, 1, 1])
DAYS, WEEKS_IN_A_STEP = 365, 1 / 7
DISCOUNT = 0.96 ** (WEEKS_IN_A_STEP / 52)


def utility(consumption, hours):
    return WEEKS_IN_A_STEP * (np.log(1000 * consumption) - hours**2 / 2)


def equilibrium(policy):
    """The compartments, everyone's consumption, and welfare, under a constant policy."""
    scenario = HIDDEN_INFECTION
    controller = Controller(scenario, parse_policy(policy, scenario))
    controller.review(0, 0)
    tax, system = controller.effects.containment[0], scenario.system_under(controller).for_agents
    inputs, living = tuple(inputs_at(controller, 0).values()), system.living
    moves, infectiousness = np.eye(7), np.zeros(7)
    for flow, rate in zip(
        system.flows, compiled(system).rates(0, scenario.start_state, inputs), strict=True
    ):
        if flow.by >= 0:
            infectiousness[flow.by] = rate
        else:
            moves[flow.source, [flow.source, flow.target]] += -rate, rate
    in_shops, at_work, *elsewhere = scenario.channel_shares
    at_rest = utility(PRODUCTIVITY, 1)[CLASS] * living
    terminal = np.linalg.solve(np.eye(7) - DISCOUNT * moves, at_rest)

    def iterate(_, guess):
        c, n = guess.clip(0.01)[:, :, CLASS]
        x, exposure = np.empty((DAYS + 1, 7)), np.empty((DAYS, 3))
        x[0] = scenario.start_state
        for day in range(DAYS):
            carriers = infectiousness * x[day]
            exposure[day] = (
                in_shops * carriers @ c[day],
                at_work * carriers @ n[day],
                sum(elsewhere) * carriers.sum(),
            )
            cases = x[day, 0] * (exposure[day] @ (c[day, 0], n[day, 0], 1))
            x[day + 1] = x[day] @ moves + cases * np.array([-1, 1, 0, 0, 0, 0, 0])
        chance = c[:, 0] * exposure[:, 0] + n[:, 0] * exposure[:, 1] + exposure[:, 2]
        values, loss, lived = terminal, np.empty(DAYS), utility(c, n) * living
        for day in reversed(range(DAYS)):
            loss[day] = values[1] - values[0]
            values = lived[day] + DISCOUNT * moves @ values
            values[0] += DISCOUNT * chance[day] * loss[day]
        price = DISCOUNT / WEEKS_IN_A_STEP * loss * x[:-1, 0] / x[:-1, :3].sum(axis=1)
        fear = np.zeros((2, DAYS, 4))
        fear[:, :, 0] = price * exposure[:, :2].T
        spending = (x[:-1] * c) @ living
        transfer = (tax * spending / (x[:-1] @ living))[:, None]
        low, high = np.zeros((DAYS, 4)), np.full((DAYS, 4), 50.0)
        for _ in range(55):  # bisection for the marginal utility of income
            middle = (low + high) / 2
            wanted = 1 / (middle * (1 + tax) - fear[0]), (middle * PRODUCTIVITY + fear[1]).clip(0)
            overspends = (1 + tax) * wanted[0] > PRODUCTIVITY * wanted[1] + transfer
            low, high = np.where(overspends, middle, low), np.where(overspends, high, middle)
        # Half steps keep the first guesses from swinging too far.
        return Iteration(guess, (guess + wanted) / 2, (x, spending, x[0] @ values))

    (found,), _ = fixed_points(iterate, 1, np.ones((2, DAYS, 4)), 1e-9, 300)
    return found


@pytest.mark.parametrize(
    ("policy", "peak", "day", "deaths", "trough", "welfare"),
    [
        ("none", 0.0998600, 66, 0.0033512, -0.3632236, 8134.01068),
        ("0.3", 0.0776176, 77, 0.0030693, -0.4158540, 8134.94933),
        ("test=0.1", 0.0676505, 77, 0.0029283, -0.3117746, 8137.78716),
    ],
)
def test_the_interfaces_carry_households_on_a_hidden_infection(
    policy, peak, day, deaths, trough, welfare
):
    shares, consumption, found_welfare = equilibrium(policy)
    prevalence = shares[:, 2:5].sum(axis=1)
    found = prevalence.max(), prevalence.argmax(), shares[-1, -1], consumption.min() - 1
    assert found == approx((peak, day, deaths, trough), abs=1e-6)
    assert found_welfare == approx(welfare, abs=1e-4)

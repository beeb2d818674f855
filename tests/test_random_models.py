"""Random declarations, held to a separate solver and to the agents.

Each rate is drawn twice over: as the text that users write, and as a Python function for a plain
solver that is told where the rates switch and takes short steps. The agents' tests have a
false-alarm rate of 0.1% over all seeds together.
"""

import math
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import expit

from abm import simulate
from meanfield import Infection, Transition, declare, solve
from tests.support import mean_is, seeds

DAYS, SEEDS = 120, 60
FOUNDERS = 0.02
"""The share with which each strain starts or arrives."""


class RandomModel:
    def __init__(self, seed, boost=1.0):
        self.rng = np.random.default_rng(seed)
        self.flows, self.plain, self.switches = [], [], {0, DAYS}
        self.names, self.parameters, self.keys = ["S", "R", "V"], {}, {"not_people": []}
        self.start = {"R": self.maybe() * self.draw(0.05, 0.3)}
        self.keys["initial"] = dict(self.start)
        for strain in range(self.rng.integers(1, 4)):
            self.add_strain(strain, boost)
        self.start["S"] = 1 - sum(self.start.values())
        for source in "RV":
            if self.maybe():
                self.add(source, "S", self.draw(0.005, 0.05))
        if self.maybe():
            self.add("S", "V", *self.window(self.draw(0.05, 0.5)))
        if self.maybe():
            doses = self.draw(0.002, 0.02)
            self.add("S", "V", f"min({doses} / S, 1)", lambda t, x: doses / max(x["S"], doses))

    def maybe(self):
        return self.rng.random() < 0.5

    def draw(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def add(self, source, target, text, rate=None, is_case=False):
        self.flows.append(Transition(source, target, text))
        rate = rate or (lambda t, x: text)
        self.plain.append((source, target, is_case, lambda t, x: rate(t, x) * x.get(source, 1)))

    def add_strain(self, number, boost):
        ill, entry = f"I{number}", f"E{number}" if self.maybe() else f"I{number}"
        self.names += {entry: 0, ill: 0}
        weights = {ill: 1}
        if entry != ill:
            self.add(entry, ill, self.draw(0.1, 0.5))
            weights |= {entry: self.draw(0.1, 0.9)} if self.maybe() else {}
        self.add(ill, "R", self.draw(0.08, 0.2))
        if self.rng.random() < 0.25:
            self.names.append(water := f"W{number}")
            self.keys["not_people"].append(water)
            self.add(None, water, f"0.1 * {ill}", lambda t, x: 0.1 * x[ill])
            self.add(water, None, 0.2)
            weights[water] = 0.5
        text, beta = self.transmission(f"beta{number}", boost * self.draw(0.2, 0.4), ill)
        self.flows.append(Infection("S", entry, text, by=weights))
        self.plain.append(
            (
                "S",
                entry,
                True,
                lambda t, x: beta(t, x) * x["S"] * sum(w * x[c] for c, w in weights.items()),
            )
        )
        if number:
            self.add("S", entry, *self.window(FOUNDERS), is_case=True)
        else:
            self.start[entry], self.keys["seeded"] = FOUNDERS, [entry]

    def transmission(self, name, beta, ill):
        self.parameters[name] = beta
        match self.rng.integers(4):
            case 0:
                self.switches |= {start := self.draw(5, 40), end := start + self.draw(0.5, 20)}
                self.parameters[name] = {0: beta, start: beta / 4, end: beta}
                return name, lambda t, x: beta / 4 if start <= t < end else beta
            case 1:
                return (
                    f"{name} * (1 + 0.5 * cos(t / 5))",
                    lambda t, x: beta * (1 + math.cos(t / 5) / 2),
                )
            case 2:
                return f"{name} / (1 + 4 * {ill})", lambda t, x: beta / (1 + 4 * x[ill])
        return name, lambda t, x: beta

    def window(self, area):
        """A pulse of about this area, from a quarter of an hour to ten days long."""
        start, width = self.draw(5, 40), round(10 ** self.rng.uniform(-2, 1), 3)
        self.switches |= {max(0, start + width * n / 2) for n in range(-12, 13)}
        height, z = area / width, f"(t - {start}) / {width}"
        text, shape = [
            (f"step(t - {start}) * step({start} + {width} - t)", lambda z: 0 < z < 1),
            (f"exp(-({z}) ** 2)", lambda z: math.exp(-z * z)),
            (
                f"logistic(8 * {z}) * logistic(8 - 8 * {z})",
                lambda z: expit(8 * z) * expit(8 - 8 * z),
            ),
            (f"max(0, 1 - sqrt(({z}) ** 2))", lambda z: max(0, 1 - abs(z))),
        ][self.rng.integers(4)]
        return f"{height} * {text}", lambda t, x: height * shape((t - start) / width)

    def scenario(self):
        keys = {"parameters": self.parameters, "days": DAYS, "initial_share": FOUNDERS, **self.keys}
        return declare("random", compartments=self.names, transitions=self.flows, **keys)

    def reference(self):
        """Each compartment and the cases so far, on whole days."""

        def change(time, state, low, high):
            shares, slopes = (
                dict(zip(self.names, state, strict=False)),
                dict.fromkeys(self.names, 0),
            )
            slopes |= {None: 0, "cases": 0}
            for source, target, is_case, size in self.plain:
                flow = size(min(max(time, low + 1e-11), high - 1e-11), shares)
                slopes[source] -= flow
                slopes[target] += flow
                slopes["cases"] += flow * is_case
            return [slopes[name] for name in (*self.names, "cases")]

        states = {0: [*(self.start.get(name, 0) for name in self.names), FOUNDERS]}
        for low, high in pairwise(sorted({*range(DAYS), *self.switches})):
            found = solve_ivp(
                change, (low, high), states[low], "DOP853", args=(low, high), rtol=1e-12, atol=1e-16
            )
            states[high] = found.y[:, -1]
        return np.array([states[day] for day in range(DAYS + 1)])

    def observed(self, path):
        cases = path.filter(like="infections_").sum(axis=1).cumsum().shift(fill_value=0)
        return np.column_stack([path[self.names], FOUNDERS + cases])


@pytest.mark.parametrize("seed", seeds(SEEDS, quick=3, slow=12))
def test_the_curve_matches_a_separate_solver(seed):
    model = RandomModel(seed)
    solution, expected = solve(model.scenario()), model.reference()
    assert solution.status == "converged"
    assert model.observed(solution.path) == approx(expected, abs=1e-7)
    assert solution.summary["ever_infected"] == approx(expected[-1, -1], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "engine", "agents", "error"),
    [
        *seeds(SEEDS // 3, "fast", 100_000, 1.05, quick=1, slow=4),
        *seeds(3, "mesa", 1000, 2, quick=0, slow=1),
    ],
)
def test_the_agents_match_the_curve(seed, engine, agents, error):
    model = RandomModel(seed)
    solution = solve(model.scenario())
    paths = (simulate(solution, agents, seed, run, engine) for run in range(20))
    samples = [model.observed(path)[15::15] for path in paths]

    def follow(curve):
        """Runs that wander in time blur a curve, by about 1/founders of its range."""
        expected = model.observed(curve.path)
        blur = np.ptp(expected, axis=0) / (FOUNDERS * agents) + 1 / agents
        return mean_is(samples, expected[15::15], allowance=blur, comparisons=SEEDS)

    assert follow(solution)
    assert not follow(solve(RandomModel(seed, boost=error).scenario()))

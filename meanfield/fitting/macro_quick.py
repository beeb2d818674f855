"""SIR-Macro's equilibrium for many draws: each sweep is one compiled call, for any economy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from meanfield.core.buffers import Buffered
from meanfield.core.columns import CASES, part_of
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.economy import paths
from meanfield.economy.conditions import by_the_week, scheduled
from meanfield.economy.equations import CONTAINMENT, WEEKLY_EXIT, ByHealth, Conditions, Economy
from meanfield.economy.week import stacked, symbols
from meanfield.fitting.draws import STRENGTH, Draw, scenario_at, steps_by_key
from meanfield.model.strata import strata_of
from meanfield.policy.policies import Policy
from meanfield.scenarios.macro import MacroScenario
from meanfield.solvers.economy.calibration import MAX_TRANSMISSION

NUMBERS = (
    *("base_death", "weights", "incomes", "log_income", "kappa", "crowding", "beta"),
    *("vaccine_rate", "treatment_rate"),
)
"""The fields of an `Economy` that a draw may change."""
NOT_IN_CONDITIONS = (
    *("initial_share", "base_fatality", "kappa", "discount_annual", "vaccine_rate"),
    *("treatment_rate", "weekly_income", "weekly_hours", "income", *paths.COMPARTMENTS),
)
LINEAR = ("initial_share", "base_fatality", "kappa", "vaccine_rate", "treatment_rate")
"""Without groups, the numbers and the start are linear in these."""
WORTH_WRITING_OUT = 3000
TOLERANCE, MAX_SWEEPS, REMEMBERED = 1e-5, 60, 6
PRICE, EXCESS, DEATH, HIGHEST, RISKS, COLUMNS = 0, 1, 2, 3, slice(4, 8), slice(8, None)
"""Rows of a sweep's week, by group. The first two are what it is a fixed point of: the price of
risk, and the transfer's excess over that with no epidemic. Each group repeats the columns."""


class Given(NamedTuple):
    numbers: Floats
    start: Floats
    """S, I, R and D, by group."""
    conditions: Floats


class QuickEquilibrium:
    def __init__(
        self,
        scenario: MacroScenario,
        policy: Policy,
        centre: Draw,
        columns: Sequence[str],
        rows: int,
    ) -> None:
        self._scenario, self._policy, self._rows = scenario, by_the_week(policy), rows
        self._columns, self._groups = columns, len(strata := strata_of(scenario))
        steps, weeks = steps_by_key(centre), range(scenario.weeks + 1)
        self._knots = {} if strata.differs("transmission") else steps.pop("transmission", {})
        self._keys = [name for each in steps.values() for name in each.values()]
        ones = (Timetable(tuple(self._knots), tuple(each)) for each in np.eye(len(self._knots)))
        self._weekly = np.transpose([table.mean_between(weeks) for table in ones])
        if self._knots:
            self._scenario = scenario.replace(transmission=1.0)
        is_fixed = all(key.rpartition(".")[2] in NOT_IN_CONDITIONS for key in steps)
        self._conditions = scheduled(self._scenario, self._policy) if is_fixed else None
        self._set: Callable[[Draw], Given] = self._set_up
        if {*steps} <= {*LINEAR} and not (strata.names or scenario.initial):
            self._set = self._linearised()
        self._build()
        self._for_many = cache(self._mapped)

    def __call__(self, draws: Sequence[Draw]) -> list[Floats]:
        """NaN for a draw that is not valid, or has no equilibrium that the sweeps can find."""
        given = [*map(self.given, draws)]
        solved = iter(self.solved([each for each in given if each]))
        found = np.full((len(draws), len(self._columns), self._rows + 1), np.nan)
        for columns, each in zip(found, given, strict=True):
            if each and (weeks := next(solved)) is not None and weeks[:-1, HIGHEST].max() <= 1:
                columns[:] = weeks[: self._rows + 1, COLUMNS, 0].T
        return [*found]

    def given(self, draw: Draw) -> Given | None:
        """None if the draw is not valid."""
        try:
            numbers, start, conditions = self._set({name: draw[name] for name in self._keys})
        except InputError:
            return None
        if self._knots:
            if max(levels := [draw[name] for name in self._knots.values()]) > MAX_TRANSMISSION:
                return None
            conditions[:, :4] *= (self._weekly @ levels)[:, None, None]
        conditions[:, CONTAINMENT] *= draw.get(STRENGTH, 1)
        return Given(numbers, start, conditions)

    def recovery(self, given: Given) -> Floats:
        return WEEKLY_EXIT - given.numbers[: self._groups]

    def _set_up(self, draw: Draw) -> Given:
        scenario = scenario_at(draw, self._scenario)
        environment, fixed = scenario.environment, self._conditions
        numbers = np.concatenate([np.ravel(getattr(environment.economy, name)) for name in NUMBERS])
        conditions = scheduled(scenario, self._policy) if fixed is None else fixed.copy()
        return Given(numbers, np.vstack([environment.start, environment.dead]), conditions)

    def _linearised(self) -> Callable[[Draw], Given]:
        """The same without building a scenario, which would take as long as solving it."""
        some = dict.fromkeys(self._keys, 0.25)
        base, moved = self._set_up(some), [self._set_up(some | {name: 0.5}) for name in some]
        slopes = [
            np.reshape([4 * (each[n] - base[n]) for each in moved], (len(some), base[n].size))
            for n in (0, 1)
        ]
        numbers, start = (base[n].ravel() - slopes[n].sum(axis=0) / 4 for n in (0, 1))

        def set_up(draw: Draw) -> Given:
            values = np.fromiter(draw.values(), float)
            people = (start + values @ slopes[1]).reshape(base.start.shape)
            return Given(numbers + values @ slopes[0], people, base.conditions.copy())

        return set_up

    def solved(self, given: Sequence[Given]) -> list[Floats | None]:
        """By week, row and group, or None. Draws come in bunches of similar ones, so the others
        start from the first one's solution, and from what it learned of the slopes."""
        if not given:
            return []
        cold = np.zeros((self._scenario.weeks, 2, self._groups))
        unlearned = np.empty((2, 0, cold.size))
        (first,), slopes = self._accelerated(given[:1], cold, unlearned)
        start = (cold, unlearned) if first is None else (first[:-1, :2], slopes)
        pairs = zip(given[1:], self._accelerated(given[1:], *start)[0], strict=True)
        again = (
            self._accelerated([g], cold, unlearned)[0][0] if x is None else x for g, x in pairs
        )
        return [first, *again]

    def _accelerated(
        self, given: Sequence[Given], guess: Floats, slopes: Floats
    ) -> tuple[list[Floats | None], Floats]:
        """By Anderson's method, on all at once. `slopes` are past changes in answers and gaps."""
        found: list[Floats | None] = [None] * len(given)
        left, guesses = np.arange(len(given)), np.tile(guess.ravel(), (len(given), 1, 1))
        known, last = np.repeat(slopes[:, None], len(given), axis=1), None
        for _ in range(MAX_SWEEPS if given else 0):
            pairs = zip(left.tolist(), guesses.reshape(-1, *guess.shape), strict=True)
            weeks = np.array([self._sweep(*given[number], each) for number, each in pairs])
            answers = weeks[:, :-1, :2].reshape(guesses.shape)
            now = np.array([answers, answers - guesses])
            errors = np.abs(now[1]).max(axis=(1, 2))
            for place in np.flatnonzero(errors < TOLERANCE):
                found[left[place]] = weeks[place]
            if not (going := (errors >= TOLERANCE) & (errors < np.inf)).any():
                return found, known[:, 0]
            if last is not None:
                known = np.concatenate([known[:, :, -REMEMBERED:], now - last], axis=2)
            left, known, last = left[going], known[:, going], now[:, going]
            products = known[1] @ known[1].swapaxes(1, 2)
            products += np.eye(products.shape[1]) * (1e-8 * products + 1e-300)
            weights = np.linalg.solve(products, known[1] @ last[1].swapaxes(1, 2))
            guesses = last[0] - weights.swapaxes(1, 2) @ known[0]
        return found, slopes

    def responses(self, given: Given, weeks: Floats, week: int, people: Floats) -> Floats:
        """That week's rows for each of many states of `people`, at the equilibrium's prices."""
        guess = np.repeat(weeks[None, week, :2], len(people), axis=0)
        for _ in range(3):  # of Newton's steps
            rows = self._for_many(len(people))(people, given.conditions[week], guess, given.numbers)
            guess[:, EXCESS] = rows[:, EXCESS]
        return rows

    def _build(self) -> None:
        groups, weeks, plain = self._groups, self._scenario.weeks, self._scenario.economy
        fields = {name: symbols(*np.shape(getattr(plain, name)) or (1,)) for name in NUMBERS}
        numbers = casadi.vertcat(*(vector for vector, _ in fields.values()))
        economy = replace(plain, **{name: elements for name, (_, elements) in fields.items()})
        terminal = economy.terminal_values(weeks)
        last_price = economy.risk_price(terminal)
        ends = [stacked(terminal), stacked([last_price, (1 + last_price**2) ** 0.5])]
        units, (usual_price, scale) = symbols(2, groups)

        (state, shares), (terms, now), (guess, guessed) = (symbols(n, groups) for n in (4, 8, 2))
        people, now = ByHealth(*shares[:3]), Conditions(*now)
        usual = now.productivity * now.containment / (1 + now.containment) ** 0.5
        price, transfer = usual_price + scale * guessed[PRICE], usual + guessed[EXCESS]
        hours = economy.desired_hours(people.i, now, transfer, price)
        week = economy.settle(people, hours, now)
        risks = np.array(economy.risks(people.i, week, now))
        infection, death = risks.sum(axis=0), economy.death(people.i)
        flows = paths.weekly_flows(economy, people, week, risks, now)
        highest = [*map(casadi.fmax, infection, economy.recovery + death)]
        # A guess may drive people to impossible risks, from which the next has to find back.
        infection = np.array([casadi.fmin(each, 1) for each in infection], dtype=object)
        following = economy.next_people(people, infection, now.protection)
        rows = [
            guessed[PRICE],
            economy.better_transfer(people, hours, now, transfer) - usual,
            death,
            highest,
            *risks,
            *self._wanted(economy, shares, flows | {CASES: infection * people.s}),
        ]
        chances = [*economy.utilities(week), infection, death, now.protection]
        inputs = [state, terms, guess, numbers]
        outputs = [stacked([*following, shares[3] + flows["deaths"]]), stacked(rows)]
        self._week = casadi.Function(
            "week", inputs, [casadi.substitute(outputs[1], units, ends[1])]
        )
        outputs.append(stacked(chances))
        forward = casadi.Function("forward", [*inputs, units], outputs, {"cse": True})

        (later, values), (lived, own) = symbols(3, groups), symbols(6, groups)
        fates = own[3], economy.recovery, own[4], (1 - own[3]) * own[5]
        earlier = economy.values(ByHealth(*own[:3]), ByHealth(*values), *fates)
        implied = economy.risk_price(ByHealth(*values), own[5])
        backward = casadi.Function(
            "back", [later, lived, numbers], [*map(stacked, (earlier, [implied]))]
        )
        self._sweep = self._swept(forward, backward, casadi.Function("ends", [numbers], ends))

    def _wanted(self, economy: Economy, shares: Any, flows: dict[str, Any]) -> list[Any]:
        parts = dict(zip(paths.COMPARTMENTS, shares, strict=True)) | {"prevalence": shares[1]}
        parts |= {n: x * economy.incomes if n in paths.MONEY else x for n, x in flows.items()}
        known = {name: sum(values) for name, values in parts.items()}
        for number, group in enumerate(strata_of(self._scenario).names):
            known |= {part_of(name, group): values[number] for name, values in parts.items()}
        return [[known[name]] * self._groups for name in self._columns]

    def _swept(self, forward: Any, backward: Any, ends: Any) -> Buffered:
        groups, weeks = self._groups, self._scenario.weeks
        shapes = [(ends.nnz_in(0),), (4, groups), (weeks, 8, groups), (weeks, 2, groups)]
        numbers, start = casadi.MX.sym("x", ends.nnz_in(0)), casadi.MX.sym("x", 4 * groups)
        conditions, guesses = (casadi.MX.sym("x", n * groups, weeks) for n in (8, 2))
        terminal, units = ends(numbers)
        states, rows, chances = forward.mapaccum(weeks)(start, conditions, guesses, numbers, units)
        usual, scale = units[:groups], units[groups:]
        _, implied = backward.mapaccum(weeks)(terminal, chances[:, ::-1], numbers)
        rows = casadi.vertcat((implied[:, ::-1] - usual) / scale, rows[groups:, :])
        # At the horizon only the compartments are read.
        last = self._week(states[:, -1], conditions[:, -1], guesses[:, -1], numbers)
        whole = casadi.Function(
            "sweep", [numbers, start, conditions, guesses], [casadi.horzcat(rows, last)]
        )
        if weeks * groups**2 <= WORTH_WRITING_OUT:
            whole = whole.expand("sweep", {"cse": True})
        return Buffered(whole, [*shapes, (weeks + 1, rows.size1() // groups, groups)])

    def _mapped(self, count: int) -> Buffered:
        groups, rows = self._groups, self._week.nnz_out(0) // self._groups
        shapes = [(count, 4, groups), (count, 8, groups), (count, 2, groups)]
        return Buffered(
            self._week.map(count), [*shapes, (count, self._week.nnz_in(3)), (count, rows, groups)]
        )

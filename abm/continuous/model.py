"""The Mesa model of any declared model, by Gillespie's direct method."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from abm.continuous.agents import Authority, Hospital, Resident
from abm.continuous.rules import Rules
from abm.start import LEFT
from abm.town import Town
from meanfield.ode.formulas import Formula
from meanfield.ode.system import OUTSIDE, Flow
from meanfield.ode.validity import ROUNDING
from meanfield.solution import CHANNELS, Solution


class CompartmentModel(Town):
    """A town in which one thing happens at a time. A step runs on to the next recorded time."""

    person_class = Resident

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        self.rules = Rules(solution, self.population, agents, self.streams, "mesa")
        self.system = self.rules.system
        self.government = Authority(self)
        ward = self.rules.scenario.ward
        self.hospital = Hospital(self, ward.beds(agents), ward.stay) if ward else None

        self.groups: dict[str, list[Resident]] = defaultdict(list)
        self.vacated: list[Resident] = []
        self._places: dict[Resident, int] = {}
        start = self.rules.start
        self.people += [self.person_class(self) for _ in range(start.seats - agents)]
        first = {int(n): name for name, people in start.placed for n in people}
        for seat, person in enumerate(self.people):
            person.seat = seat
            self.move(person, first.get(seat, self.system.compartments[0]))
        self.counted = dict(start.counted)
        """Vectors and reservoirs, which are numbers and not agents."""
        self._infectious = self.system.declaration.roles.infectious
        self._weigh_channels()

        self.now = float(self.rules.times[start.row])
        self.counts = [self._census()] * (start.row + 1)
        self.flows = [[0] * len(self.system.flows)] * start.row
        self.cases = [[0] * len(CHANNELS)] * start.row

    @property
    def prevalence(self) -> float:
        return sum(len(self.groups[name]) for name in self._infectious) / self.rules.agents

    def containment_by_policy(self, current: float) -> float:
        return self.rules.containment(self.now, self.prevalence, current, self._size)

    def path(self) -> pd.DataFrame:
        admitted = self.hospital.admissions if self.hospital else None
        switches = self.government.switches
        return self.rules.path(self.counts, self.flows, self.cases, switches, admitted)

    def step(self) -> None:
        end = self.rules.times[len(self.counts)]
        self.flows.append([0] * len(self.system.flows))
        self.cases.append([0] * len(CHANNELS))
        flows = self.rules.flows
        ceilings: list[float] = []
        while self.now < end:
            if self.government.review() or not ceilings or any(self.rules.follows_state):
                ceilings = self._rates(dict(enumerate(self.rules.ceilings)))
                pause = min(end, self.rules.next_pause(self.now))
            weights = [c * self._actors(flow) for c, flow in zip(ceilings, flows, strict=True)]
            wait = self.random.expovariate(total) if (total := sum(weights)) else math.inf
            # Waiting times have no memory, so one that outlasts a pause is simply drawn again.
            self.now = min(self.now + wait, pause)
            if self.now == pause:
                ceilings = []
                continue
            (number,) = self.random.choices(range(len(weights)), weights)
            if self._survives_thinning(number, ceilings[number]):
                happen = self._happen if self.system.moves_people[number] else self._count
                self.flows[-1][number] += happen(flows[number])
        if self.hospital:
            self.hospital.end_day()
        self.counts.append(self._census())
        self.running = len(self.counts) < len(self.rules.times)

    def move(self, person: Resident, health: str) -> None:
        if person.health:
            group, place = self.groups[person.health], self._places[person]
            group[place], self._places[group[-1]] = group[-1], place
            group.pop()
        person.health, self._places[person] = health, len(self.groups[health])
        self.groups[health].append(person)
        if health == LEFT or health in self.system.declaration.dead:
            self.vacated.append(person)

    def _happen(self, flow: Flow) -> bool:
        names = self.system.compartments
        if flow.by != OUTSIDE:
            person, channel = self.random.choice(self.groups[names[flow.by]]).make_contact()
            if person is None or person.health != names[flow.source]:
                return False
            self.cases[-1][CHANNELS.index(channel)] += 1
        elif flow.source != OUTSIDE:
            person = self.random.choice(self.groups[names[flow.source]])
        else:
            person = self._newborn()
        self.move(person, LEFT if flow.target == OUTSIDE else names[flow.target])
        if self.hospital and (ward := self.rules.scenario.ward) and flow.label == ward.flow:
            self.hospital.waiting.append(person)
        return True

    def _count(self, flow: Flow) -> bool:
        for end, change in ((flow.source, -1), (flow.target, 1)):
            if end != OUTSIDE:
                self.counted[self.system.compartments[end]] += change
        return True

    def _newborn(self) -> Resident:
        """The child takes a random vacated seat, or a new one outside all venues."""
        child = self.person_class(self)
        if self.vacated:
            child.take_seat_of(self.vacated.pop(self.random.randrange(len(self.vacated))))
            self.people[child.seat] = child
        else:
            child.seat = len(self.people)
            self.people.append(child)
            self._weigh_channels()
        return child

    def _weigh_channels(self) -> None:
        """In a mixed channel each pair meets at 1/(N - 1) of its rate, however many seats exist."""
        crowd = len(self.people) / (self.rules.agents - 1)
        channels = zip(self.rules.channel_rates.tolist(), self.rules.persistent, strict=True)
        self.channel_rates = [rate if persistent else rate * crowd for rate, persistent in channels]

    def _actors(self, flow: Flow) -> float:
        if flow.by != OUTSIDE:
            return self._size(flow.by) * sum(self.channel_rates)
        return self._size(flow.source)

    def _survives_thinning(self, number: int, ceiling: float) -> bool:
        if not self.rules.thinned[number]:
            return True
        (rate,) = self._rates({number: self.rules.flows[number].rate})
        if rate > ceiling * (1 + ROUNDING) + 1e-12:
            raise self.rules.bad_rate(number, self.now)
        return self.random.random() * ceiling < rate

    def _rates(self, formulas: dict[int, Formula]) -> list[float]:
        """Of the flows with these numbers. With nobody to act on, a rate may be undefined."""
        shares = (count / self.rules.agents for count in self._census())
        values = dict(zip(self.system.compartments, shares, strict=True), t=self.now)
        values |= self.rules.clock.inputs(self.now, self.government.containment)
        with np.errstate(all="ignore"):
            rates = {number: float(formula(values)) for number, formula in formulas.items()}
        for number, rate in rates.items():
            flow = self.rules.flows[number]
            if not -ROUNDING <= rate < math.inf and self._size(flow.source) and self._size(flow.by):
                raise self.rules.bad_rate(number, self.now)
        return [rate if 0 <= rate < math.inf else 0.0 for rate in rates.values()]

    def _size(self, compartment: int) -> int:
        if compartment == OUTSIDE:
            return self.rules.agents
        name = self.system.compartments[compartment]
        return self.counted.get(name, 0) + len(self.groups[name])

    def _census(self) -> list[int]:
        return [self._size(compartment) for compartment in range(len(self.system.compartments))]

"""The `fast` engine for declared models: one byte of state a person, and rosters to draw from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.ode import kernels
from abm.ode.arrays import UNLISTED, Law, Ledger, People, Scratch
from abm.ode.programs import translate
from abm.ode.rules import Rules
from abm.population import Population
from abm.start import LEFT
from abm.streams import Streams
from meanfield.ode.system import OUTSIDE, System
from meanfield.solution import CHANNELS, Solution

MAX_TRIES = 100


class FastCompartmentModel:
    """The people and the law of `CompartmentModel`, in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.streams = Streams.of_run(seed, run)
        self.population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = rules = Rules(solution, self.population, agents, self.streams, "fast")
        self.law = _law(rules)
        self.people = self._first_people()
        steps = len(rules.times) - 1
        self.ledger = Ledger(
            rules.times,
            np.tile(self.people.counts, (steps + 1, 1)),
            np.zeros((steps, len(rules.system.flows)), dtype=np.int64),
            np.zeros((steps, len(CHANNELS)), dtype=np.int64),
        )

    def run(self) -> pd.DataFrame:
        rules, ledger, policy = self.rules, self.ledger, self.rules.solution.policy
        time, containment, switches = (
            float(rules.times[rules.start.row]),
            rules.start.containment,
            {},
        )
        scratch = Scratch.for_law(self.law)
        while time < rules.times[-1]:
            prevalence = int(self.people.counts @ self.law.infectious) / rules.agents
            containment = rules.containment(time, prevalence, containment, self.people.counts.item)
            switches[time] = containment
            low, high = policy.steady_band(containment)
            reason, time, flow = kernels.advance(
                self.law,
                self.people,
                self.population.seatings,
                ledger,
                scratch,
                rules.agents,
                int(np.searchsorted(rules.times, time, side="right")) - 1,
                time,
                float(rules.next_pause(time)),
                np.array([*rules.clock.inputs(time, containment).values()], dtype=float),
                # A hair inside, so that rounding cannot carry a head count past the trigger.
                (low * rules.agents + 1e-6, high * rules.agents - 1e-6),
                self.streams.contacts,
            )
            if reason == kernels.BAD_RATE:
                raise rules.bad_rate(flow, time)
            if rules.agents < self.people.counts @ self.law.seated == len(self.people.state):
                self._make_room()

        admitted = None
        if ward := rules.scenario.ward:
            needy = [flow.label == ward.flow for flow in rules.system.flows]
            arrivals = ledger.flows @ needy
            arrivals[: rules.start.row] = rules.earlier_admissions()
            admitted = ward.admit(arrivals, ward.beds(rules.agents))
        return rules.path(ledger.counts[:, :-1], ledger.flows, ledger.cases, switches, admitted)

    def _first_people(self) -> People:
        system, start, roster_of = self.rules.system, self.rules.start, self.law.roster_of
        seats, states = start.seats, [*system.compartments, LEFT]
        room = seats + (seats // 8 + 16) * _has_births(system)
        state = np.zeros(room, dtype=np.uint8)
        members = [(states.index(name), people) for name, people in start.placed]
        counts = np.zeros(len(roster_of), dtype=np.int64)
        for compartment, people in members:
            state[people] = compartment
            counts[compartment] += len(people)
        counts[0] += seats - counts.sum()
        for name, count in start.counted.items():
            counts[system.index(name)] += count
        counts[-1] += seats - counts @ self.law.seated  # makes up for the dead who have no seat
        if roster_of[0] != UNLISTED:
            members = [(compartment, people) for compartment, people in members if compartment]
            members.append((0, np.flatnonzero(state[:seats] == 0).astype(np.uint32)))

        # Memory is only taken as a roster fills. Without births the last one stays empty.
        rosters = np.empty((roster_of.max() + 1, room), dtype=np.uint32)
        sizes = np.zeros(len(rosters) + (not _has_births(system)), dtype=np.int64)
        for compartment, people in members:
            if (roster := roster_of[compartment]) != UNLISTED:
                rosters[roster, sizes[roster] : sizes[roster] + len(people)] = people
                sizes[roster] += len(people)
        infectable = self.law.source[self.law.by != OUTSIDE]
        places = np.empty(room if (roster_of[infectable] != UNLISTED).any() else 0, dtype=np.uint32)
        for roster, size in zip(rosters, sizes, strict=False) if len(places) else ():
            places[roster[:size]] = np.arange(size)
        return People(state, rosters, sizes, counts, places)

    def _make_room(self) -> None:
        extra = len(self.people.state) // 2
        self.people = self.people._replace(
            state=np.pad(self.people.state, (0, extra)),
            rosters=np.pad(self.people.rosters, ((0, 0), (0, extra))),
            places=np.pad(self.people.places, (0, extra * bool(len(self.people.places)))),
        )


def _has_births(system: System) -> bool:
    return any(flow.source == OUTSIDE and system.people[flow.target] for flow in system.flows)


def _slow_to_search(rules: Rules) -> set[int]:
    """Without a roster, those who leave a state are found by trying seats. That takes each seat's
    rate × time, however few are in the state, so it does not suit a rate such as doses / S."""
    return {
        flow.source
        for flow, ceiling in zip(rules.flows, rules.ceilings, strict=True)
        if flow.by == OUTSIDE and (ceiling.names or ceiling({}) * rules.times[-1] > MAX_TRIES)
    }


def _law(rules: Rules) -> Law:
    system, flows = rules.system, rules.flows
    names = system.compartments, list(rules.clock.inputs(0.0, 0.0))
    drawn = {flow.source if flow.by == OUTSIDE else flow.by for flow in flows}
    drawn &= set(np.flatnonzero(system.people).tolist())
    infectable = {flow.source for flow in flows if flow.by != OUTSIDE}
    listed = sorted(drawn - infectable | drawn & _slow_to_search(rules))
    roster_of = np.full(len(system.compartments) + 1, UNLISTED)
    roster_of[listed] = range(len(listed))
    if _has_births(system):
        roster_of[np.append(~system.living, True)] = len(listed)
    return Law(
        source=np.array([flow.source for flow in flows]),
        target=np.array([flow.target for flow in flows]),
        by=np.array([flow.by for flow in flows]),
        rates=translate([flow.rate for flow in flows], *names),
        ceilings=translate(rules.ceilings, *names),
        follows_state=np.array(rules.follows_state),
        thinned=np.array(rules.thinned),
        moves_people=system.moves_people,
        infectious=np.append(system.infectious, False).astype(np.int64),
        watched=np.array(rules.watched, dtype=np.int64),
        seated=np.append(system.people, True).astype(np.int64),
        roster_of=roster_of,
        channel_rates=rules.channel_rates,
        persistent=np.array(rules.persistent),
    )

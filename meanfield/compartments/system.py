"""A declaration with its parameters' values: the flows, and what each does to the state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from meanfield.compartments import changes
from meanfield.compartments.compiled import Compiled
from meanfield.compartments.flows import OUTSIDE, Design, Flow, Flows
from meanfield.compartments.inputs import Levels
from meanfield.core.columns import CHANNELS, IMPORTED, INFECTIONS, part_of
from meanfield.core.formulas import NUMERIC, Formula, Operations
from meanfield.core.quantities import Floats


class System:
    """Its `compartments` are those of the declaration, each of people once for every group."""

    def __init__(self, design: Design) -> None:
        self.design, self.horizon, self.inputs = design, design.horizon, design.inputs
        self.declaration = declaration = design.declaration
        flows = Flows(design)
        self.flows, self.timetables, self.cell = list(flows), flows.timetables, flows.cell
        self.declared, self.group_of = map(list, zip(*flows.cells, strict=True))
        """For each compartment, its name in the declaration and the number of its group."""
        self.compartments = tuple(
            part_of(name, design.parts[group].name * (name not in declaration.roles.not_people))
            for name, group in flows.cells
        )
        self.shares = np.array([part.share for part in design.parts])
        self.sums = np.equal.outer(declaration.compartments, self.declared).astype(float)
        """Adds the groups up."""
        self.labels = list(dict.fromkeys(flow.label for flow in self.flows))
        _, sources, targets, carriers, *_ = map(list, zip(*self.flows, strict=True))

        # The extra last row absorbs OUTSIDE.
        effects = np.zeros((len(self.compartments) + 1, len(self.flows)))
        for column, flow in enumerate(self.flows):
            effects[[flow.source, flow.target], column] = -1, 1
        self.stoichiometry = effects[:-1]

        roles = declaration.roles
        self.infectious, self.infected = self.among(roles.infectious), self.among(roles.infected)
        self.people, self.living = ~self.among(roles.not_people), ~self.among(declaration.dead)
        self.strains = [self.among(strain) for strain in roles.strains]

        def of(compartments: Any, ends: list[int]) -> Any:
            return np.append(compartments, False)[ends]

        self.moves_people = of(self.people, sources) | of(self.people, targets)
        self.is_infection = np.not_equal(carriers, OUTSIDE)
        enters = of(self.infected & self.among(roles.hosts), targets) & ~of(self.infected, sources)
        self.is_new_case = self.is_infection | enters
        """Of people or of vectors."""
        self.infects_people = self.is_new_case & of(self.people, targets)
        self.is_import = self.infects_people & ~self.is_infection
        self.is_meeting = self.infects_people & of(self.people, carriers)
        """Infections of people by people, which alone happen in venues."""
        by_vectors = self.infects_people & self.is_infection & ~self.is_meeting
        self.tally_names = [*self.labels, *INFECTIONS, IMPORTED]
        routes = np.transpose([flow.channels for flow in self.flows])
        routes[CHANNELS.index("community")] += by_vectors
        by_label = np.equal.outer(self.labels, [flow.label for flow in self.flows])
        whose = np.equal.outer(range(len(self.shares)), [flow.group for flow in self.flows])
        tallies = np.vstack([by_label, routes, self.is_import])[:, None] * whose
        self.tallies = tallies.reshape(-1, len(self.flows))
        """Adds the flows up into each of `tally_names`, group by group. Vectors and reservoirs
        infect in the community."""

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi's buffers cannot be pickled, so the functions are compiled again when needed.
        return System, (self.design,)

    def __deepcopy__(self, memo: dict[int, Any]) -> System:
        return self  # it never changes, so copies of a model share it

    @property
    def for_agents(self) -> System:
        return system_of(self.design._replace(weighted=False))

    @property
    def has_births(self) -> bool:
        return any(flow.source == OUTSIDE and self.people[flow.target] for flow in self.flows)

    def among(self, names: Any) -> Any:
        return np.array([name in names for name in self.declared])

    def by_group(self, tallies: Floats) -> Floats:
        """With the last axis split into `tally_names` and groups."""
        return tallies.reshape(*tallies.shape[:-1], len(self.tally_names), len(self.shares))

    def initial_state(self, initial_share: float) -> Floats:
        seeded, parts = self.declaration.seeded, self.design.parts
        cells = zip(self.declared, self.group_of, strict=True)
        state = np.array([parts[group].initial.get(name, 0.0) for name, group in cells])
        placed = np.bincount(self.group_of, state * self.people)
        state[: len(parts)] = 1 - initial_share - placed
        state += initial_share / len(seeded) * np.array([*map(seeded.count, self.declared)])
        return state * np.where(self.people, self.shares[self.group_of], 1)

    @cached_property
    def landmarks(self) -> Floats:
        """The times at which the clock or a timetable makes any rate jump or turn, and the end."""
        rates = {flow.rate: flow.label for flow in self.flows if "t" in flow.rate.names}
        clocks = {
            part: label
            for rate, label in rates.items()
            for part in rate.split_clock("_")[1].values()
        }
        times = [changes.landmarks(part, self.horizon, label) for part, label in clocks.items()]
        times += [np.array(timetable.times) for timetable in self.timetables.values()]
        return np.unique(np.concatenate([*times, [np.inf]]))

    @property
    def follows_clock(self) -> bool:
        return bool(self.timetables) or any("t" in flow.rate.names for flow in self.flows)

    @cached_property
    def varying(self) -> list[Flow]:
        """The flows whose rates could turn invalid on the way."""
        return [flow for flow in self.flows if not flow.steady]

    @cached_property
    def irregular_rates(self) -> dict[Formula, list[int]]:
        """The rates that could change briefly between the landmarks, each with its flows."""
        numbers = defaultdict(list)
        for number, flow in enumerate(self.flows):
            if not flow.steady:
                numbers[flow.rate].append(number)
        names = {*self.declared}
        return {r: flows for r, flows in numbers.items() if changes.can_hide_changes(r, names)}

    def reads_its_source(self, flow: Flow) -> bool:
        return flow.source != OUTSIDE and self.declared[flow.source] in flow.rate.names

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(self)

    def scheduled(self, time: Any) -> dict[str, Any]:
        """Each timetable's value at a time, or at each of an array of times."""
        if np.ndim(time):
            return {n: np.array([*map(each.at, time)]) for n, each in self.timetables.items()}
        return {name: timetable.at(time) for name, timetable in self.timetables.items()}

    def totals(self, state: Sequence | Floats) -> dict[str, Any]:
        """The declared compartments, from numbers, arrays or symbols."""
        totals: dict[str, Any] = {}
        for name, share in zip(self.declared, state, strict=True):
            totals[name] = totals[name] + share if name in totals else share
        return totals

    def named(self, levels: Levels | Any) -> dict[str, Any]:
        if isinstance(levels, tuple):
            return dict(zip(self.inputs, levels, strict=True))
        return dict.fromkeys(self.inputs, levels)

    def values(self, time: Any, state: Sequence | Floats, levels: Levels | Any) -> dict[str, Any]:
        """Every name that a flow's rate may use."""
        return {**self.scheduled(time), **self.totals(state), "t": time, **self.named(levels)}

    def flow_sizes(
        self, time: Any, state: Any, levels: Any, operations: Operations = NUMERIC
    ) -> list[Any]:
        """Each flow in shares of the population a unit of time, for arrays or symbols."""
        values = self.values(time, state, levels)
        rates = {rate: rate(values, operations) for rate in {flow.rate for flow in self.flows}}
        return [self.actors(flow, state) * rates[flow.rate] for flow in self.flows]

    def actors(self, flow: Flow, state: Any) -> Any:
        """What a flow's rate multiplies."""
        present = 1.0 if flow.source == OUTSIDE else state[flow.source]
        return present if flow.by == OUTSIDE else present * state[flow.by]


system_of = lru_cache(maxsize=32)(System)
"""One for all copies of a scenario, so that it is compiled once."""

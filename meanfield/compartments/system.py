"""A model's flows, and what each does to the state.

Constant parameters are filled into these flows. In this form the rates are searched for jumps, and
bounded for the agents. The ODE solvers use `compiled`, in which every parameter is an input.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from meanfield.compartments import changes
from meanfield.compartments.flows import OUTSIDE, Flow, Flows
from meanfield.compartments.model import SystemDefinition
from meanfield.core.columns import CHANNELS, IMPORTED, INFECTIONS, part_of
from meanfield.core.formulas import NUMERIC, Formula, Operations
from meanfield.core.quantities import Bools, Floats, Numbers
from meanfield.core.timetables import Timetable
from meanfield.model.series import ALL_CASES, ALL_DEATHS
from meanfield.model.stages import compartment_of, is_waiting


class ColumnWeights(NamedTuple):
    """The weights that give the totals of some columns of a path, with a row for each column.

    A total is a weighted sum of the compartments, plus a weighted sum of either the accumulators or
    the cumulative flows.
    """

    on_compartments: Floats
    on_accumulators: Floats
    on_flows: Floats


class System:
    """A model's compartments and flows, with arrays that describe them.

    Each declared compartment of people appears once for every stage and group. An accumulator is a
    flow summed over time, which is kept beside the compartments.
    """

    def __init__(self, model: SystemDefinition) -> None:
        self.model, self.horizon, self.inputs = model, model.horizon, model.inputs
        self.declaration = declaration = model.declaration
        flows = Flows(model)
        self.flows, self.cell = list(flows), flows.cell
        self.parameters = dict(model.parameters)
        self.timetables = {n: x for n, x in model.parameters if isinstance(x, Timetable)}
        self.states, self.group_of = map(list, zip(*flows.cells, strict=True))
        """For each compartment, its name with any stage, and the number of its group."""
        self.declared = [compartment_of(state) for state in self.states]
        """For each compartment, its name in the declaration."""
        self.place_of = [model.groups[group].place for group in self.group_of]
        self.read_as = [*map(model.total_name, self.declared, self.place_of)]
        """For each compartment, the name by which formulas read its total in its place."""
        self.total_names = [*dict.fromkeys(self.read_as)]
        self.compartments = tuple(
            part_of(state, model.places[model.groups[group].place].name)
            if compartment_of(state) in declaration.roles.not_people
            else part_of(state, model.groups[group].name)
            for state, group in flows.cells
        )
        self.shares = np.array([part.share for part in model.groups])
        self.sums = np.equal.outer(self.total_names, self.read_as).astype(float)
        """The matrix that sums the stages and groups into each of the `total_names`."""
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
        self.waiting = np.array([*map(is_waiting, self.states)])
        """Which compartments hold cases who cannot have been found yet."""
        self.strains = [self.among(strain) for strain in roles.strains]

        def of(mask: Bools, ends: list[int]) -> Bools:
            """Look up one end of each flow in a mask of compartments. OUTSIDE gives False."""
            return np.append(mask, False)[ends]

        self.moves_people = of(self.people, sources) | of(self.people, targets)
        self.is_infection = np.not_equal(carriers, OUTSIDE)
        enters = of(self.infected & self.among(roles.hosts), targets) & ~of(self.infected, sources)
        self.is_new_case = self.is_infection | enters
        """Which flows are new cases, among people or vectors."""
        self.infects_people = self.is_new_case & of(self.people, targets)
        self.is_import = self.infects_people & ~self.is_infection
        self.is_meeting = self.infects_people & of(self.people, carriers)
        """Which flows are infections of people by people. Only these happen in venues."""
        by_vectors = self.infects_people & self.is_infection & ~self.is_meeting
        self.accumulator_names = [*self.labels, *INFECTIONS, IMPORTED]
        by_channel = np.transpose([flow.channels for flow in self.flows])
        by_channel[CHANNELS.index("community")] += by_vectors
        by_label = np.equal.outer(self.labels, [flow.label for flow in self.flows])
        in_group = np.equal.outer(range(len(self.shares)), [flow.group for flow in self.flows])
        accumulators = np.vstack([by_label, by_channel, self.is_import])[:, None] * in_group
        self.accumulators = accumulators.reshape(-1, len(self.flows)).astype(float)
        """The matrix that sums the flows into each of `accumulator_names`, group by group.
        Infections by vectors and reservoirs count in the community channel."""

    def __reduce__(self) -> tuple[type[System], tuple[SystemDefinition]]:
        return System, (self.model,)

    def __deepcopy__(self, memo: dict[int, object]) -> System:
        return self  # it never changes, so copies of a model share it

    @property
    def for_agents(self) -> System:
        return system_of(self.model._replace(weighted=False))

    @property
    def has_births(self) -> bool:
        return any(flow.source == OUTSIDE and self.people[flow.target] for flow in self.flows)

    def among(self, names: Collection[str]) -> Bools:
        """Return a mask of the compartments whose declared name is one of these."""
        return np.array([name in names for name in self.declared])

    def by_group(self, accumulators: Floats) -> Floats:
        """Split the last axis into two: one for `accumulator_names` and one for the groups."""
        return accumulators.reshape(
            *accumulators.shape[:-1], len(self.accumulator_names), len(self.shares)
        )

    def initial_state(
        self, initial_share: Numbers, initial: Sequence[Mapping[str, float]] | None = None
    ) -> Floats:
        """Return the compartments at time 0.

        `initial_share` may be by group. If `initial` is given, its shares for each group replace
        those of the model.
        """
        initial = initial or [group.initial for group in self.model.groups]
        cells = zip(self.declared, self.group_of, strict=True)
        state = np.array([initial[group].get(name, 0.0) for name, group in cells])
        state *= self._is_first_stage
        placed = np.bincount(self.group_of, state * self.people)
        # Everyone else starts in the first declared compartment.
        state[: len(initial)] = 1 - initial_share - placed
        seeded = self.declaration.seeded
        turns = np.array([*map(seeded.count, self.declared)]) * self._is_first_stage
        state += np.broadcast_to(initial_share, len(initial))[self.group_of] / len(seeded) * turns
        of_place = [self.model.places[place].share for place in self.place_of]
        return state * np.where(self.people, self.shares[self.group_of], of_place)

    @cached_property
    def _is_first_stage(self) -> Bools:
        firsts = {self.declaration.states_of(name)[0] for name in self.declaration.compartments}
        return np.array([state in firsts for state in self.states])

    @cached_property
    def breakpoints(self) -> Floats:
        """The sorted times at which t or a schedule makes a rate jump or turn, then infinity."""
        rates = {flow.rate: flow.label for flow in self.flows if "t" in flow.rate.names}
        clocks = {
            part: label
            for rate, label in rates.items()
            for part in rate.split_clock("_")[1].values()
        }
        times = [changes.breakpoints(part, self.horizon, label) for part, label in clocks.items()]
        times += [np.array(timetable.times) for timetable in self.timetables.values()]
        return np.unique(np.concatenate([*times, [np.inf]]))

    @property
    def follows_clock(self) -> bool:
        return bool(self.timetables) or any("t" in flow.rate.names for flow in self.flows)

    @cached_property
    def varying(self) -> list[Flow]:
        """The flows whose rates could become invalid during a run."""
        return [flow for flow in self.flows if not flow.steady]

    @cached_property
    def irregular_rates(self) -> dict[Formula, list[int]]:
        """The rates that could change briefly between the breakpoints, each with its flows."""
        numbers = defaultdict(list)
        for number, flow in enumerate(self.flows):
            if not flow.steady:
                numbers[flow.rate].append(number)
        names = {*self.read_as}
        return {r: flows for r, flows in numbers.items() if changes.can_hide_changes(r, names)}

    def is_change_of_stage(self, flow: Flow) -> bool:
        ends = flow.source, flow.target
        return OUTSIDE not in ends and self.declared[flow.source] == self.declared[flow.target]

    def reads_its_source(self, flow: Flow) -> bool:
        return flow.source != OUTSIDE and self.read_as[flow.source] in flow.rate.names

    def scheduled(self, time: Numbers) -> dict[str, Any]:
        """Return the scheduled and the open parameters, at a time or an array of times."""
        values: dict[str, Any] = {
            name: self.parameters[name] for name in sorted(self.model.left_open)
        }
        return values | {name: table.at_each(time) for name, table in self.timetables.items()}

    def weights_of(self, columns: Sequence[str]) -> ColumnWeights:
        """Return the weights that give these columns, which must be in `linear_columns`."""
        groups, accumulators = len(self.shares), self.accumulators
        on_compartments = np.zeros((len(columns), len(self.compartments)))
        on_accumulators = np.zeros((len(columns), len(self.accumulator_names), groups))
        for row, column in enumerate(columns):
            name, members = self.linear_columns[column]
            chosen = np.isin(range(groups), members)
            if name in self._compartment_sums:
                on_compartments[row] = self._compartment_sums[name] * chosen[self.group_of]
            else:
                parts = (*INFECTIONS, IMPORTED) if name == ALL_CASES else (name,)
                on_accumulators[row] = np.outer(np.isin(self.accumulator_names, parts), chosen)
        flat = on_accumulators.reshape(len(columns), len(accumulators))
        on_flows = flat @ accumulators
        if not self.model.weighted:
            # An agent chooses a meeting's channel, so these flows have none. Use the community's.
            group_of_flow = [flow.group for flow in self.flows]
            community = on_accumulators[:, self.accumulator_names.index(INFECTIONS[-1])]
            on_flows += community[:, group_of_flow] * self.is_meeting
        return ColumnWeights(on_compartments, flat, on_flows)

    @cached_property
    def linear_columns(self) -> dict[str, tuple[str, Sequence[int]]]:
        """The columns that are sums of compartments or of flows, each with its name and groups."""
        flows = self.accumulator_names if self.model.weighted else self.labels
        names = [*self._compartment_sums, ALL_CASES, *flows]
        parts = [*self.model.parts, ("", range(len(self.shares)))]
        return {part_of(name, part): (name, members) for part, members in parts for name in names}

    @cached_property
    def _compartment_sums(self) -> dict[str, Floats]:
        sums = {name: self.among([name]).astype(float) for name in self.declaration.compartments}
        masks = {"prevalence": self.infectious, ALL_DEATHS: ~self.living}
        return sums | {name: mask.astype(float) for name, mask in masks.items()}

    def totals(self, state: Sequence | Floats) -> dict[str, Any]:
        """Return the value of each of the `total_names`, for numbers, arrays or symbols."""
        totals: dict[str, Any] = {}
        for name, share in zip(self.read_as, state, strict=True):
            totals[name] = totals[name] + share if name in totals else share
        return totals

    def named(self, levels: tuple[Numbers, ...] | Numbers) -> dict[str, Any]:
        """Map each of `inputs` to its value. Anything but a tuple is the value of them all."""
        if isinstance(levels, tuple):
            return dict(zip(self.inputs, levels, strict=True))
        return dict.fromkeys(self.inputs, levels)

    def values(
        self, time: Numbers, state: Floats, levels: tuple[Numbers, ...] | Numbers
    ) -> dict[str, Any]:
        """Return the value of every name that a flow's rate may use."""
        return {**self.scheduled(time), **self.totals(state), "t": time, **self.named(levels)}

    def flow_sizes(self, time: float, state: Floats, levels: tuple[Numbers, ...]) -> list[Numbers]:
        """Return the size of each flow, in shares of the population per unit of time."""
        return self.sizes_at(self.values(time, state, levels), state)

    def sizes_at(
        self, values: Mapping[str, Any], state: Sequence | Floats, operations: Operations = NUMERIC
    ) -> list[Any]:
        """Return the size of each flow from the `values` of all names, which may be symbols."""
        rates = {rate: rate(values, operations) for rate in {flow.rate for flow in self.flows}}
        return [self.actors(flow, state) * rates[flow.rate] for flow in self.flows]

    def actors(self, flow: Flow, state: Sequence | Floats) -> Any:
        """Return what a flow's rate multiplies: its source, times `by` for an infection."""
        present = 1.0 if flow.source == OUTSIDE else state[flow.source]
        return present if flow.by == OUTSIDE else present * state[flow.by]


system_of = lru_cache(maxsize=32)(System)
"""All copies of a scenario share one system."""

"""One run of a declared model on totals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.counts import kernels
from abm.counts.chain import Chain, Walks, flow_factors, meeting_weights, states_of
from abm.pauses import BAD_RATE
from abm.population.initial_state import LEFT
from abm.population.people import Population
from abm.population.streams import Streams
from abm.rules.continuous import ContinuousRules
from meanfield.core.columns import CHANNELS
from meanfield.scenarios.base import Solution


class CountedCompartmentModel:
    """With no `step`, it has the law of the `mixed` agents."""

    def __init__(
        self, solution: Solution, agents: int, seed: int = 0, run: int = 0, step: float = 0.0
    ) -> None:
        self.streams, self.step = Streams.of_run(seed, run), step
        population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = ContinuousRules(
            solution, population, agents, self.streams, "counts" if not step else ""
        )

    def run(self) -> pd.DataFrame:
        rules, rng = self.rules, self.streams.contacts
        system, controller, times, agents = (
            rules.system,
            rules.controller,
            rules.times,
            rules.agents,
        )
        chain = Chain.of(system, [*rules.inputs(0.0)], agents, bool(rules.watched))
        time = float(times[rules.start.row])
        walks = Walks.starting(states_of(system, self._heads()), time, len(times) - 1, system)
        (state,), (counts,), (flows,) = walks.states, walks.counts, walks.flows
        weights = meeting_weights(system, rules.strata.weights, agents) * rules.channel_rates
        met = np.zeros((*flows.shape, len(CHANNELS)), dtype=np.int64)
        while time < times[-1]:
            prevalence = int(state[: len(chain.infectious)] @ chain.infectious) / agents
            rules.review(time, prevalence, state.item)
            inputs, by_channel = np.array([*rules.inputs(time).values()]), weights * controller.open
            end, factors = float(rules.next_pause(time)), flow_factors(system, by_channel, agents)
            reason, flow = kernels.advance(
                chain, walks, times, end, inputs, factors, rules.band(), rng, self.step
            )
            if reason == BAD_RATE:
                raise rules.bad_rate(flow, walks.clocks[0])
            # Where someone was infected changes nothing, so it is drawn afterwards.
            span = time, (time := float(walks.clocks[0]))
            first, last = times.searchsorted(span, "right")
            rows, live = slice(first - 1, last), by_channel.any(axis=1)
            fresh = flows[rows, live] - met[rows, live].sum(axis=2)
            chances = by_channel[live] / by_channel[live].sum(axis=1, keepdims=True)
            met[rows, live] += self.streams.seating.multinomial(fresh, chances)
        whose = np.equal.outer([flow.group for flow in system.flows], range(len(rules.strata)))
        return rules.path(counts, flows, met.swapaxes(1, 2) @ whose, rules.admitted(flows))

    def _heads(self) -> np.ndarray:
        system, start = self.rules.system, self.rules.start
        heads = np.zeros((1, len(system.compartments)), dtype=np.int64)
        heads[0, : len(start.seats)] = start.seats
        for name, group, people in start.placed:
            heads[0, group] -= len(people)
            if name != LEFT:
                heads[0, system.cell(name, group)] += len(people)
        for name, count in start.counted.items():
            heads[0, system.compartments.index(name)] += count
        return heads

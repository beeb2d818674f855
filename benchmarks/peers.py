"""W1 on `fast` beside epiworldpy, Starsim and Covasim. Needs the `peers` dependency group.

Each tool is a function that builds a model and returns one that runs it to an attack rate.
"""

import argparse
from collections.abc import Callable
from functools import partial

import covasim
import numpy as np
import starsim
from epiworldpy import epimodels
from scipy.optimize import brentq

from abm.arrays.continuous.model import FastCompartmentModel
from benchmarks import workload
from benchmarks.measure import solved, timed, verdict
from benchmarks.workload import ATTACK_RATE, DAYS, FIRST_CASES, INFECTIOUS_DAYS

Run = Callable[[], float]
CALIBRATION_AGENTS = 30_000


def epiecon(agents: int, rate: float) -> Run:
    solution = solved(workload.scenario(agents, rate), agents)
    model = FastCompartmentModel(solution, agents)
    return lambda: solution.scenario.summarise(model.run())["ever_infected"]


def epiworld(agents: int, rate: float) -> Run:
    model = epimodels.ModelSIR("W1", FIRST_CASES / agents, rate, 1 / INFECTIOUS_DAYS)
    model.agents_from_edgelist(*workload.edges(agents).tolist(), agents, False)
    model.verbose_off()
    return lambda: 1 - model.run(DAYS, 1).get_db().get_today_total()["counts"][0] / agents


class LastingTies(starsim.Network):
    def step(self) -> None:
        """They never change."""


def star(agents: int, rate: float) -> Run:
    first, second = workload.edges(agents)
    network = LastingTies(name="ties", p1=first, p2=second, beta=np.ones(len(first)))
    disease = starsim.SIR(
        beta=starsim.perday(rate),
        init_prev=FIRST_CASES / agents,
        dur_inf=starsim.expon(scale=starsim.days(INFECTIOUS_DAYS)),
        p_death=0,
    )
    sim = starsim.Sim(
        n_agents=agents,
        diseases=disease,
        networks=network,
        dt=starsim.days(1),
        dur=starsim.days(DAYS),
        verbose=0,
        copy_inputs=False,
    ).init()
    return lambda: 1 - sim.run().results.sir.n_susceptible[-1] / agents


def cova(agents: int, rate: float) -> Run:
    first, second = workload.edges(agents)
    layer = covasim.Layer(p1=first, p2=second, beta=np.ones(len(first)), name="a")
    sim = covasim.Sim(
        pop_size=agents,
        pop_infected=FIRST_CASES,
        n_days=DAYS,
        beta=rate,
        networks=[layer],
        use_waning=False,
        verbose=0,
    ).initialize()
    return lambda: sim.run().results["cum_infections"][-1] / agents


TOOLS = {"epiecon": epiecon, "epiworldpy": epiworld, "Starsim": star, "Covasim": cova}


def matched_rate(tool: Callable[[int, float], Run]) -> float:
    """The search also compiles whatever a tool compiles."""
    return brentq(
        lambda rate: tool(CALIBRATION_AGENTS, rate)() - ATTACK_RATE, 0.01, 0.06, xtol=1e-4
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    rates = {name: matched_rate(tool) for name, tool in TOOLS.items()}
    samples: dict[str, list[tuple[float, float, float]]] = {name: [] for name in TOOLS}
    for _ in range(arguments.repeats):  # in turns, so that a slow spell falls on all alike
        for name, tool in TOOLS.items():
            building, run = timed(partial(tool, arguments.agents, rates[name]))
            samples[name].append((building, *timed(run)))
            del run
    medians = {name: np.median(rows, axis=0) for name, rows in samples.items()}
    for name, (building, running, attack) in medians.items():
        print(
            f"{name:11} build {building:6.3f} s   run {running:7.3f} s   attack rate {attack:.3f}"
        )
    ours = medians.pop("epiecon")
    verdict(
        "Times the fastest peer, run only",
        min(m[1] for m in medians.values()) / ours[1],
        at_least=60,
    )
    verdict(
        "The same with the build",
        min(m[:2].sum() for m in medians.values()) / ours[:2].sum(),
        at_least=20,
    )


if __name__ == "__main__":
    main()

"""From a million agents to all of Brazil: time for each infection, and memory for each agent."""

from abm import simulate
from benchmarks import workload
from benchmarks.measure import in_fresh_process, peak_bytes, solved, timed, verdict
from meanfield import Scenario, load_scenario

BRAZIL = load_scenario("br", mixing="structured")


def cost(scenario: Scenario, agents: int, engine: str = "fast") -> tuple[float, float]:
    """Seconds an infection, and bytes an agent at the peak, the build included."""
    solution, few = solved(scenario, agents), 20_000 if engine == "fast" else 200
    simulate(solved(scenario.replace(initial_share=0.1), few), few, engine=engine)  # load the code
    before = peak_bytes()
    seconds, path = timed(lambda: simulate(solution, agents, engine=engine))
    infections = agents * solution.scenario.summarise(path)["ever_infected"]
    return seconds / infections, (peak_bytes() - before) / agents


def main() -> None:
    for name, build in {"br": lambda _: BRAZIL, "W1": lambda n: workload.scenario(n, 0.02)}.items():
        small = sorted(in_fresh_process(cost, build(10**6), 10**6) for _ in range(3))[1]
        large = in_fresh_process(cost, build(BRAZIL.population), BRAZIL.population)
        print(
            f"{name}: {small[0] * 1e9:.0f} ns an infection at a million, {large[0] * 1e9:.0f} in "
            "Brazil"
        )
        verdict(f"{name}: the ratio of the two", large[0] / small[0], at_most=3)
        verdict(f"{name}: bytes an agent at a million", small[1], at_most=24)
        verdict(f"{name}: bytes an agent in Brazil", large[1], at_most=5)
    mesa = in_fresh_process(cost, BRAZIL.replace(weeks=20), 100_000, "mesa")
    print(f"Mesa: {mesa[1]:.0f} bytes an agent")


if __name__ == "__main__":
    main()

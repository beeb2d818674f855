"""A year of daily steps with households who choose, against SIR-Macro's 250 weeks."""

import warnings
from functools import partial

from benchmarks.measure import in_turns, verdict
from meanfield import ResultWarning, load_scenario, solve


def main() -> None:
    warnings.simplefilter("ignore", ResultWarning)
    hidden, us = load_scenario("hidden-infection"), load_scenario("us")
    curved = hidden.replace(risk_aversion=2, frisch_elasticity=0.5)
    solve(us, "optimal", weeks=10)  # load IPOPT
    works = {
        "us, optimal": us.solve_optimal,  # unlike `solve`, this keeps no optimum for the next call
        "hidden-infection, none": partial(solve, hidden),
        "hidden-infection, optimal": hidden.solve_optimal,
        "with other preferences, none": partial(solve, curved),
        "with other preferences, optimal": curved.solve_optimal,
    }
    seconds = in_turns(works, repeats=3)
    for name, each in seconds.items():
        print(f"{name}: {each:.2g} s")
    # The optimum of `us` takes about a second, so it stands for a second on any machine.
    unit = seconds.pop("us, optimal")
    for name, each in seconds.items():
        most = 10 if name.endswith("optimal") else 1
        verdict(f"{name}, over the optimum of us", each / unit, at_most=most)


if __name__ == "__main__":
    main()

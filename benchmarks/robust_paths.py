"""Paths of the tax that are best on average over a prior for transmission.

`optimal` and `targeted` plan for one value. A fair comparison with a feedback rule also needs
paths that were chosen for the whole prior.
"""

import numpy as np
import scipy

from meanfield import Scenario, Schedule, SolverError, solve
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import TAX
from meanfield.fitting.draws import scenario_at
from meanfield.fitting.uncertain import with_priors
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.gradient import WelfareGradient
from meanfield.solvers.economy.planner import members_of_places, under

NODES = 9


def scenarios_of_prior(scenario: Scenario, spread: float) -> tuple[list[Scenario], Floats]:
    """Return Gauss-Hermite nodes and weights for a lognormal factor on all places' transmission."""
    fixed, priors, _ = with_priors({"transmission": f"{100 * spread}%"}, scenario)
    ((name, prior),) = priors.items()
    nodes, weights = scipy.special.roots_hermitenorm(NODES)
    draws = [scenario_at({name: prior.at(0.0) * np.exp(spread * x)}, fixed) for x in nodes]
    return draws, weights / weights.sum()


def best_paths_on_average(
    draws: list[Scenario], weights: Floats, for_each_place: bool
) -> dict[str, Schedule]:
    """Return a local optimum of expected welfare. The search starts from the median's optimum."""
    median = solve(draws[len(draws) // 2], "targeted" if for_each_place else "optimal")
    places, environment = median.places.index, draws[0].environment
    members = members_of_places(environment)
    payers = members if for_each_place else members.sum(axis=0, keepdims=True)
    columns = [f"containment[{x}]" for x in places] if for_each_place else ["containment"]
    scales = np.sqrt(payers @ environment.households.shares)  # these even out the curvatures
    latest = [solve_schedule(each.environment, each.environment.free) for each in draws]
    origin = weights @ [each.welfare for each in latest]
    gradients = [WelfareGradient(payers.sum(axis=0)) for _ in draws]

    def loss(unknowns: Floats) -> tuple[float, Floats]:
        rates = unknowns.reshape(-1, len(payers)) / scales
        latest[:] = [under(rates @ payers, each) for each in latest]
        slopes = sum(w * of(x) for w, of, x in zip(weights, gradients, latest, strict=True))
        gain = weights @ [each.welfare for each in latest] - origin
        return -gain, -(slopes @ payers.T / scales).ravel()

    first = (median.path[columns].to_numpy()[:-1] * scales).ravel()
    bounds, options = scipy.optimize.Bounds(0, np.inf), {"gtol": 1e-4, "ftol": 0}
    found = scipy.optimize.minimize(loss, first, jac=True, bounds=bounds, options=options)
    if not found.success:
        raise SolverError(f"The search for the best paths on average failed: {found.message}")
    loss(found.x)
    taxes = latest[0].conditions[:, TAX][:, members.argmax(axis=1)]
    return {f"containment.{x}": Schedule.from_path(taxes[:, n]) for n, x in enumerate(places)}

"""The search: differential evolution over the whole family, and then a local method.

All but SLSQP use only the order of the scores, which suits triggers, limits and random runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy.optimize import differential_evolution, minimize, minimize_scalar
from scipy.stats import qmc

from experiments.optimisation.families import TIERS
from experiments.optimisation.objective import FAILED, Objective, OutOfBudget, Tried
from meanfield.core.quantities import Floats
from meanfield.solving.policy_parser import KNOTS

EXPLORATION_SHARE = 0.25
"""The part of the budget that goes to the whole family."""
GRADIENT_STEP = 1e-3
RESTARTS = 4
NEGLIGIBLE = 1e-4
"""An improvement below this part of the gain so far ends the search."""


def search(objective: Objective, starts: Sequence[Floats], seed: int) -> bool:
    """Search, and return whether it converged within the budget. `objective` keeps the results."""
    try:
        objective.at([np.zeros(len(objective.family.free)), *starts])
        _explore(objective, np.random.default_rng(seed))
        _try_constants(objective)
        if objective.ranked[0].rank == FAILED:
            return False
        is_smooth = objective.family.kind == KNOTS and not objective.is_stochastic
        descend = _slsqp if is_smooth else _nelder_mead
        for attempt in range(RESTARTS):
            before = objective.ranked[0]
            settled = descend(objective, before.point, attempt)
            if objective.is_stochastic:
                break
            if objective.family.kind == TIERS:
                _drop_idle_tiers(objective)
                _try_spare_tier_elsewhere(objective)
            if _is_no_better(objective, before):
                break
        if objective.family.kind == TIERS:
            _drop_idle_tiers(objective)
        return settled
    except OutOfBudget:
        return False


def _explore(objective: Objective, rng: np.random.Generator) -> None:
    """Search the whole family roughly. All knots have the same rate here, as in a pulse."""
    rates = objective.family.rates
    sources = np.arange(len(rates))  # for each number, the searched coordinate that sets it
    if objective.family.kind == KNOTS and rates.any():
        sources = np.minimum(sources, rates.argmax())
    width = sources.max() + 1
    effort = EXPLORATION_SHARE * objective.budget * width / len(rates)
    size = int(max(5, min(12 * width, effort / 2)))
    population = qmc.LatinHypercube(width, seed=rng).random(size)
    if width == len(rates):
        known = [each.point for each in objective.ranked[: size // 3]]
        population[: len(known)] = known
    differential_evolution(
        lambda points: [each.rank for each in objective.at(points[sources].T)],
        [(0, 1)] * width,
        init=population,
        maxiter=max(0, int(effort / size) - 1),
        tol=0,
        seed=rng,
        polish=False,
        updating="deferred",
        vectorized=True,
    )


def _try_constants(objective: Objective) -> None:
    """Try policies that are always on. They lie in a corner, which a random design misses.

    Where delay pays, as before a vaccine, they can beat every trigger that waits for cases.
    """
    rates = objective.family.rates
    if rates.all():
        return
    corner = np.array([float(name == "length") for name in objective.family.free])
    minimize_scalar(
        lambda level: objective.at([np.where(rates, level, corner)])[0].rank,
        bounds=(0, 1),
        options={"xatol": 0.005, "maxiter": min(15, int(objective.budget / 10))},
    )


def _drop_idle_tiers(objective: Objective) -> None:
    """Give each tier the rate of a neighbour, which merges the two if the score is no worse.

    A tier that is never in force has an arbitrary rate, which a reader would take for advice.
    """
    neighbours = [*pairwise(np.flatnonzero(objective.family.rates))]
    for source, target in neighbours + [(upper, lower) for lower, upper in reversed(neighbours)]:
        point = objective.ranked[0].point.copy()
        point[target] = point[source]
        objective.at([point])


def _try_spare_tier_elsewhere(objective: Objective) -> None:
    """If two tiers of the best rule have merged, use the spare level to split another tier.

    The local search cannot do this, since small changes to an idle tier do not change the score.
    """
    is_rate, best = objective.family.rates, objective.ranked[0].point
    rates, levels = best[is_rate], np.sort(best[~is_rate])
    merged = np.flatnonzero(np.diff(rates) == 0)
    if not len(merged) or not len(levels):
        return
    rates, levels = np.delete(rates, merged[0]), np.delete(levels, merged[0])
    points = []
    for tier, (low, high) in enumerate(pairwise([0, *levels, 1])):
        for part, change in product((0.25, 0.5, 0.75), (-0.03, 0.03)):
            point = np.empty_like(best)
            point[~is_rate] = np.insert(levels, tier, low + part * (high - low))
            point[is_rate] = np.insert(rates, tier + 1, rates[tier] + change)
            points.append(point)
    objective.at(points)


def _nelder_mead(objective: Objective, start: Floats, attempt: int) -> bool:
    steps = np.where(start > 0.5, -1, 1) * 0.08 * (-0.5) ** attempt
    steps = np.where((start + steps < 0) | (start + steps > 1), -steps, steps)
    if objective.is_stochastic:
        tolerance = 1e-3 if len(start) == 1 else 0.015
    else:
        tolerance = 1e-5 * len(start) ** 3
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(steps)]),
        "xatol": tolerance,
        "fatol": np.inf,
        "adaptive": len(start) > 3,
        "maxfev": 20 * objective.budget,  # many evaluations repeat a policy, at no cost
    }

    def rank(point: Floats) -> float:
        # A small penalty leads back into the cube. Clipping would collapse the simplex.
        (tried,) = objective.at([point])
        beyond = np.abs(point - point.clip(0, 1)).sum()
        return tried.rank + abs(tried.rank) * 1e-12 * beyond

    return bool(minimize(rank, start, method="Nelder-Mead", options=options).success)


def _slsqp(objective: Objective, start: Floats, _: int) -> bool:
    (origin,) = objective.at([start])
    scale = _loss_scale(objective)

    def values(tried: Tried) -> Floats:
        if tried.rank == FAILED:
            return np.full(1 + len(tried.excesses), 10.0)
        return np.append((tried.loss - origin.loss) / scale, tried.excesses)

    @cache
    def jacobian(place: tuple[float, ...]) -> Floats:
        steps = np.where(np.add(place, GRADIENT_STEP) > 1, -GRADIENT_STEP, GRADIENT_STEP)
        here, *near = map(values, objective.at([np.array(place), *(place + np.diag(steps))]))
        return (near - here).T / steps

    limits = {
        "type": "ineq",
        "fun": lambda point: -values(objective.at([point])[0])[1:],
        "jac": lambda point: -jacobian(tuple(point))[1:],
    }
    found = minimize(
        lambda point: values(objective.at([point])[0])[0],
        start,
        jac=lambda point: jacobian(tuple(point))[0].copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=[limits] if objective.goal.limits else [],
        options={"ftol": NEGLIGIBLE / 10, "maxiter": 60},
    )
    if not objective.at([found.x])[0].is_allowed:  # SLSQP can end just outside a limit
        nudges, rates = 0.1 * 0.3 ** np.arange(8), objective.family.rates
        directions = rates, -1.0 * rates, objective.ranked[0].point - found.x
        objective.at(found.x + nudge * direction for direction in directions for nudge in nudges)
    return found.success or _is_no_better(objective, origin)


def _loss_scale(objective: Objective) -> float:
    """Return a typical difference in loss: that between the best policy and the weakest one."""
    best, least = objective.ranked[0], next(iter(objective.tried.values()))
    spread = np.nanstd([each.loss for each in objective.tried.values()])
    return float(np.nan_to_num(abs(best.loss - least.loss)) or spread or 1.0)


def _is_no_better(objective: Objective, before: Tried) -> bool:
    scale = _loss_scale(objective) if before.is_allowed else before.rank
    return before.rank - objective.ranked[0].rank <= NEGLIGIBLE * scale

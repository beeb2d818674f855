"""Warnings about places that the deterministic model reaches too early, or cannot reach at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from meanfield.core.columns import CHANNELS, IMPORTED, INFECTIONS, POLICY_PREFIX, part_of
from meanfield.core.quantities import Floats
from meanfield.core.wording import listed
from meanfield.model.specification import disease_of, given_places
from meanfield.model.strata import strata_of
from meanfield.model.travel import contact_shares, restricted
from meanfield.outcomes.base import ARRIVAL
from meanfield.policy.aiming import aimed_rules
from meanfield.policy.interventions.travel import TravelClosure
from meanfield.scenarios.base import Solution

FEW_INTRODUCTIONS = 0.5
"""With this many cases expected from outside, over 60% of runs have none."""


def place_warnings(solution: Solution) -> Iterator[str]:
    strata = strata_of(solution.scenario)
    if len(strata.places) < 2:
        return
    outcomes = solution.places
    arrivals = outcomes[ARRIVAL]
    places = given_places(solution.scenario)
    unset = [place.name for place in places if "initial_share" not in place.values]
    if 0 < len(unset) < len(places):
        yield (
            f"The epidemic also starts in {listed(unset)}, since a place with no `initial_share` "
            "of its own has the scenario's. For a place with no first cases, give it 0."
        )
    if unreached := outcomes.index[outcomes["ever_infected"] <= 0].tolist():
        cause = "Give `travel` that leads there, or an `initial_share` above 0."
        if not _openness(solution)[:-1].all():
            cause = "The policy stops all travel, but a real closure leaks. Also try 0.99."
        yield f"The epidemic never reaches {listed(unreached)}. {cause}"
    introduced = introductions(solution) * solution.scenario.population
    early = [
        name
        for place, (name, time) in enumerate(arrivals.items())
        if time > 0 and introduced[solution.path.index.get_loc(time), place] < FEW_INTRODUCTIONS
    ]
    if early:
        yield (
            f"The wave comes too early in {listed(early)}. The deterministic model grows it there "
            "from a fraction of a case, before a whole case is likely to have arrived. Among real "
            "people it starts later, at a random time, or never. So this model also understates "
            "what closing travel does. Trust runs with as many agents as people instead."
        )


def introductions(solution: Solution) -> Floats:
    """Estimate each place's cases so far that its own residents did not cause, by time and place.

    They are shares of everyone, and include the first cases. New cases outside the home are put
    down to each place in proportion to its prevalence and its share of contacts. Any closure of
    travel is taken into account.
    """
    strata, path, disease = (
        strata_of(solution.scenario),
        solution.path,
        disease_of(solution.scenario),
    )

    def total(*names: str) -> Floats:
        columns = ([part_of(name, place) for name in names] for place in strata.place_names)
        return np.column_stack([path.filter(each).to_numpy().sum(axis=1) for each in columns])

    prevalence = total(*disease.infectious) / strata.place_shares
    if not solution.scenario.discrete_time:  # cases appear, and infect, between two rows
        prevalence[:-1] = (prevalence[:-1] + prevalence[1:]) / 2
    contacts = contact_shares(restricted(strata.travel, _openness(solution)), strata.place_shares)
    met = contacts * prevalence[:, None, :]
    from_others = 1 - met.diagonal(axis1=1, axis2=2) / np.maximum(met.sum(axis=2), 1e-300)
    away = total(*(name for name, each in zip(INFECTIONS, CHANNELS, strict=True) if each != "home"))
    arriving = (away * from_others + total(IMPORTED))[:-1]
    first_cases = total(*(x for x in disease.infected if x not in disease.not_people))[:1]
    return np.vstack([first_cases, arriving]).cumsum(axis=0)


def _openness(solution: Solution) -> Floats:
    """Return the share of each place's travel that goes on, by time and place."""
    path, column = solution.path, POLICY_PREFIX + TravelClosure.name
    own = aimed_rules(solution.policy, solution.scenario)
    names = [
        f"{column}.{place}" if f"{TravelClosure.name}.{place}" in own else column
        for place in strata_of(solution.scenario).place_names
    ]
    return 1 - np.column_stack([path.get(name, np.zeros(len(path))) for name in names])

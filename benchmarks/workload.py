"""Scenarios that several benchmarks share: 16 ages, and the workload W1.

W1 is an SIR of 180 days and 100 first cases, infectious for 7 days.

Homes hold 1 + Poisson(1.5), 65% of people are in workplaces of 1 + Poisson(11), and everyone has 10
lasting ties in the community. Each tool's transmission is set so that 84% are infected.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from meanfield import Scenario, load_scenario

DAYS, FIRST_CASES, INFECTIOUS_DAYS, ATTACK_RATE = 180, 100, 7, 0.84
HOME_EXTRA, WORK_EXTRA, WORKING, TIES = 1.5, 11, 0.65, 10
BANDS = np.arange(16)


def scenario(agents: int, rate_per_tie: float) -> Scenario:
    """Each channel's share is its share of the ties. The community's are a shop of 11."""
    home, work = (extra * (extra + 2) / (extra + 1) for extra in (HOME_EXTRA, WORK_EXTRA))
    ties = home + WORKING * work + TIES
    return load_scenario(
        "sir",
        beta=rate_per_tie * ties,
        gamma=1 / INFECTIOUS_DAYS,
        days=DAYS,
        record_every=1,
        initial_share=FIRST_CASES / agents,
        mixing="structured",
        household_size=1 + HOME_EXTRA,
        workplace_size=1 + WORK_EXTRA,
        on_site_share=WORKING,
        shop_size=1 + TIES,
        share_consumption=TIES / ties,
        share_work=WORKING * work / ties,
        home_fraction=1,
    )


def with_ages(scenario: Scenario) -> Scenario:
    """Made-up bands of five years, who meet their own age most, and then parents and children."""
    apart = np.abs(BANDS[:, None] - BANDS)
    shares = np.minimum(1, 1.7 - BANDS / 11)
    shares /= shares.sum()
    contacts = shares * (1 + 8 * np.exp(-apart) + 2 * np.exp(-np.abs(apart - 6)))
    own: dict[str, Any] = {"gamma": 1 / np.linspace(6, 8, 16)}
    if hasattr(scenario, "base_fatality"):
        own = {"base_fatality": 3e-5 * np.exp(BANDS / 2.2), "income": 1 + np.sin(BANDS / 5)}
    elif hasattr(scenario, "icu_share"):
        own = {"icu_share": 0.002 * np.exp(BANDS / 4)}
    own |= {"share": shares, "exposure_work": 1.0 * ((BANDS >= 3) & (BANDS < 13))}
    groups = [{"name": f"from {5 * n}"} | {key: x[n] for key, x in own.items()} for n in BANDS]
    return scenario.replace(groups=groups, contacts=contacts)


def edges(agents: int) -> NDArray[np.int64]:
    """The same population as two rows of tied people, for tools that take a network."""
    rng = np.random.default_rng(0)
    workers = rng.permutation(agents)[: int(WORKING * agents)]
    ties = [rng.integers(agents, size=(2, TIES * agents // 2))]
    for people, extra in ((np.arange(agents), HOME_EXTRA), (workers, WORK_EXTRA)):
        sizes = 1 + rng.poisson(extra, int(1.2 * len(people) / (1 + extra)) + 10)
        venue = np.repeat(np.arange(len(sizes)), sizes)[: len(people)]
        for gap in range(1, sizes.max()):
            first = np.flatnonzero(venue[gap:] == venue[:-gap])
            ties.append(np.array([people[first], people[first + gap]]))
    joined = np.hstack(ties)
    return joined[:, joined[0] != joined[1]]

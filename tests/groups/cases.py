"""Scenarios and policies that several tests of groups share."""

import numpy as np

from meanfield import Infection, Transition, declare

CONTACTS = [[9, 2, 0.5], [1.5, 4, 1], [0.3, 1.2, 2]]
AGES = [
    {"name": "young", "share": 0.3},
    {"name": "adult", "share": 0.5, "exposure_work": 2},
    {"name": "75+", "share": 0.2, "exposure_work": 0, "exposure_other": 0.7},
]


def with_values(**values):
    """`AGES`, with a list of three values for each of these keys."""
    return [group | {key: own[n] for key, own in values.items()} for n, group in enumerate(AGES)]


def seird(**keys):
    """Susceptibility, infectiousness and fatality all differ by group."""
    flows = [
        Infection("S", "E", "beta", by={"I": "shedding"}),
        Transition("E", "I", 0.5),
        Transition("I", "R", 0.2),
        Transition("I", "D", "fatality * (1 + 5 * I)"),
    ]
    groups = with_values(beta=[0.4, 0.6, 0.8], shedding=[0.7, 1, 1.2], fatality=[0, 0.01, 0.05])
    usual = {"groups": groups, "contacts": {"home": CONTACTS}, "initial_share": 0.02, "days": 60}
    parameters = {"beta": 0.5, "shedding": 1, "fatality": 0.01}
    return declare(
        "seird",
        compartments="SEIRD",
        dead=["D"],
        parameters=parameters,
        transitions=flows,
        **usual | keys,
    )


def weights(shares, exposures=1.0, contacts=None):
    """K, pair by pair as the manual defines it."""
    count, exposures = len(shares), np.broadcast_to(exposures, len(shares))
    found = np.empty((count, count))
    for g, h in np.ndindex(count, count):
        found[g, h] = exposures[g] * exposures[h]
        if contacts is not None:
            both = shares[g] * contacts[g][h] + shares[h] * contacts[h][g]
            found[g, h] *= both / (2 * shares[g] * shares[h])
    return found / sum(shares[g] * shares[h] * found[g, h] for g, h in np.ndindex(count, count))

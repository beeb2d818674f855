"""Scenarios and policies that several tests of places share."""

import numpy as np

from meanfield import Infection, Transition, declare, load_scenario

SHARES = np.array([0.6, 0.3, 0.1])
TRAVEL = [[0.95, 0.04, 0.01], [0.15, 0.83, 0.02], [0.05, 0.05, 0.90]]
AGES = [
    {"name": "young", "share": 0.7},
    {"name": "old", "share": 0.3, "exposure_work": 0.2},
]


def with_values(**values):
    """The places A, B and C, with a list of three values for each of these keys."""
    return [
        {"name": name, "share": share} | {key: own[n] for key, own in values.items()}
        for n, (name, share) in enumerate(zip("ABC", SHARES.tolist(), strict=True))
    ]


def independent(**keys):
    """The scenario for which a separate solver gave the expected values."""
    places = with_values(
        weekly_income=[1200, 800, 400], kappa=[0.6, 0.9, 2], initial_share=[1e-3, 1e-5, 1e-5]
    )
    usual = {"weeks": 150, "transmission": 0.585279452, "home_fraction": 0.3}
    return load_scenario("us", **usual | {"places": places, "travel": TRAVEL} | keys)


def macro(**keys):
    """A short and quick epidemic, in which the places differ in many ways."""
    places = with_values(
        initial_share=[0.03, 0.01, 0.02],
        transmission=[0.8, 0.6, 0.9],
        weekly_income=[1200, 800, 400],
        kappa=[0.6, 0.9, 2],
        share_work=[0.2, 0.3, 0.1],
        **{"groups.old.share": [0.3, 0.2, 0.5], "groups.young.share": [0.7, 0.8, 0.5]},
    )
    ages = [AGES[0], AGES[1] | {"income": 0.7, "base_fatality": 0.05}]
    usual = {"places": places, "travel": TRAVEL, "groups": ages, "weeks": 20, "population": 10**6}
    return load_scenario("us", **usual | keys)


def seird(**keys):
    """Deaths rise with the cases of the same place, and masks lower transmission."""
    flows = [
        Infection("S", "E", "beta * (1 - masks / 2)"),
        Transition("E", "I", 0.5),
        Transition("I", "R", 0.2),
        Transition("I", "D", "fatality * (1 + 20 * I)"),
    ]
    places = with_values(initial_share=[0.03, 0.01, 0.02], beta=[0.5, 0.35, 0.6])
    usual = {"places": places, "travel": TRAVEL, "groups": AGES, "days": 40}
    return declare(
        "seird",
        compartments="SEIRD",
        dead=["D"],
        levers=["masks"],
        parameters={"beta": 0.5, "fatality": 0.01},
        transitions=flows,
        **usual | keys,
    )


def dengue(**keys):
    """Each place has its own mosquitoes."""
    flows = [
        Infection("S", "I", "bites", by="V"),
        Transition("I", "R", 0.2),
        Transition(None, "M", "hatching"),
        Infection("M", "V", "bites", by="I"),
        Transition("M", None, 0.1),
        Transition("V", None, 0.1),
    ]
    places = with_values(initial_share=[0.03, 0.01, 0.02], hatching=[0.2, 0.05, 0.3])
    usual = {"places": places, "travel": TRAVEL, "days": 40, "initial": {"M": 1}}
    return declare(
        "dengue",
        compartments="SIRMV",
        not_people=["M", "V"],
        parameters={"bites": 0.25, "hatching": 0.1},
        transitions=flows,
        **usual | keys,
    )


MODELS = {"macro": macro, "seird": seird, "dengue": dengue}
AIMED = (
    "0.1 + containment.A=0.3 + close.work.B=0.6 + isolate.C=0.4 + close.travel.B=5:0.7 "
    "+ doses_a_week.A=20000"
)
"""A policy with a different intervention in each place."""


def contact_shares(travel, shares=SHARES):
    """M, entry by entry as the manual defines it."""
    found = np.zeros((len(shares), len(shares)))
    for own, other, where in np.ndindex(*[len(shares)] * 3):
        present = sum(share * row[where] for share, row in zip(shares, travel, strict=True))
        found[own, other] += travel[own][where] * travel[other][where] * shares[other] / present
    return found

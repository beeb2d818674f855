"""SIR-Macro agrees with two solutions that other authors computed with their own programs.

Both are from the repository IMFS-MMB/epi-mmb-code, which has no licence. So only a few figures
are cited here, and the whole paths are compared only where their files exist.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from meanfield import solve

REFERENCE = Path(__file__).parents[3] / "shared/data/reference"
needs_files = pytest.mark.skipif(not REFERENCE.exists(), reason="needs the authors' solutions")

TOLERANCE = 1e-5
"""It is relative to a cited figure, which has six digits, or to the largest value of a path."""

# Eichenbaum, Rebelo and Trabandt (2020): the basic SIR-Macro model, with no containment.
US_FIGURES = {
    "week of the peak": 33,
    "infected at the peak": 0.0523290,
    "susceptible in the last week": 0.464205,
    "dead in the last week": 0.00267897,
    "lowest consumption": 0.902344,
}

# Crucini and O'Flaherty (2020): the first and the middle one of 21 places on a line.
PLACE_FIGURES = {
    1: {
        "week of the peak": 43,
        "infected at the peak": 0.0222521,
        "susceptible in the last week": 0.652680,
        "dead in the last week": 0.00346694,
        "lowest consumption": 0.944975,
    },
    11: {
        "week of the peak": 41,
        "infected at the peak": 0.0272377,
        "susceptible in the last week": 0.586214,
        "dead in the last week": 0.00413191,
        "lowest consumption": 0.938980,
    },
}
PLACES = range(1, 22)
DISTANCES = np.abs(np.subtract.outer(PLACES, PLACES))
NEIGHBOURS = (1 - DISTANCES / 21) / 21
OWN_PLACE = np.eye(21)

WRONG_US = {
    "fatality is 1% higher": {"base_fatality": 0.00505},
    "income is 1% higher": {"weekly_income": 1.01 * 58000 / 52},
    "shops carry 1% more of the infections": {"share_consumption": 1.01 / 6},
    "the discount rate is 1% higher": {"discount_annual": 0.9596},
    "hospitals are slightly congested": {"kappa": 0.001},
    "a vaccine is expected in 200 years": {"vaccine_rate": 1e-4},
}
WRONG_PLACES = {
    "contacts fall 1% more slowly with distance": {"others": (1 - 0.99 * DISTANCES / 21) / 21},
    "1% of shopping is in any place": {"shops": 0.99 * OWN_PLACE + 0.01 / 21},
    "1% of work is in any place": {"work": 0.99 * OWN_PLACE + 0.01 / 21},
    "fatality is 1% higher": {"base_fatality": 0.0101},
    "the discount rate is 1% higher": {"discount_annual": 0.9798},
}


def our_us(**changes):
    return solve("us-basic", **changes).path.iloc[:250]


def our_places(shops=OWN_PLACE, work=OWN_PLACE, others=NEIGHBOURS, **changes):
    """Returns each place's path, in shares of its own people."""
    in_shops = 0.0185 * (10 / 3) ** 2
    at_work = 1.8496 * (1 / 3) ** 2
    # epiecon scales each contact matrix to a mean of 1, so its size goes into transmission.
    elsewhere = 0.2055 * NEIGHBOURS.sum(axis=1).mean()
    transmission = in_shops + at_work + elsewhere
    parameters = {
        "groups": [{"name": f"place {place}", "share": 1 / 21} for place in PLACES],
        "contacts": {"consumption": shops, "work": work, "home": others, "community": others},
        "transmission": transmission,
        "share_consumption": in_shops / transmission,
        "share_work": at_work / transmission,
        "weeks": 100,
        "weekly_hours": 1 / 3,
        "weekly_income": 10 / 3,
        "base_fatality": 0.01,
        "discount_annual": 0.98,
    }
    path = solve("us-basic", **parameters | changes).path.iloc[:100]
    paths = {}
    for place in PLACES:
        own = {name: 21 * path[f"{name}[place {place}]"] for name in ("S", "I", "D", "consumption")}
        paths[place] = pd.DataFrame(own | {"hours_s": path[f"hours_s[place {place}]"]})
    return paths


def their_us():
    """Their levels become multiples of the level before the epidemic, as in epiecon's paths."""
    table = pd.read_csv(REFERENCE / "ert-baseline.csv", index_col="week")
    return table[["S", "I", "R", "D"]].assign(
        consumption=table["aggC"] / (58000 / 52),
        output=table["aggH"] / 28,  # they weight hours by productivity
        hours_s=table["ns"] / 28,
    )


def their_places():
    table = pd.read_csv(REFERENCE / "crucini-21-places.csv", index_col=["place", "week"])
    table["consumption"] /= 10 / 3
    table["hours_s"] /= 1 / 3
    return {place: table.loc[place].drop(columns="value_s") for place in PLACES}


def figures(path):
    return {
        "week of the peak": path["I"].idxmax(),
        "infected at the peak": path["I"].max(),
        "susceptible in the last week": path["S"].iloc[-1],
        "dead in the last week": path["D"].iloc[-1],
        "lowest consumption": path["consumption"].min(),
    }


def largest_error(ours, theirs):
    """Each error is relative to the largest value of its series."""
    errors = np.abs(ours[theirs.columns].to_numpy() - theirs.to_numpy())
    return (errors / theirs.max().to_numpy()).max()


def test_us_basic_has_the_figures_of_eichenbaum_rebelo_and_trabandt():
    assert figures(our_us()) == approx(US_FIGURES, rel=TOLERANCE)


@pytest.mark.parametrize("fault", WRONG_US)
def test_their_figures_reject_a_slightly_wrong_model(fault):
    assert figures(our_us(**WRONG_US[fault])) != approx(US_FIGURES, rel=TOLERANCE)


@needs_files
def test_us_basic_has_their_whole_paths_and_no_wrong_model_does():
    theirs = their_us()
    assert figures(theirs) == approx(US_FIGURES, rel=TOLERANCE)
    assert largest_error(our_us(), theirs) < TOLERANCE
    for fault, changes in WRONG_US.items():
        assert largest_error(our_us(**changes), theirs) > TOLERANCE, fault


def test_21_groups_have_the_figures_of_crucini_and_oflaherty():
    ours = our_places()
    for place, cited in PLACE_FIGURES.items():
        assert figures(ours[place]) == approx(cited, rel=TOLERANCE)


@pytest.mark.parametrize("fault", WRONG_PLACES)
def test_their_figures_reject_slightly_wrong_places(fault):
    ours = our_places(**WRONG_PLACES[fault])
    for place, cited in PLACE_FIGURES.items():
        assert figures(ours[place]) != approx(cited, rel=TOLERANCE)


@needs_files
def test_21_groups_have_their_whole_paths_and_no_wrong_model_does():
    theirs = their_places()

    def error(ours):
        return np.max([largest_error(ours[place], theirs[place]) for place in PLACES])

    for place, cited in PLACE_FIGURES.items():
        assert figures(theirs[place]) == approx(cited, rel=TOLERANCE)
    assert error(our_places()) < TOLERANCE
    for fault, changes in WRONG_PLACES.items():
        assert error(our_places(**changes)) > TOLERANCE, fault

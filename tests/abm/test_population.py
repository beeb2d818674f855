import numpy as np
import pytest
from pytest import approx

from abm.population import HOMES, SHOPS, WORKPLACES, Population, draw_others, fit_to_agents
from abm.seating import MOST_STORED, Seating, to_people, to_seats
from abm.streams import Streams
from meanfield import InputError, load_scenario
from tests.support import follows


def draw(agents, **keys):
    return Population.draw(
        load_scenario("us", initial_share=0.5, **keys), agents, Streams.of_run(0, 0)
    )


@pytest.mark.parametrize("agents", [2, 3, 17, 1000, 65_537])
@pytest.mark.parametrize("mixing", ["mixed", "structured"])
def test_everyone_has_one_seat(agents, mixing):
    for seating in draw(agents, mixing=mixing).seatings:
        venues = seating.members()
        assert sorted(person for venue in venues for person in venue) == list(range(agents))
        assert min(map(len, venues)) >= (2 if mixing == "mixed" else 1)


@pytest.mark.parametrize("agents", [2, MOST_STORED, MOST_STORED + 1, 2**31 - 1])
def test_seating_inverts(agents):
    seating = Seating.build(agents, np.array([1]), np.array([agents]), np.random.default_rng(0))
    people = np.linspace(0, agents - 1, 10_000).astype(np.uint32)
    seats = people.copy()
    to_seats(seating.numbers, seats)
    assert seats.max() < agents
    to_people(seating.numbers, seats)
    assert np.array_equal(seats, people)


@pytest.mark.parametrize("agents", [6, 20, 70])
def test_the_keyed_permutation_gives_neighbours_independent_seats(agents, monkeypatch):
    """False alarms: 0.1%. Rotating the seats, which is fair to each person, fails."""
    monkeypatch.setattr("abm.seating.MOST_STORED", 0)
    rng = np.random.default_rng(0)
    seating = Seating.build(agents, np.array([1]), np.array([agents]), rng)
    pairs = np.zeros((agents, agents))
    for _ in range(60_000):
        seating.reshuffle(rng)
        to_seats(seating.numbers, seats := np.array([0, 1], dtype=np.uint32))
        pairs[tuple(seats)] += 1
    distinct = ~np.eye(agents, dtype=bool)
    uniform = np.full(distinct.sum(), 1 / distinct.sum())
    assert follows(pairs[distinct], uniform)
    assert not follows(1000 * np.roll(np.eye(agents), 1, axis=1)[distinct], uniform)


def test_three_neighbours_among_few_share_a_venue_by_chance_alone(monkeypatch):
    """False alarms: 0.1%. The keyed permutation fails."""

    def by_chance():
        rng, together, draws = np.random.default_rng(0), 0, 40_000
        seating = Seating.build(32, np.array([4]), np.array([8]), rng)
        for _ in range(draws):
            seating.reshuffle(rng)
            to_seats(seating.numbers, seats := np.arange(3, dtype=np.uint32))
            together += len({seat // 4 for seat in seats.tolist()}) == 1
        chance = 3 / 31 * 2 / 30
        return follows([together, draws - together], [chance, 1 - chance])

    assert by_chance()
    monkeypatch.setattr("abm.seating.MOST_STORED", 0)
    assert not by_chance()


def test_venues_have_the_sizes_asked_for():
    population = draw(10**6, mixing="structured", household_size=2.5, on_site_share=0.65)
    means = [seating.seats / seating.venues for seating in population.seatings]
    assert [means[SHOPS], means[WORKPLACES], means[HOMES]] == approx([100, 12, 2.5], rel=0.005)
    assert population.seatings[WORKPLACES].seats == 650_000
    even = draw(400, mixing="households", household_size=4, venue_sizes="even")
    assert set(map(len, even.seatings[HOMES].members())) == {4}


@pytest.mark.parametrize(
    ("mixing", "kept"),
    [("mixed", [False] * 3), ("households", [False, False, True]), ("structured", [True] * 3)],
)
def test_only_lasting_venues_keep_their_members(mixing, kept):
    population = draw(500, mixing=mixing)
    before = [seating.members() for seating in population.seatings]
    population.reseat(np.random.default_rng(0))
    assert [
        seating.members() == old for seating, old in zip(population.seatings, before, strict=True)
    ] == kept


def test_small_runs_start_with_twenty_cases_unless_the_user_chose():
    scenario, notes = fit_to_agents(load_scenario("roraima"), 10_000)
    assert scenario.initial_share == 20 / 10_000
    assert "start with 20 cases" in notes[0]
    assert fit_to_agents(load_scenario("roraima"), 631_181) == (
        load_scenario("roraima", initial_share=96 / 631_181),
        [],
    )
    assert fit_to_agents(load_scenario("us", initial_share=0.001), 1000)[0].initial_share == 0.001
    assert fit_to_agents(load_scenario("sir"), 601)[0].initial_share == 1 / 601
    with pytest.raises(InputError, match="at least 1,000 agents"):
        fit_to_agents(load_scenario("us", initial_share=0.001), 100)


def test_borrowed_household_data_is_announced():
    assert "Brazil's" in fit_to_agents(load_scenario("us", mixing="households"), 10**5)[1][0]
    assert not fit_to_agents(load_scenario("am", mixing="households"), 10**6)[1]


@pytest.mark.parametrize("agents", [10, 1000, 65_537])
def test_initial_places_other_people_and_leaves_the_other_draws_alone(agents):
    plain, placed = draw(agents), draw(agents, initial={"R": 0.3, "D": 0.1, "I": 0})
    heads = {name: len(people) for name, people in placed.others.items()}
    assert heads == {"R": round(0.3 * agents), "D": round(0.1 * agents), "I": 0}
    everyone = np.concatenate([placed.initial_cases, *placed.others.values()])
    assert len(set(everyone.tolist()) & set(range(agents))) == len(everyone)
    assert not plain.others
    assert np.array_equal(plain.initial_cases, placed.initial_cases)
    assert plain.seatings[SHOPS].members() == placed.seatings[SHOPS].members()


def test_every_placing_around_the_first_cases_is_equally_likely():
    """False alarms: 0.1%. Taking the neighbours of a random person, fair to each, fails."""
    rng, cases = np.random.default_rng(0), np.array([1, 4, 5], dtype=np.uint32)
    placings = np.zeros((8, 8))
    for _ in range(3000):
        others = draw_others({"R": 1, "D": 1}, 8, cases, rng)
        placings[others["R"], others["D"]] += 1
    free, distinct = [0, 2, 3, 6, 7], ~np.eye(5, dtype=bool)
    counts = placings[np.ix_(free, free)][distinct]
    assert counts.sum() == 3000
    assert follows(counts, np.full(20, 1 / 20))
    assert not follows(600 * np.roll(np.eye(5), 1, axis=1)[distinct], np.full(20, 1 / 20))


def test_the_curve_starts_with_the_whole_agents_that_runs_start_with():
    scenario, notes = fit_to_agents(load_scenario("us", initial={"R": 1 / 3, "D": 1e-6}), 30_001)
    assert scenario.initial == {"R": 10_000 / 30_001, "D": 0}
    assert len(notes) == 1
    assert "initial.D = 1e-06 is nobody" in notes[0]


def test_the_first_cases_are_raised_only_as_far_as_there_is_room():
    immune = load_scenario("us", initial={"R": 0.9})
    scenario, notes = fit_to_agents(immune, 100)
    assert scenario.initial_share == 0.05
    assert "start with 5 cases" in notes[0]
    with pytest.raises(InputError, match="places 9 of 10 agents"):
        fit_to_agents(immune, 10)

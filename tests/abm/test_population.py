import numpy as np
import pytest
from pytest import approx

from abm.population.grouping import Grouping
from abm.population.initial_state import Start, draw_others, in_whole_agents
from abm.population.people import HOMES, SHOPS, WORKPLACES, Population, fit_to_agents
from abm.population.seating import MOST_STORED, Seating, to_people, to_seats
from abm.population.streams import Streams
from meanfield import InputError, load_scenario, solve
from tests.support import follows


def draw(agents, **keys):
    return Population.draw(
        load_scenario("us", initial_share=0.5, **keys), agents, Streams.of_run(0, 0)
    )


@pytest.mark.parametrize("agents", [2, 3, 17, 1000, 65_537])
@pytest.mark.parametrize("mixing", ["mixed", "structured"])
def test_everyone_has_one_seat(agents, mixing):
    for seating in draw(agents, mixing=mixing).places[0].seatings:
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
    monkeypatch.setattr("abm.population.seating.MOST_STORED", 0)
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
    monkeypatch.setattr("abm.population.seating.MOST_STORED", 0)
    assert not by_chance()


def test_venues_have_the_sizes_asked_for():
    population = draw(10**6, mixing="structured", household_size=2.5, on_site_share=0.65)
    means = [seating.seats / seating.venues for seating in population.places[0].seatings]
    assert [means[SHOPS], means[WORKPLACES], means[HOMES]] == approx([100, 12, 2.5], rel=0.005)
    assert population.places[0].seatings[WORKPLACES].seats == 650_000
    even = draw(400, mixing="households", household_size=4, venue_sizes="even")
    assert set(map(len, even.places[0].seatings[HOMES].members())) == {4}


@pytest.mark.parametrize(
    ("mixing", "kept"),
    [("mixed", [False] * 3), ("households", [False, False, True]), ("structured", [True] * 3)],
)
def test_only_lasting_venues_keep_their_members(mixing, kept):
    population = draw(500, mixing=mixing)
    before = [seating.members() for seating in population.places[0].seatings]
    population.reseat(np.random.default_rng(0))
    assert [
        seating.members() == old
        for seating, old in zip(population.places[0].seatings, before, strict=True)
    ] == kept


def test_the_scenario_is_kept_and_coarse_first_cases_are_announced():
    assert fit_to_agents(load_scenario("roraima"), 631_181) == (load_scenario("roraima"), [])
    scenario, (note,) = fit_to_agents(load_scenario("us", initial_share=0.001), 1400)
    assert scenario.initial_share == 0.001
    assert "is 1.4 of 1,400 agents. Runs start with 1," in note
    with pytest.raises(InputError, match=r"at least 1,000 agents.*min_initial_cases"):
        fit_to_agents(load_scenario("us", initial_share=0.001), 100)


def test_borrowed_household_data_is_announced():
    assert "Brazil's" in fit_to_agents(load_scenario("us", mixing="households"), 10**5)[1][0]
    assert not fit_to_agents(load_scenario("am", mixing="households"), 10**6)[1]


@pytest.mark.parametrize("agents", [10, 1000, 65_537])
def test_initial_places_other_people_and_leaves_the_other_draws_alone(agents):
    def placed(**initial):
        solution = solve("us", weeks=2, initial_share=0.1, initial=initial)
        start = Start.draw(solution, Grouping.build([agents], None), Streams.of_run(0, 0))
        return [(name, people) for name, _, people in start.placed]

    (plain,), (cases, *others) = placed(), placed(R=0.3, D=0.1, I=0)
    heads = {name: len(people) for name, people in others}
    assert heads == {"R": round(0.3 * agents), "D": round(0.1 * agents), "I": 0}
    everyone = np.concatenate([people for _, people in (cases, *others)])
    assert len(set(everyone.tolist()) & set(range(agents))) == len(everyone)
    assert np.array_equal(plain[1], cases[1])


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


def test_an_initial_share_that_is_nobody_is_announced():
    given = load_scenario("us", initial={"R": 1 / 3, "D": 1e-6})
    assert in_whole_agents(given, 30_001).initial == {"R": 10_000 / 30_001, "D": 0}
    (note,) = fit_to_agents(given, 30_001)[1]
    assert "initial.D = 1e-06 is nobody" in note


def test_there_must_be_room_for_the_first_cases():
    with pytest.raises(InputError, match="places 9 of 10 agents"):
        fit_to_agents(load_scenario("us", initial={"R": 0.9}), 10)

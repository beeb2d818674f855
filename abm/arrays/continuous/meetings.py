"""Drawing people from the arrays: who acts and whom they meet. Moving them between states."""

from __future__ import annotations

import numpy as np

from abm.arrays.continuous.lookahead import MOVES, Lookahead, next_partner, next_place, partner_of
from abm.arrays.continuous.places import PlaceArrays, isolation_in, seating_in
from abm.arrays.continuous.state import ROSTER, TOTAL, UNLISTED, Contacts, Law, People, Scratch
from abm.compiling import helper, inline, unsigned
from abm.population.grouping import member
from abm.population.isolation import is_away, is_found
from abm.population.people import HOMES
from abm.population.seating import Index
from meanfield.compartments.flows import OUTSIDE
from meanfield.core.quantities import Floats

NOBODY = -1


@helper
def weigh_contacts(law: Law, people: People, channel_rates: Floats, contacts: Contacts) -> None:
    """Fill `contacts`. At random, a pair meets at its weight × the rate / (N - 1)."""
    others = people.grouping.firsts[-1] - 1
    for actor in range(len(people.seats)):
        total = 0.0
        for channel in range(len(channel_rates)):
            weighted_seats = 0.0
            for group in range(len(people.seats)):
                weighted_seats += law.weights[channel, actor, group] * people.seats[group]
                contacts.groups[actor, channel, group] = weighted_seats
            weight = contacts.peaks[actor, channel] + weighted_seats / others
            total += channel_rates[channel] * weight
            contacts.channels[actor, channel] = total


@inline
def choose_index(sums: Floats, draw: float) -> int:
    """Return where `draw` falls among cumulative `sums`, with no branch to mispredict."""
    place = 0
    for each in range(len(sums) - 1):
        place += draw >= sums[each]
    return place


@inline
def draw_partner(
    law: Law,
    people: People,
    by_place: PlaceArrays,
    scratch: Scratch,
    by: int,
    group: int,
    channel: int,
    rng: np.random.Generator,
) -> int:
    """Return whom a random person of the state `by` and this `group` meets in the `channel`.

    That may be the same person, or `NOBODY` if isolation or quarantine prevents the meeting. In a
    fixed venue the meeting is proposed at the highest weight, and the caller must thin it.
    """
    grouping, roster = people.grouping, law.states[by, ROSTER]
    place, sums = grouping.places[group], scratch.contacts.groups[group, channel]
    in_venue = law.persistent[channel]
    if in_venue and sums[-1]:  # some of its meetings are with other places
        peak = scratch.contacts.peaks[group, channel]
        in_venue = rng.random() * (peak + sums[-1] / (grouping.firsts[-1] - 1)) < peak
    may_isolate = by_place.found[place] > 0 and channel != HOMES
    actor: Index = 0
    if may_isolate or (in_venue and roster == UNLISTED):
        if roster == UNLISTED:
            actor = find_by_seat(people, by, group, rng)
        else:
            actor = people.rosters[roster, int(rng.random() * people.roster_sizes[roster])]
        if may_isolate and _stays_home(people, by_place, place, actor, True):
            return NOBODY
    first = np.uint32(grouping.place_firsts[place])
    if not in_venue:
        draw = rng.random()
        person, other = partner_at_random(law, people, scratch.contacts, group, channel, draw)
        place = grouping.places[other]
    elif may_isolate or roster == UNLISTED:
        person = partner_of(actor, first, seating_in(by_place, place, channel), rng)
    else:
        batch = scratch.ahead.batches[roster, channel]
        cursor = scratch.ahead.cursors[roster, channel]
        actors = people.rosters[roster, : people.roster_sizes[roster]]
        seating = seating_in(by_place, place, channel)
        person = next_partner(batch, cursor, actors, first, seating, people.state, rng)
    may_be_away = by_place.complying[place] > 0 and channel != HOMES
    if may_be_away and _stays_home(people, by_place, place, person, False):
        return NOBODY
    return int(person)


@inline
def partner_at_random(
    law: Law, people: People, contacts: Contacts, group: int, channel: int, draw: float
) -> tuple[Index, int]:
    """Return whom someone of this group meets outside fixed venues, and that person's group."""
    sums = contacts.groups[group, channel]
    draw *= sums[-1]
    other = choose_index(sums, draw)
    draw -= sums[max(other - 1, 0)] * (other > 0)
    rank = min(int(draw / law.weights[channel, group, other]), people.seats[other] - 1)
    return member(people.grouping, other, rank), other


@helper
def _stays_home(
    people: People, by_place: PlaceArrays, place: int, person: Index, is_case: bool
) -> bool:
    """Return whether a resident of this place is in quarantine, or is a case who is found."""
    first, isolation = people.grouping.place_firsts[place], isolation_in(by_place, place)
    state, resident = people.state[first:], np.uint32(person - first)
    if is_case and is_found(isolation, resident, state):
        return True
    return is_away(isolation, resident, state, seating_in(by_place, place, HOMES))


@inline
def take(people: People, ahead: Lookahead, roster: int, rng: np.random.Generator) -> Index:
    """Remove a random person from a roster, and return them."""
    batch, cursor = ahead.batches[roster, MOVES], ahead.cursors[roster, MOVES]
    listed = people.rosters[roster, : people.roster_sizes[roster]]
    place = next_place(batch, cursor, listed, len(people.seats), people.state, rng)
    person = listed[place]
    remove(people, roster, place)
    return person


@inline
def remove(people: People, roster: int, place: Index) -> None:
    """Remove the person at an index of a roster. The last person fills the gap."""
    listed, size = people.rosters[unsigned(roster)], people.roster_sizes[unsigned(roster)] - 1
    people.roster_sizes[unsigned(roster)] = size
    listed[unsigned(place)] = last = listed[unsigned(size)]
    if len(people.places):
        people.places[last] = place


@inline
def move(law: Law, people: People, person: Index, origin: int, destination: int, group: int) -> int:
    """Move a person who is already off their old roster. Return the rise in prevalence."""
    cell = unsigned(law.left + group if destination == OUTSIDE else destination)
    people.state[unsigned(person)] = cell
    rise, roster = _count(law, people, cell, 1), law.states[cell, ROSTER]
    if origin != OUTSIDE:
        rise += _count(law, people, unsigned(origin), -1)
    if roster != UNLISTED:
        size = people.roster_sizes[unsigned(roster)]
        people.rosters[unsigned(roster), unsigned(size)] = person
        people.roster_sizes[unsigned(roster)] = size + 1
        if len(people.places):
            people.places[unsigned(person)] = size
    return rise


@inline
def _count(law: Law, people: People, state: Index, change: int) -> int:
    """Change the count of a state and its total over groups. Return the rise in prevalence."""
    people.counts[state] += change
    people.counts[unsigned(law.states[state, TOTAL])] += change
    return int(change * law.infectious[state])


@inline
def find_by_seat(people: People, wanted: int, group: int, rng: np.random.Generator) -> Index:
    """Return a random person of a state that has no roster, by rejection sampling of seats."""
    while True:
        person = member(people.grouping, group, int(rng.random() * people.seats[group]))
        if people.state[person] == wanted:
            return person

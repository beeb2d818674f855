"""People in the arrays: who acts, whom a contact reaches, and their moves."""

from __future__ import annotations

import numpy as np

from abm.arrays.continuous.lookahead import MOVES, Lookahead, mate_of, next_mate, next_place
from abm.arrays.continuous.state import ROSTER, TOTAL, UNLISTED, Contacts, Law, People, Scratch
from abm.compiling import helper, inline, unsigned
from abm.population.grouping import member
from abm.population.isolation import WhoIsolates, is_away, is_found
from abm.population.people import HOMES
from abm.population.seating import Index, Seating
from meanfield.compartments.flows import OUTSIDE
from meanfield.core.quantities import Floats

NOBODY = -1


@helper
def weigh_contacts(law: Law, people: People, channel_rates: Floats, contacts: Contacts) -> None:
    """Each pair meets at its weight times 1/(N - 1) of a mixed channel's rate."""
    others = people.grouping.firsts[-1] - 1
    for actor in range(len(people.seats)):
        total = 0.0
        for channel in range(len(channel_rates)):
            reach = 0.0
            for group in range(len(people.seats)):
                reach += law.weights[channel, actor, group] * people.seats[group]
                contacts.groups[actor, channel, group] = reach
            lasts = law.persistent[channel]
            total += channel_rates[channel] * (
                contacts.peaks[actor, channel] if lasts else reach / others
            )
            contacts.channels[actor, channel] = total


@inline
def place_among(sums: Floats, draw: float) -> int:
    """In running sums, without branches that the processor could not predict."""
    place = 0
    for each in range(len(sums) - 1):
        place += draw >= sums[each]
    return place


@inline
def partner(
    law: Law,
    people: People,
    seatings: tuple[Seating, ...],
    scratch: Scratch,
    isolation: WhoIsolates,
    by: int,
    group: int,
    channel: int,
    rng: np.random.Generator,
) -> int:
    """Whom a random person in the state `by`, of this group, meets there: maybe themselves, or
    `NOBODY`. In a lasting venue the meeting is only proposed, at the highest weight."""
    state, roster = people.state, law.states[by, ROSTER]
    is_checked = isolation.found > 0 and channel != HOMES
    actor = 0
    if is_checked or (law.persistent[channel] and roster == UNLISTED):
        if roster == UNLISTED:
            actor = find(people, by, group, rng)
        else:
            actor = people.rosters[roster, int(rng.random() * people.roster_sizes[roster])]
        if is_checked and (
            is_found(isolation, actor) or is_away(isolation, actor, state, seatings[HOMES])
        ):
            return NOBODY
    if not law.persistent[channel]:
        sums = scratch.contacts.groups[group, channel]
        draw = rng.random() * sums[-1]
        other = place_among(sums, draw)
        if other:
            draw -= sums[other - 1]
        rank = min(int(draw / law.weights[channel, group, other]), people.seats[other] - 1)
        person = member(people.grouping, other, rank)
    elif is_checked or roster == UNLISTED:
        person = mate_of(actor, seatings[channel], rng)
    else:
        batch, cursor = (
            scratch.ahead.batches[roster, channel],
            scratch.ahead.cursors[roster, channel],
        )
        actors = people.rosters[roster, : people.roster_sizes[roster]]
        person = next_mate(batch, cursor, actors, seatings[channel], state, rng)
    return (
        NOBODY if is_checked and is_away(isolation, person, state, seatings[HOMES]) else int(person)
    )


@inline
def take(people: People, ahead: Lookahead, roster: int, rng: np.random.Generator) -> Index:
    """Remove a random person from a roster."""
    batch, cursor = ahead.batches[roster, MOVES], ahead.cursors[roster, MOVES]
    listed = people.rosters[roster, : people.roster_sizes[roster]]
    place = next_place(batch, cursor, listed, len(people.seats), people.state, rng)
    person = listed[place]
    remove(people, roster, place)
    return person


@inline
def remove(people: People, roster: int, place: int) -> None:
    listed, size = people.rosters[unsigned(roster)], people.roster_sizes[unsigned(roster)] - 1
    people.roster_sizes[unsigned(roster)] = size
    listed[unsigned(place)] = last = listed[unsigned(size)]
    if len(people.places):
        people.places[last] = place


@inline
def move(law: Law, people: People, person: Index, origin: int, destination: int, group: int) -> int:
    """Of someone who is off their roster already. Returns the rise in prevalence."""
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
    people.counts[state] += change
    people.counts[unsigned(law.states[state, TOTAL])] += change
    return int(change * law.infectious[state])


@inline
def find(people: People, wanted: int, group: int, rng: np.random.Generator) -> Index:
    """A random person in a state that has no roster."""
    while True:
        person = member(people.grouping, group, int(rng.random() * people.seats[group]))
        if people.state[person] == wanted:
            return person

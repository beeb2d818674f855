"""Names and colours of health states and channels, from the reports' colour-blind-safe palette."""

from typing import NamedTuple

from experiments.reporting.style import colour


class Look(NamedTuple):
    label: str
    colour: str


HEALTH = {
    "S": Look("Susceptible", "#A9B1B8"),
    "I": Look("Infected", colour(0)),
    "R": Look("Recovered", colour(1)),
    "D": Look("Dead", "#111111"),
}
ECONOMY = {
    "consumption": Look("Consumption", colour(2)),
    "containment": Look("Containment", colour(3)),
}
CHANNELS = {
    "infections_consumption": Look("Shops", colour(4)),
    "infections_work": Look("Work", colour(5)),
    "infections_home": Look("Home", colour(2)),
    "infections_community": Look("Community", colour(3)),
}

"""The named scenarios, and the models that they are built on."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from meanfield.presets.hidden import hidden_infection
from meanfield.presets.icu import SeirIcu
from meanfield.presets.quadros import Sair, Sir, SirVital
from meanfield.presets.sir_macro import (
    as_published,
    roraima,
    united_states,
    united_states_basic,
    united_states_groups,
    united_states_places,
)
from meanfield.presets.solow import SeirsSolow
from meanfield.presets.spending import SairSpending
from meanfield.scenarios.base import Scenario
from meanfield.scenarios.macro import MacroScenario

EICHENBAUM = "Eichenbaum, Rebelo and Trabandt (2020)"
GOES = "Góes and Borelli (2021)"
COSTA = "Costa and Silva"
QUADROS = "Quadros (2023)"
SILVA = "Silva (2021)"
FREITAS = "Freitas"


class Preset(NamedTuple):
    build: Callable[[], Scenario]
    description: str
    source: str


def _state(code: str, description: str) -> Preset:
    return Preset(partial(as_published, code), description, GOES)


def _ode(model: type[Scenario], description: str, source: str) -> Preset:
    return Preset(partial(model, name=model.model), description, source)


PRESETS = {
    "us": Preset(united_states, "United States, the complete model", EICHENBAUM),
    "us-basic": Preset(
        united_states_basic,
        "United States, no hospital congestion, vaccine or treatment",
        EICHENBAUM,
    ),
    "us-groups": Preset(
        united_states_groups, "United States in three illustrative groups", EICHENBAUM
    ),
    "us-places": Preset(
        united_states_places, "United States in three illustrative places", EICHENBAUM
    ),
    "roraima": Preset(roraima, "Roraima", COSTA),
    "sp": _state("sp", "São Paulo"),
    "am": _state("am", "Amazonas"),
    "ce": _state("ce", "Ceará"),
    "rj": _state("rj", "Rio de Janeiro as published, with Ceará's shares"),
    "pe": _state("pe", "Pernambuco"),
    "br": _state("br", "Brazil as published, with a consumption share of 0.31"),
    "hidden-infection": Preset(
        hidden_infection, "Households who may be infectious and not know it", "Illustrative"
    ),
    "sir": _ode(Sir, "The plain SIR", QUADROS),
    "sir-vital": _ode(SirVital, "SIR with births and deaths", QUADROS),
    "sair": _ode(Sair, "The same with an asymptomatic stage", QUADROS),
    "sair-spending": _ode(SairSpending, "SAIR with health spending, capital and beds", QUADROS),
    "seir-icu": _ode(SeirIcu, "SEIR with São Paulo's intensive care", SILVA),
    "seirs-solow": _ode(SeirsSolow, "SEIRS with a Solow economy and a pulse of isolation", FREITAS),
}

MODELS: dict[str, type[Scenario]] = {
    model.model: model
    for model in (MacroScenario, Sir, SirVital, Sair, SairSpending, SeirIcu, SeirsSolow)
}

"""`list`: the presets, or the parameters and settings of one scenario."""

import pandas as pd

from experiments.reporting.parts import parameters_table
from meanfield.presets.catalogue import PRESETS
from meanfield.solving.loading import ScenarioLike, load_scenario


def list_scenarios(scenario: ScenarioLike | None = None) -> pd.DataFrame:
    """Return a row for each preset or, given a scenario, for each of its parameters and
    settings."""
    if scenario is not None:
        loaded = load_scenario(scenario)
        table = parameters_table(loaded)
        varying = [name for name, each in loaded.described().items() if each.may_vary]
        table.loc[varying, "meaning"] += "; may follow a schedule"
        return table
    rows = {}
    for name, preset in PRESETS.items():
        built = preset.build()
        rows[name] = built.model, built.population, preset.description, preset.source
    columns = ["model", "population", "description", "source"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("scenario")

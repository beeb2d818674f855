"""`list`: the presets, or the keys of one scenario."""

import pandas as pd

from experiments.reporting.parts import keys_table
from meanfield.presets.catalogue import PRESETS
from meanfield.solving.loading import ScenarioLike, load_scenario


def list_scenarios(scenario: ScenarioLike | None = None) -> pd.DataFrame:
    """A row for each preset; or, given a scenario, for each of its keys."""
    if scenario is not None:
        table = keys_table(loaded := load_scenario(scenario))
        varying = [name for name, each in loaded.described().items() if each.may_vary]
        table.loc[varying, "meaning"] += "; may follow a schedule"
        return table
    rows = {
        name: ((built := preset.build()).model, built.population, preset.description, preset.source)
        for name, preset in PRESETS.items()
    }
    columns = ["model", "population", "description", "source"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("scenario")

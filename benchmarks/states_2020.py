"""SIR-Macro beside the deaths of six Brazilian states in 2020, as in docs/states-2020.md.

    python -m benchmarks.states_2020 DATA_FOLDER

The fits are stored under --out, so the script can be stopped and run again.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import epiecon

STATES = {
    "sp": ("SP", "São Paulo"),
    "rj": ("RJ", "Rio de Janeiro"),
    "ce": ("CE", "Ceará"),
    "pe": ("PE", "Pernambuco"),
    "am": ("AM", "Amazonas"),
    "roraima": ("RR", "Roraima"),
}
ESTIMATED = ["transmission", "initial_share", "base_fatality", "policy.strength"]


def fit_state(preset: str, data: Path, out: Path) -> Any:
    code = STATES[preset][0]
    visits = {"file": data / "mobility.csv", "region": code, "scale": 0.01, "offset": 1}
    return epiecon.fit(
        preset,
        data / "cases-brazil-states.csv",
        {
            "newDeaths": "deaths:delay=2",
            "Retail and Recreation": {"series": "consumption", "fit": False, **visits},
        },
        ESTIMATED,
        where={"state": code},
        policy=f"{data / 'stringency.csv'}:RegionCode=BR_{code},scale=0.01",
        changing={"transmission": "every:6"},
        start_date="2020-03-01",
        until="2021-01-02",
        hold_out=8,
        weeks=70,
        steps=5000,
        out=out / preset,
    )


def scores(fit: Any) -> dict[str, Any]:
    later, shops = fit.held_out.loc["deaths"], fit.tables["not-fitted"].loc["consumption"]
    deaths, found = fit.predictions.loc["deaths"].query("fitted"), fit.to_json()
    return {
        "status": fit.status,
        "steps": found["steps"],
        "log-likelihood": fit.log_likelihood,
        "noise": fit.parameters.loc["deaths.dispersion", "median"] ** 0.5,
        "inside": deaths["observed"].between(deaths["low"], deaths["high"]).mean(),
        **{f"later {name}": later[name] for name in later.index[1:]},
        **{f"shops {name}": shops[name] for name in shops.index[1:]},
        **{
            name: "{median:.2g} ({low:.2g} to {high:.2g})".format(**fit.parameters.loc[name])
            for name in ESTIMATED
        },
        **{
            name: ", ".join(found[name])
            for name in ("not_identified", "at_bound", "far_from_prior")
        },
        "misfits": " ".join(fit.misfits),
    }


def draw(fits: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(11, 12.5), layout="constrained")
    panels = {
        "weekly deaths": "deaths",
        "transmission": "transmission",
        "consumption": "consumption",
    }
    legends = []
    for row, (preset, (_, name)) in zip(figure.subplots(6, 3), STATES.items(), strict=True):
        for axes, (title, panel) in zip(row, panels.items(), strict=True):
            fits[preset].figure(
                "changes" if panel == "transmission" else "fit", panel=panel, ax=axes
            )
            legends.append(axes.get_legend())
            legends[-1].remove()
            axes.set_title(f"{name}: {title}", size=10)
            axes.tick_params(labelsize=8)
        row[0].set_ylim(0, 1.6 * fits[preset].predictions.loc["deaths", "observed"].max())
    labels = [text.get_text() for text in legends[0].get_texts()]
    figure.legend(
        legends[0].legend_handles, labels, loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/states-2020"))
    given, fits = parser.parse_args(), {}
    warnings.simplefilter("ignore", epiecon.ResultWarning)  # they are in the table
    for preset in STATES:
        began = time.perf_counter()
        fits[preset] = fit_state(preset, given.data, given.out)
        print(f"{preset}: {time.perf_counter() - began:.0f} s", flush=True)
    table = pd.DataFrame.from_dict({key: scores(fit) for key, fit in fits.items()}, orient="index")
    table.to_csv(given.out / "scores.csv")
    print(table.drop(columns="misfits").to_string(float_format="{:.3g}".format))
    draw(fits, given.out / "states-2020.png")


if __name__ == "__main__":
    main()

"""How much luck paired runs share.

The ratio is the sd of a difference between two policies, over that between independent runs.

python -m benchmarks.pairing --cases us roraima
"""

import argparse
import warnings
from typing import Any

import pandas as pd

from experiments import compare
from meanfield import ResultWarning

MIXINGS = ("mixed", "households", "structured")
NEAR = {"policies": ["0.30", "0.31"], "runs": 200}
CASES: dict[str, dict[str, Any]] = {
    "us": NEAR | {"scenario": "us", "agents": 100_000},
    "roraima": NEAR | {"scenario": "roraima"},
    "roraima-small": NEAR | {"scenario": "roraima", "agents": 20_000},
    "us-mesa": NEAR | {"scenario": "us", "agents": 2000, "weeks": 80, "engine": "mesa", "runs": 60},
    "sir": NEAR | {"scenario": "sir", "agents": 100_000},
    "seir-icu": NEAR | {"scenario": "seir-icu", "agents": 100_000},
    "sir-mesa": NEAR | {"scenario": "sir", "agents": 2000, "engine": "mesa", "runs": 60},
    "main-job": {"scenario": "roraima", "policies": ["none", "optimal"], "runs": 200},
}


def ratios(**options: Any) -> pd.Series:
    first, second = (each.summaries for each in compare(**options).ensembles.values())
    keys = first.columns.intersection(["deaths", "ever_infected", "peak_infected", "welfare"])
    return (second[keys] - first[keys]).std() / (first[keys].var() + second[keys].var()) ** 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    warnings.simplefilter("ignore", ResultWarning)
    for case in parser.parse_args().cases:
        for mixing in MIXINGS:
            found = ratios(**CASES[case], mixing=mixing, progress=False)
            text = ", ".join(f"{key} {ratio:.2f}" for key, ratio in found.items())
            print(f"{case}, {mixing}: {text}", flush=True)


if __name__ == "__main__":
    main()

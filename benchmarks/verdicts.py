"""How often `converge` certifies right and wrong models, at its default sizes and runs.

python -m benchmarks.verdicts --seeds 20 --cases us us-triple-deaths
"""

import argparse
import warnings
from collections import Counter
from itertools import product
from typing import Any

from joblib import Parallel, delayed

from abm import CompartmentModel, MacroModel, Person
from experiments import converge
from experiments.commands.converge import Convergence
from meanfield import ResultWarning

DROPPED = 0.03


class FrailPerson(Person):
    def recover_or_die(self, recovery: float, death: float) -> None:
        # As many leave I as should, so that prevalence cannot give it away.
        super().recover_or_die(recovery - 2 * death, 3 * death)


class LuckyPerson(Person):
    def risk_infection(self) -> None:
        if self.random.random() >= DROPPED:
            super().risk_infection()


class LuckyCarrier(Person):
    def make_contact(self) -> tuple[Person | None, str]:
        other, channel = super().make_contact()
        return (other if self.random.random() >= DROPPED else None), channel


class TripleDeaths(MacroModel):
    person_class = FrailPerson


class FewerWeeklyInfections(MacroModel):
    person_class = LuckyPerson


class FewerInfections(CompartmentModel):
    person_class = LuckyCarrier


US = {"scenario": "us", "weeks": 60, "engine": "mesa"}
SIR = {"scenario": "sir", "engine": "mesa"}
STRUCTURED = {"mixing": "structured", "limit": "mixed"}
SMALL = {"engine": "fast", "sizes": [250, 1000, 4000], "runs": 20}
"""Mesa's law, sizes and runs, in a fraction of its time."""
RIGHT: dict[str, dict[str, Any]] = {
    "us": US,
    "sir": SIR,
    "us-fast": US | {"engine": "fast"},
    "sir-fast": SIR | {"engine": "fast"},
    "us-small": US | SMALL,
    "sir-small": SIR | SMALL,
}
WRONG: dict[str, dict[str, Any]] = {
    "us-triple-deaths": US | {"engine": TripleDeaths},
    "us-fewer-infections": US | {"engine": FewerWeeklyInfections},
    "us-structured": US | STRUCTURED,
    "sir-fewer-infections": SIR | {"engine": FewerInfections},
    "sir-structured": SIR | STRUCTURED,
    "us-structured-small": US | STRUCTURED | SMALL,
}
CASES = RIGHT | WRONG


def study(case: str, seed: int) -> Convergence:
    return converge(**CASES[case], seed=seed, jobs=1, progress=False)


def reasons_against(case: str, seed: int) -> tuple[str, int, list[str]]:
    warnings.simplefilter("ignore", ResultWarning)
    return case, seed, study(case, seed).verdict.reasons


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="how many, from 0")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    certified: Counter[str] = Counter()
    studies = product(range(arguments.seeds), arguments.cases)
    on_all_cores = Parallel(n_jobs=-1, return_as="generator_unordered")
    for case, seed, reasons in on_all_cores(delayed(reasons_against)(c, s) for s, c in studies):
        certified[case] += not reasons
        print(f"{case}, seed {seed}: {'; '.join(reasons) or 'converged'}", flush=True)
    for case in arguments.cases:
        kind = "right" if case in RIGHT else "wrong"
        print(f"{case} ({kind}): certified in {certified[case]} of {arguments.seeds} seeds")


if __name__ == "__main__":
    main()

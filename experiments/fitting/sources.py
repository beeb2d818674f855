"""A fit, or its folder, in the place of a scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from experiments.design import Posterior
from experiments.storage.folder import Folder
from experiments.storage.manifest import NAME
from meanfield.errors import InputError
from meanfield.fitting.draws import STRENGTH, steps_by_key
from meanfield.loading import load_scenario
from meanfield.policy_forms import PolicyLike
from meanfield.presets import PRESETS
from meanfield.scenario import Scenario

FITTED = "fitted"
"""The policy under which a fit was made, at its estimated strength."""
DRAWS = 1000


class Source(NamedTuple):
    """A command's scenario, and the fit that it is the best fit of, if any."""

    scenario: Scenario
    fit: Any = None
    overruled: tuple[str, ...] = ()

    @classmethod
    def open(cls, given: Any, keys: dict[str, Any]) -> Source:
        fit = given if hasattr(given, "draws") and hasattr(given, "design") else None
        is_preset = isinstance(given, str) and given.lower() in PRESETS
        if isinstance(given, str | Path) and not is_preset and Path(given, NAME).is_file():
            from experiments.fitting.result import Fit

            folder = Folder.open(Path(given))
            if folder.design.command != "fit" or not (fit := Fit.stored(folder)):
                raise InputError(
                    f"{given} holds no finished fit. Give a scenario, or a fit's folder."
                )
        if fit is None:
            return cls(load_scenario(given, **keys))
        return cls(load_scenario(fit.scenario, **keys), fit, tuple(keys))

    def known_policy(self, given: PolicyLike) -> PolicyLike:
        if not is_fitted(given):
            return given
        if self.fit is None:
            raise InputError(f"The policy `{FITTED}` is a fit's. Give its folder as the scenario.")
        return self.fit.solution.policy

    def posterior(self, scaled: tuple[str, ...]) -> Posterior | None:
        """`scaled` are the labels of the arms under the fitted policy."""
        if self.fit is None:
            return None
        steps = steps_by_key(self.fit.process_names)
        held = (*self.overruled, "population")  # agents are as many in every run
        names = [name for key, each in steps.items() if key not in held for name in each.values()]
        draws = self.fit.draws[names].iloc[:DRAWS]
        if scaled and STRENGTH in self.fit.draws:  # relative to the best fit's, which the arms have
            best = self.fit.parameters.loc[STRENGTH, "best"]
            draws = draws.assign(**{STRENGTH: self.fit.draws[STRENGTH] / best})
        rows = tuple(map(tuple, draws.to_numpy().tolist()))
        return Posterior(tuple(draws.columns), rows, scaled) if draws.size else None

    def notes(self, policies: list[Any], draws: bool = False) -> tuple[str, ...]:
        if self.fit is None:
            return ()
        notes = [f"Of the fit: {warning}" for warning in self.fit.warnings]
        estimated = steps_by_key(self.fit.process_names)
        if not draws:
            notes.append("This is the best fit alone. `run` and `compare` draw from the posterior.")
        elif held := [key for key in (*self.overruled, "population") if key in estimated]:
            notes.append(f"All runs have the same {', '.join(held)}, and not the posterior's.")
        return *notes, *self.policy_notes(policies)

    def policy_notes(self, policies: list[Any]) -> list[str]:
        if self.fit and self.fit.solution.policy.highest and not any(map(is_fitted, policies)):
            return [f"The fit was made under a policy. To apply it here, give `{FITTED}`."]
        return []


def is_fitted(policy: Any) -> bool:
    return isinstance(policy, str) and policy.strip().lower() == FITTED

"""What the `counts` engine cannot run, because it has totals and no individuals."""

from meanfield.core.errors import InputError
from meanfield.policy.names import ISOLATE
from meanfield.policy.policies import Policy, acting
from meanfield.scenarios.base import Scenario

MAX_STEPS = 10**7


def check_counted(scenario: Scenario, policy: Policy, step: float = 0) -> None:
    if ISOLATE in acting(policy):
        raise InputError("`counts` has no people to isolate. Use the fast engine.")
    if scenario.mixing != "mixed":
        raise InputError("`counts` has no people to keep in venues. Use mixed, or the fast engine.")
    if step and scenario.model_family == "macro":
        raise InputError("SIR-Macro's step is the week. Use plain `counts`.")
    if step and scenario.horizon / step > MAX_STEPS:
        raise InputError(f"A step of {step:g} needs over {MAX_STEPS:,} steps. Raise it.")

"""Warnings about what a policy's levers are assumed to do, and to cost."""

from collections.abc import Iterator

from meanfield.model.strata import strata_of
from meanfield.policy.names import CLOSURES, CONTAINMENT, ISOLATE, QUARANTINE, TRANSFER
from meanfield.policy.policies import acting, as_levers, highest_containment
from meanfield.scenarios.base import Solution


def lever_warnings(solution: Solution) -> Iterator[str]:
    scenario, levers = solution.scenario, acting(solution.policy).keys()
    strata, is_macro = strata_of(scenario), scenario.model_family == "macro"
    has_economy = is_macro or "output" in scenario.path_quantities().keys() - {
        *scenario.all_compartments
    }
    if (
        has_economy
        and levers & {*CLOSURES}
        and not (is_macro and strata.each("closure_cost").any())
    ):
        yield (
            "Closing a channel is assumed to cost nothing: people earn and consume as before, as "
            "if from home. So its gain is an upper bound."
            + (" `closure_cost` sets a cost." if is_macro else "")
        )
    if has_economy and ISOLATE in levers:
        yield (
            "Isolation is assumed to cost nothing: those who stay home earn and consume as if they "
            "did not. So its gain is an upper bound."
        )
    for lever, share in zip(CLOSURES, scenario.channel_shares, strict=True):
        if lever in levers and share < 1e-12:
            yield f"{lever} prevents nothing: that channel has no share of transmission."
    aimed = {f"{CONTAINMENT}.{name}" for name in strata.names}
    if aimed and CONTAINMENT in levers and aimed <= dict(as_levers(solution.policy).rules).keys():
        yield "The containment for all changes nothing, since every group has its own."
    if QUARANTINE in levers:
        yield "Only agents have households to quarantine. The curves have isolation alone."
    named = TRANSFER in dict(as_levers(solution.policy).rules)
    if (
        is_macro
        and len(strata) == 1
        and (named or scenario.parameter_values()["transfer"] == "equal")
    ):
        yield "`transfer` changes nothing without groups, since everyone gets the same."
    elif named and not highest_containment(solution.policy):
        yield "`transfer` changes nothing without containment, whose tax it hands back."

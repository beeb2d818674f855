"""What to run, before any of it is solved or simulated."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from abm.engines import Engine
from abm.population import fit_to_agents
from meanfield.loading import scenario_from_keys
from meanfield.policies import Policy, Schedule, Trigger
from meanfield.scenario import Scenario
from meanfield.solving import Optimal


@dataclass(frozen=True)
class Arm:
    """One scenario under one policy. With no agents, it is only solved."""

    label: str
    scenario: Scenario
    policy: Policy | Optimal
    agents: int = 0
    notes: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def with_agents(
        cls, label: str, scenario: Scenario, policy: Policy | Optimal, agents: int
    ) -> Arm:
        fitted, notes = fit_to_agents(scenario, agents)
        if isinstance(policy, Trigger) and getattr(scenario, "behaviour", "") == "planned":
            notes.append("Planned agents keep their hours whatever the trigger does in their run.")
        return cls(label, fitted, policy, agents, tuple(notes))

    def to_keys(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "scenario": self.scenario.to_keys(),
            "policy": policy_to_keys(self.policy),
            "agents": self.agents,
            "notes": list(self.notes),
        }

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Arm:
        scenario, policy = scenario_from_keys(keys["scenario"]), policy_from_keys(keys["policy"])
        return cls(keys["label"], scenario, policy, keys["agents"], tuple(keys["notes"]))


@dataclass(frozen=True)
class Design:
    """Run k of every arm has the same streams, which pairs the arms. Equal designs differ at most
    in how many runs they ask for and in `settings`, which only shape the report."""

    command: str
    arms: tuple[Arm, ...]
    seed: int = 0
    engine: str = "fast"
    runs: int = field(default=0, compare=False)
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def runs_of(self, arm: Arm) -> int:
        return self.runs if arm.agents else 0

    def to_keys(self) -> dict[str, Any]:
        return {
            "command": self.command,
            "runs": self.runs,
            "seed": self.seed,
            "engine": self.engine,
            "settings": dict(self.settings),
            "ensembles": [arm.to_keys() for arm in self.arms],
        }

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Design:
        arms = tuple(map(Arm.from_keys, keys["ensembles"]))
        return cls(
            keys["command"], arms, keys["seed"], keys["engine"], int(keys["runs"]), keys["settings"]
        )


def engine_name(engine: Engine) -> str:
    """A Mesa subclass is named with a digest of its code, so that edits are never mixed in."""
    if isinstance(engine, str):
        return engine
    digest = hashlib.sha256()
    for kind in (*engine.__mro__, *engine.person_class.__mro__):  # type: ignore[attr-defined]
        if kind.__module__.partition(".")[0] in ("abm", "mesa", "builtins", "typing"):
            continue
        for name, member in sorted(vars(kind).items()):
            if inspect.isfunction(member) and name != "__annotate_func__":
                try:
                    digest.update(inspect.getsource(member).encode())
                except OSError:  # typed at a prompt
                    digest.update(member.__code__.co_code)
            elif isinstance(member, int | float | str | tuple) and not name.startswith("__"):
                digest.update(repr((name, member)).encode())
    return f"mesa:{engine.__name__}@{digest.hexdigest()[:8]}"


def policy_to_keys(policy: Policy | Optimal) -> dict[str, Any]:
    if isinstance(policy, Optimal):
        return {"kind": "optimal", "other": policy.other and policy.other.to_keys()}
    return {"kind": "trigger" if isinstance(policy, Trigger) else "schedule", **asdict(policy)}


def policy_from_keys(keys: Mapping[str, Any]) -> Any:
    if keys["kind"] == "optimal":
        return Optimal(keys["other"] and scenario_from_keys(keys["other"]))
    kind = {"trigger": Trigger, "schedule": Schedule}[keys["kind"]]
    return kind(**{name: value for name, value in keys.items() if name != "kind"})

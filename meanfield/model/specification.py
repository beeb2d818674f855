"""What every scenario holds, and what every model must be able to do with one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args
from unicodedata import normalize

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from meanfield.core.dates import DAYS_IN, parse_day
from meanfield.core.errors import InputError, naming, unknown
from meanfield.core.timetables import Timetable
from meanfield.io.numbers import check_thousands
from meanfield.io.schedules import is_schedule, parse_timetable
from meanfield.model.contacts import Matrix, contacts_by_channel, parse_contacts
from meanfield.model.groups import Group, dotted, parse_groups, with_value
from meanfield.model.shares import Shares
from meanfield.model.strata import given_groups, strata_of

if TYPE_CHECKING:
    import pandas as pd

    from meanfield.core.quantities import Columns, Floats, Quantity
    from meanfield.policy.policies import Levers, Policy
    from meanfield.scenarios.solution import Solution

Probability = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Mixing = Literal["mixed", "households", "structured"]

# Góes and Borelli (2021), Table 1, and their formula for the share of infections at home.
BRAZIL_HOUSEHOLD_SIZE = 2.9
BRAZIL_HOME_FRACTION = 0.1813

LATER_KEYS = (
    "initial",
    "start_date",
    "match",
    "risk_price",
    "lift",
    "health_weight",
    "groups",
    "contacts",
    "transfer",
    "closure_cost",
)
"""Keys that the first stored format lacks. They are stored only when set, and a declared model may
have a parameter of the same name."""
AGENT_KEYS = (
    "min_initial_cases",
    "mixing",
    "match",
    "risk_price",
    "household_size",
    "workplace_size",
    "shop_size",
    "venue_sizes",
    "on_site_share",
    "shopper_share",
    "lift",
)


def key(default: Any, description: str, *, varies: bool = False, **bounds: Any) -> Any:
    """A scenario key, with the text that `epiecon list` shows for it. `...` makes it required.

    One that `varies` may hold a `Timetable` in place of a number.
    """
    extra: Any = {"varies": True} if varies else None
    return Field(default, description=description, json_schema_extra=extra, **bounds)


@lru_cache(maxsize=256)
def varying_keys(kind: type[Scenario]) -> tuple[str, ...]:
    return tuple(name for name, field in kind.model_fields.items() if field.json_schema_extra)


def population_key(default: Any) -> Any:
    """Models differ only in its default."""
    return key(default, "people in the region", ge=2, le=10**10)


class Scenario(BaseModel):
    """A model's parameters, and how its people meet. Immutable: change it with `replace`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        protected_namespaces=("model_validate", "model_dump"),  # before 2.10, all of "model_"
    )

    model: ClassVar[str]
    """The model's name, as a scenario file gives it."""
    model_family: ClassVar[Literal["macro", "ode"]]
    time_unit: ClassVar[str]
    """Singular: week, day or year."""

    name: str = key("custom", "title in reports", min_length=1, max_length=200)
    population: int = population_key(...)
    initial_share: float = key(..., "share infected at the start", gt=0, lt=1)
    initial: Annotated[Mapping[str, float], PlainValidator(lambda given: Shares(given))] = key(
        Shares(), "shares that start in other compartments, besides the first cases"
    )
    start_date: date | None = key(None, "the date of time 0")
    groups: Annotated[tuple[Group, ...], PlainValidator(lambda parsed: parsed)] = key(
        (), "people who differ: a list of tables, or a file"
    )
    contacts: Annotated[tuple[Matrix, ...], PlainValidator(parse_contacts)] = key(
        (), "a matrix of contacts between groups, for each channel or for all"
    )
    min_initial_cases: int = key(
        20, "with fewer first cases, agents take over once the curve has this many", ge=0
    )
    share_consumption: Probability = key(1 / 6, "share of transmission while shopping")
    share_work: Probability = key(1 / 6, "share of transmission at work")
    home_fraction: Probability | None = key(
        None, "share at home of the transmission outside shops and work; Brazil's if unset"
    )
    mixing: Mixing = key(
        "mixed",
        "who meets whom: mixed (at random), households (lasting homes) or structured (also "
        "workplaces and shops)",
    )
    match: Literal["none", "growth", "attack"] = key(
        "none",
        "scales transmission in lasting venues to match the well-mixed curve: none, growth (its "
        "early growth) or attack (its total infected)",
    )
    household_size: float | None = key(
        None, "average number of people in a home; Brazil's if unset", ge=1, le=1e5
    )
    workplace_size: float = key(12.0, "average number of people in a workplace", ge=1, le=1e5)
    shop_size: float = key(100.0, "average number of regular customers of a shop", ge=1, le=1e5)
    venue_sizes: Literal["poisson", "even"] = key(
        "poisson", "poisson: 1 + Poisson(mean - 1); even: the whole numbers nearest the mean"
    )
    on_site_share: float = key(1.0, "share who go to a workplace (structured)", gt=0, le=1)
    shopper_share: float = key(1.0, "share who do the shopping (structured)", gt=0, le=1)
    lift: Literal["never", "when_clear"] = key(
        "never", "never: runs keep to the policy; when_clear: not while nobody is infected"
    )

    def __init__(self, /, **keys: Any) -> None:
        if dotted := [name for name in keys if name.startswith("initial.")]:
            added = {name.removeprefix("initial."): keys.pop(name) for name in dotted}
            keys["initial"] = {**Shares(keys.get("initial")), **added}
        for name in [name for name in keys if name.startswith("contacts.")]:
            matrix = {name.removeprefix("contacts."): keys.pop(name)}
            keys["contacts"] = contacts_by_channel(keys.get("contacts")) | matrix
        for name in [name for name in keys if name.startswith("groups.")]:
            groups, place = parse_groups(keys.get("groups"), self.time_unit), name.partition(".")[2]
            keys["groups"] = with_value(groups, place, keys.pop(name), self.time_unit)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _explained(error, type(self)) from None

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name].annotation is not bool:
            raise ValueError(f"{info.field_name} cannot be true or false. Give it a value.")
        return value

    @field_validator("population", "min_initial_cases", mode="before")
    @classmethod
    def _refuse_ambiguous_counts(cls, value: Any, info: Any) -> Any:
        with naming(info.field_name):
            check_thousands(info.field_name, value)
        return value

    @field_validator("start_date", mode="before")
    @classmethod
    def _read_date(cls, value: Any) -> date | None:
        with naming("start_date"):
            return None if value is None else parse_day(value)

    @field_validator("groups", mode="before")
    @classmethod
    def _read_groups(cls, value: Any) -> tuple[Group, ...]:
        return parse_groups(value, cls.time_unit)

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_schedule(cls, value: Any, check: Any, info: Any) -> Any:
        name = info.field_name
        if not (name in varying_keys(cls) and is_schedule(value)):
            return check(value)
        default = cls.model_fields[name].default
        with naming(name):
            table = parse_timetable(value, name, cls.time_unit)
        table = table.starting_from(default if isinstance(default, int | float) else None)
        for number in sorted({*table.values, table.before} - {None}):  # type: ignore[type-var]
            check(number)
        return table

    @field_serializer("*", mode="wrap")
    def _as_data(self, value: Any, dump: Any, info: Any) -> Any:
        if info.field_name == "groups":
            return [group.to_keys() for group in value]
        if info.field_name == "contacts":
            return {matrix.channel: [*map(list, matrix.rows)] for matrix in value}
        if isinstance(value, Timetable):
            return value.to_keys()
        return dict(value) if isinstance(value, Shares) else dump(value)

    @model_validator(mode="after")
    def _check_calendar(self) -> Self:
        days = self.horizon * DAYS_IN[self.time_unit] if self.start_date else 0
        if self.start_date and not 1000 < self.start_date.year < 9000 - days / 365:
            raise ValueError("start_date and the horizon must lie between the years 1000 and 9000.")
        for name, table in self.timetables().items():
            optional = NoneType in get_args(type(self).model_fields[name].annotation)
            if table.before is None and table.times[0] > 0 and not optional:
                raise ValueError(
                    f"{name} has no value before {self.time_unit} {table.times[0]:g}, where its "
                    "schedule starts. Start the schedule at time 0."
                )
        return self

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        total = self.share_consumption + self.share_work
        if total > 1 + 1e-12:
            raise ValueError(
                f"share_consumption + share_work is {total:g}, above 1. Lower one of them."
            )
        return self

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        for matrix in self.__dict__["contacts"]:
            matrix.check([group.name for group in given_groups(self)])
        if given_groups(self):
            strata_of(self)  # which builds each group's scenario
        return self

    def replace(self, /, **keys: Any) -> Self:
        """A checked copy with these keys changed. Agents start from a chosen `initial_share`."""
        if "initial_share" in keys:
            keys = {"min_initial_cases": 0, **keys}
        for name in varying_keys(type(self)):
            if is_schedule(keys.get(name)):
                with naming(name):
                    table = parse_timetable(keys[name], name, self.time_unit)
                had = getattr(self, name)
                keys[name] = table.starting_from(had.before if isinstance(had, Timetable) else had)
        changed = type(self)(**{**dict(self), **keys})
        for name in _changed_keys(self, changed) if given_groups(changed) else ():
            changed.refuse_overruled(name)
        return changed

    def refuse_overruled(self, key: str) -> None:
        """Raise an error if a new value of this key would change nothing."""
        if self.is_overruled(key):
            raise InputError(
                f"Every group has its own {key}, so the scenario's would change nothing. Give "
                f"groups.NAME.{key} in its place."
            )

    def is_decided_by(self, key: str, setting: str) -> bool:
        """Whether a value for `setting` replaces that of `key`, as `initial` does initial.R."""
        key, setting = normalize("NFKC", key), normalize("NFKC", setting)  # µ and μ are one name
        return key == setting or key.startswith(f"{setting}.")

    def is_overruled(self, key: str) -> bool:
        """Whether every group has its own value of this key."""
        groups = given_groups(self)
        return bool(groups) and all(key in dotted(group.values) for group in groups)

    def without_groups(self, **keys: Any) -> Self:
        """What each group's own scenario starts from."""
        return type(self)(**dict(self) | {"groups": (), "contacts": (), **keys})

    def for_group(self, values: Mapping[str, Any]) -> Self:
        """With a group's own values. Its `initial` shares are added to the scenario's."""
        return self.replace(**dotted(values)) if values else self

    def value_for_group(self, key: str) -> Any:
        """That of a group without its own."""
        return getattr(self, key)

    def well_mixed(self) -> Self:
        """A copy with the keys that only agents use at their defaults. It has the same solution."""
        changed = {name for name in AGENT_KEYS if not self._has_default(name)}
        return self.replace(**{name: type(self).model_fields[name].default for name in changed})

    def _has_default(self, name: str) -> bool:
        field = type(self).model_fields.get(name)
        return field is None or field.is_required() or self.__dict__[name] == field.default

    def to_keys(self) -> dict[str, Any]:
        """Plain data from which `scenario_from_keys` builds this scenario again."""
        unset = set(filter(self._has_default, LATER_KEYS))
        keys = self.model_dump(mode="json", exclude=unset, exclude_none=True)
        return {"model": self.model, **keys}

    def timetables(self) -> dict[str, Timetable]:
        """The keys that follow a schedule, with times in the scenario's unit."""
        tables = {}
        for name, value in self.__dict__.items():
            if isinstance(value, Timetable):
                with naming(name):
                    tables[name] = value.resolved(self.start_date, self.time_unit)
        return tables

    @property
    def horizon(self) -> float:
        return getattr(self, f"{self.time_unit}s")

    @property
    def channel_shares(self) -> tuple[float, float, float, float]:
        """How transmission splits before the epidemic, in the order of `CHANNELS`."""
        other = max(0.0, 1 - self.share_consumption - self.share_work)
        home = BRAZIL_HOME_FRACTION if self.home_fraction is None else self.home_fraction
        return self.share_consumption, self.share_work, other * home, other * (1 - home)

    @property
    def not_people(self) -> tuple[str, ...]:
        """The compartments that hold vectors or a reservoir, and so no agents."""
        return ()

    @property
    def mean_household_size(self) -> float:
        return self.household_size or BRAZIL_HOUSEHOLD_SIZE

    @abstractmethod
    def solve(self, policy: Policy) -> Solution:
        """The well-mixed deterministic model under a schedule or a trigger."""

    @abstractmethod
    def solve_optimal(self) -> Solution:
        """The same under the best policy, which the solution carries as a schedule."""

    @abstractmethod
    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        """The summary of a deterministic path or of one agent run."""

    @abstractmethod
    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        """The summaries of several paths, by path and group, in shares of each group."""

    @abstractmethod
    def keys_by_group(self) -> tuple[str, ...]:
        """Those of which a group may have its own value."""

    @abstractmethod
    def check_own_levers(self, levers: Levers) -> None:
        """Refuse the levers that this model does not have."""

    @abstractmethod
    def summary_quantities(self) -> dict[str, Quantity]:
        """The keys of a summary, in the order of a table."""

    @abstractmethod
    def path_quantities(self) -> dict[str, Quantity]:
        """The columns of a path that a report draws, in order."""

    def consumption_lost(self, path: pd.DataFrame) -> float | None:
        """Up to the horizon, in normal years. None if the model has no economy."""
        return None

    @property
    def containment_cap(self) -> float:
        return 1.0

    def group_quantities(self) -> dict[str, Quantity]:
        """The keys of a group's summary."""
        return self.summary_quantities()

    def agents_reference(self) -> Self:
        """The scenario whose solution agents are compared with."""
        return self

    @property
    @abstractmethod
    def all_compartments(self) -> tuple[str, ...]:
        """The first takes whoever starts nowhere else."""

    @property
    def dead_compartments(self) -> tuple[str, ...]:
        return ("D",)

    @property
    def final_compartments(self) -> tuple[str, ...]:
        """Those that nobody leaves."""
        return ("R", "D")

    @property
    def seeded_compartments(self) -> tuple[str, ...]:
        """Those that share the first cases."""
        return ("I",)

    @property
    def infectious_compartments(self) -> tuple[str, ...]:
        return ("I",)

    @property
    def has_random_discoveries(self) -> bool:
        return False

    @property
    def agent_behaviour(self) -> str | None:
        """How people choose their hours, in a model in which they do."""
        return None

    @property
    def takes_own_price(self) -> bool:
        """Whether agents price risk by the limit of their own venues."""
        return False

    @property
    def infected_compartments(self) -> tuple[str, ...]:
        """All that carry the infection, infectious yet or not."""
        return ("I",)

    def still_infected(self, path: pd.DataFrame) -> float:
        """The share who carry the infection at the horizon."""
        ill = set(self.infected_compartments) - set(self.not_people)
        return float(sum(path[name].iloc[-1] for name in ill))

    def analyses(self, solution: Solution) -> dict[str, pd.DataFrame]:
        """Further tables for a report of the deterministic model, by title."""
        return {}

    def group_equivalents(self, welfare_gains: Floats, baseline: Solution) -> Floats:
        """`consumption_equivalent` for each group, from gains whose last axis is the group."""
        raise NotImplementedError(f"{self.model} has no measure of a group's welfare")

    def consumption_equivalent(self, welfare_gain: Any, baseline: Solution) -> Any:
        """The lasting rise in the baseline's consumption that is worth `welfare_gain`."""
        raise NotImplementedError(f"{self.model} has no measure of welfare")


def _explained(error: ValidationError, kind: type[Scenario]) -> InputError:
    """Pydantic's report as one short sentence a problem."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    missing = [str(problem["loc"][0]) for problem in problems if problem["type"] == "missing"]
    if missing and problems[0]["type"] != "extra_forbidden":
        return InputError(f"The scenario lacks {', '.join(missing)}. Add each, or name a `preset`.")
    return InputError(_sentence(problems[0], kind))


def _sentence(problem: Mapping[str, Any], kind: type[Scenario]) -> str:
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    name = problem["loc"][0]
    if problem["type"] == "extra_forbidden":
        return str(
            unknown("key", name, kind.model_fields, "`epiecon list SCENARIO` shows its keys.")
        )
    if problem["type"].startswith(("float", "int")) and is_schedule(problem["input"]):
        others = ", ".join(varying_keys(kind)) or "none"
        return f"{name} cannot follow a schedule. Give one number. Keys that can: {others}."
    rule = problem["msg"].replace("Input should", "it should")
    if problem["type"] in ("int_parsing", "float_parsing"):
        rule = "it should be a number without words or units, such as 2000000 or 2e6"
    return f"{name} = {problem['input']!r:.60} is not valid: {rule}."


def _changed_keys(before: Scenario, after: Scenario) -> list[str]:
    had = dotted(dict(before))
    return [name for name, x in dotted(dict(after)).items() if x is not None and x != had.get(name)]

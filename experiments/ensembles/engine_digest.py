"""Name a Mesa subclass in a manifest by a digest of all that its code can reach.

Users' functions, classes and modules are followed to every value that they name. Anything that a
library defines is represented by its name and the library's version.
"""

from __future__ import annotations

import copyreg
import dis
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache, cached_property, reduce
from importlib import import_module, metadata, util
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from abm.engines import Engine

UNKNOWN = "@unknown: "
"""Replaces the digest, followed by what could not be read. Such a folder is never resumed."""
OWN_PACKAGES = ("abm", "epiecon", "experiments", "meanfield")
DYNAMIC_LOOKUPS = {"eval", "exec", "globals", "__import__", "import_module"}
IGNORED_MEMBERS = re.compile(
    r"_abc_impl|__(module|doc|dict|weakref|slotnames|firstlineno|static_attributes|signature|"
    r"annotat\w+|dataclass_\w+|pydantic_\w+|name|package|loader|spec|path|file|cached|builtins|"
    r"warningregistry)__"
)
FILE_NAME = re.compile(r"[^\n\0]{1,250}\.[A-Za-z]\w{0,8}")
HEAP_TYPE = 1 << 9  # CPython's flag for a class that is created at run time

# For each class: its name as computed after its runs, and the name that it had before them.
_after_runs: WeakKeyDictionary[type, tuple[str, str]] = WeakKeyDictionary()


class Unreadable(Exception):
    pass


def engine_name(engine: Engine) -> str:
    if isinstance(engine, str):
        return engine
    name = _name(engine)
    after, before = _after_runs.get(engine, ("", ""))
    return before if name == after else name


def note_runs(engine: Engine, name: str) -> None:
    """Let the class keep its `name`, even though runs have changed its counters and caches."""
    if isinstance(engine, type) and "@" in name and UNKNOWN not in (after := _name(engine)):
        _after_runs[engine] = after, name


def _name(engine: type) -> str:
    try:
        return f"mesa:{engine.__name__}@{Digester(engine).digest(engine).hex()[:16]}"
    except Unreadable as what:
        return f"mesa:{engine.__name__}{UNKNOWN}{what}"
    except Exception as error:  # nested too deeply, or users' code failed while it was read
        return f"mesa:{engine.__name__}{UNKNOWN}a value that cannot be read ({error!r:.60})"


class Digester:
    def __init__(self, engine: type) -> None:
        self.engine_package = engine.__module__.partition(".")[0]
        self.seen: dict[int, tuple[object, bytes]] = {}  # holding each value keeps its id unique
        self.shared: dict[str, dict[int, str]] = {}
        self.depth = 0

    def digest(self, value: Any) -> bytes:
        if value is None or value is ... or type(value) in (bool, float, complex):
            return _hash(repr(value).encode())
        if type(value) is int:
            return _hash(hex(value).encode())
        if type(value) is str:
            return _hash(ascii(value).encode(), _file_digest(value))
        if type(value) in (bytes, bytearray):
            return _hash(b"bytes", value)
        if id(value) not in self.seen:
            self.depth += 1
            self.seen[id(value)] = value, _hash(b"cycle %d" % self.depth)
            digests = [self.digest(part) for part in self._parts(value)]
            if type(value) in (set, frozenset):
                digests.sort()
            self.seen[id(value)] = value, _hash(type(value).__name__.encode(), *digests)
            self.depth -= 1
        return self.seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[object]:
        if type(value) in (list, tuple, set, frozenset):
            return value
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, Path):
            return [value.name, _file_digest(str(value))]
        if isinstance(value, ModuleType):
            return self._library(value.__name__) or [_members(value)]
        if name := self._library_name(value):
            return name
        if isinstance(value, type):
            return [value.__name__, type(value), value.__bases__, _members(value)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, value.co_consts, counts, names]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [type(value), value.fget, value.fset, value.fdel]
        if isinstance(value, cached_property):
            return [value.func]
        return self._instance(value)

    def _instance(self, value: object) -> list[object]:
        """Return the parts of an object that pickle would keep."""
        kind = type(value)
        from_library = self._library(kind.__module__)
        if from_library and hasattr(kind, "__get__") and hasattr(value, "__wrapped__"):
            return [kind, value.__wrapped__]  # static and class methods, caches, numba
        try:
            reducer = copyreg.dispatch_table.get(kind)
            kept = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            raise Unreadable(f"a {kind.__name__} object") from None
        if isinstance(kept, str):
            return [kind, kept]
        parts = [list(part) if isinstance(part, Iterator) else part for part in kept]
        return parts if from_library else [*parts, kind, getattr(value, "__dict__", None)]

    def _function(self, function: FunctionType) -> list[object]:
        code, cells = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                cells[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        reached = list(self._reached(code, function.__globals__, cells))
        return [code, function.__defaults__, function.__kwdefaults__, vars(function), reached]

    def _reached(
        self, code: CodeType, names: dict[str, Any], cells: dict[str, object]
    ) -> Iterator[object]:
        """Yield each outside value that the code loads. Of a module, yield the attribute used."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            is_global = step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            closure = cells if step.opname.endswith("DEREF") else {}
            scope = names if is_global else closure
            if is_global and step.argval in DYNAMIC_LOOKUPS:
                raise Unreadable(f"{step.argval}()")
            if step.opname == "IMPORT_NAME":
                level, members = steps[place - 2].argval, steps[place - 1].argval
                yield self._imported("." * level + step.argval, members, names.get("__package__"))
            elif scope and step.argval in scope:
                value = scope[step.argval]
                for after in steps[place + 1 :]:
                    is_attribute = after.opname in ("LOAD_ATTR", "LOAD_METHOD")
                    if not (is_attribute and isinstance(value, ModuleType)):
                        break
                    full_name = f"{value.__name__}.{after.argval}"
                    if after.argval in DYNAMIC_LOOKUPS or full_name == "sys.modules":
                        raise Unreadable(full_name)
                    if self._library(value.__name__):
                        break
                    value = getattr(value, after.argval, None)
                yield step.argval, value
        source_folder = os.path.dirname(code.co_filename)
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from self._reached(constant, names, cells)
            elif isinstance(constant, str) and "\0" not in constant:
                yield _file_digest(os.path.join(source_folder, constant))
                if {"environ", "getenv"} & {*code.co_names} and constant.isidentifier():
                    yield os.environ.get(constant)

    def _imported(self, name: str, members: tuple[str, ...] | None, package: str | None) -> object:
        """Return what an import inside a function will find."""
        try:
            name = util.resolve_name(name, package)
            if library := self._library(name):
                return library
            module = __import__(name, fromlist=members or ())
            return [getattr(module, member, None) for member in members] if members else module
        except ImportError:
            return None

    def _library_name(self, value: object) -> list[str] | None:
        """Identify a function, class or shared instance of a library. Return None for others."""
        name = getattr(value, "__qualname__", None) if callable(value) else None
        module = getattr(value, "__module__", None) or type(value).__module__
        if not isinstance(module, str) or not (library := self._library(module)):
            return None
        namespace = sys.modules.get(module)
        if isinstance(name, str):
            built_in = isinstance(value, type) and not value.__flags__ & HEAP_TYPE
            found = reduce(
                lambda owner, part: getattr(owner, part, None), name.split("."), namespace
            )
            return [*library, name] if built_in or found is value else None
        if module not in self.shared:
            members = getattr(namespace, "__dict__", {}).items()
            self.shared[module] = {id(each): name for name, each in members if name != "_"}
        return [*library, name] if (name := self.shared[module].get(id(value))) else None

    def _library(self, module: str) -> list[str] | None:
        package = module.partition(".")[0]
        if package in OWN_PACKAGES:
            return [package]
        version = None if package == self.engine_package else _library_version(package)
        return None if version is None else [module, version]


@cache
def _library_version(package: str) -> str | None:
    """Return the version, or None for users' code, even if installed from a folder or git."""
    if package == "__main__":
        return None
    try:
        spec = util.find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    if spec.origin in ("built-in", "frozen"):
        return ""
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    if {"site-packages", "dist-packages"} & {*place.parts}:
        own = package in _installed_directly()
        return None if own else str(getattr(import_module(package), "__version__", ""))
    standard = package in sys.stdlib_module_names
    homes = sysconfig.get_path("stdlib"), sys.base_prefix
    return "" if standard and any(map(place.is_relative_to, homes)) else None


@cache
def _installed_directly() -> set[str]:
    return {
        file.parts[0].removesuffix(".py")
        for each in metadata.distributions()
        if each.read_text("direct_url.json") and (each.read_text("INSTALLER") or "")[:5] != "conda"
        for file in each.files or ()
    }


def _members(owner: type | ModuleType) -> dict[str, object]:
    members = sorted(vars(owner).items())
    return {name: each for name, each in members if not IGNORED_MEMBERS.fullmatch(name)}


def _file_digest(text: str) -> bytes:
    """Return the digest of the file that `text` names, or no bytes if it names none."""
    if not (FILE_NAME.fullmatch(text) and os.path.isfile(text)):
        return b""
    try:
        with open(text, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError:
        raise Unreadable(f"the file {text}") from None


def _hash(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()

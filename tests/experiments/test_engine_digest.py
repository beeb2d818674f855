"""A Mesa subclass resumes its folder only if nothing that its code can reach has changed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from experiments import run
from experiments.ensembles.engine_digest import UNKNOWN, engine_name
from meanfield import InputError
from tests.support import contents

HEAD = """
import collections, dataclasses, enum, functools, logging, os, pathlib, re, threading
import numpy as np, pandas as pd
from scipy.stats import norm
from abm import CompartmentModel, Resident
"""
TOWN = """
class Mine(Resident):
    def make_contact(self):
        {use}
        return super().make_contact()

class Town(CompartmentModel):
    person_class = Mine
"""
# What is defined, how the agent uses it, and the files beside it. The edit turns 111 into 222.
CASES = {
    "number": ("X = 111", "X"),
    "nested containers": ("X = {'a': [({'b', 'c', 111},)]}", "X"),
    "middle of an array": ("X = np.zeros(5000); X[2500] = 111", "X"),
    "table": ("X = pd.DataFrame({'a': [111.0], 'b': ['x']})", "X"),
    "dataclass": ("@dataclasses.dataclass\nclass C:\n a: int\nX = C(111)", "X.a"),
    "factory": (
        "@dataclasses.dataclass\nclass C:\n"
        " a: int = dataclasses.field(default_factory=lambda: 111)",
        "C()",
    ),
    "slots": ("class C:\n __slots__ = ['a']\nX = C(); X.a = 111", "X"),
    "named tuple": ("X = collections.namedtuple('C', 'a')(111)", "X"),
    "enum": ("class C(enum.Enum):\n A = 111", "C.A"),
    "default dict": ("X = collections.defaultdict(lambda: 111)", "X"),
    "helpers in a cycle": ("X = 111\ndef f(): return g()\ndef g(): return X or f()", "f()"),
    "comprehension": ("X = 111", "[(lambda: X)() for _ in 'a']"),
    "closure": ("f = (lambda a: lambda: a)(111)", "f()"),
    "default": ("def f(a=111): return a", "f()"),
    "keyword default": ("def f(*, a=111): return a", "f()"),
    "function attribute": ("def f(): pass\nf.a = 111", "f.a"),
    "partial": ("f = functools.partial(max, 111)", "f(0)"),
    "cache": ("X = 111\n@functools.cache\ndef f(): return X", "f()"),
    "property": ("X = 111\nclass C:\n @property\n def a(self): return X", "C().a"),
    "cached property": ("class C:\n @functools.cached_property\n def a(self): return 111", "C()"),
    "static method": ("class C:\n @staticmethod\n def f(): return 111", "C.f()"),
    "class method": ("class C:\n @classmethod\n def f(cls): return 111", "C.f()"),
    "bound method": ("f = {'a': 111}.get", "f('a')"),
    "base class": ("class B:\n a = [111]\nclass C(B): pass", "C.a"),
    "distribution": ("X = norm(111)", "X.mean(), norm.cdf(0), np.exp(0)"),
    "generator": ("X = np.random.default_rng(111)", "X"),
    "pattern": ("X = re.compile('111'); LOG = logging.getLogger('a')", "X, LOG"),
    "module attribute": ("import mine", "mine.X", "mine.py", "import sys\nX = 111\nY = sys.stdout"),
    "whole module": ("import mine", "getattr(mine, 'X')", "mine.py", "X = 111"),
    "local import": ("", "from mine import f", "mine.py", "X = 111\ndef f(): return X"),
    "file": ("", "open('rates.csv').close()", "rates.csv", "111"),
    "path": ("X = pathlib.Path('rates.csv')", "X.read_text()", "rates.csv", "111"),
    "environment": ("os.environ['RATE'] = '111'", "os.environ['RATE']"),
}


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("RATE", "")

    def town(defined, use, name="unused.txt", text="", value="111"):
        sys.modules.pop("mine", None)
        Path(name).write_text(text.replace("111", value))
        Path("town.py").write_text(HEAD + defined.replace("111", value) + TOWN.format(use=use))
        names = {"__name__": "town"}
        exec(compile(Path("town.py").read_text(), "town.py", "exec"), names)
        return names["Town"]

    yield town
    sys.modules.pop("mine", None)


def resume(town, runs):
    return run(
        "sir", engine=town, agents=50, initial_share=0.4, days=3, runs=runs, jobs=1, out="out"
    )


@pytest.mark.parametrize("case", CASES)
def test_an_edit_changes_the_name_and_nothing_else_does(build, case):
    first, again, edited = (
        engine_name(build(*CASES[case], value=v)) for v in ("111", "111", "222")
    )
    assert UNKNOWN not in first
    assert first == again != edited


def test_what_the_code_cannot_reach_does_not_count(build):
    assert engine_name(build("X = 1", "pass")) == engine_name(build("X = 2\n# a note", "pass"))


def test_an_edited_constant_is_refused(build, no_figures):
    resume(build("X = 1", "X"), 1)
    assert "were already in" in resume(build("X = 1", "X"), 2).messages[0]
    before = contents(Path("out"))
    with pytest.raises(InputError, match="the engine Town has other code, or uses other values"):
        resume(build("X = 2", "X"), 2)
    assert contents(Path("out")) == before


def test_what_runs_do_to_their_own_state_is_no_edit(build, no_figures):
    town = build("CALLS = []; X = 1", "CALLS.append(X)")
    names = town.person_class.make_contact.__globals__
    for runs in (1, 2, 3):
        resume(town, runs)
    assert names["CALLS"]
    names["X"] = 2
    with pytest.raises(InputError, match="other code"):
        resume(town, 3)


@pytest.mark.parametrize(
    ("defined", "use", "what"),
    [("X = (n for n in 'ab')", "X", "a generator object"), ("X = 1", "globals()['X']", "globals")],
)
def test_what_cannot_be_read_runs_but_never_resumes(build, no_figures, defined, use, what):
    town = build(defined, use)
    assert resume(town, 1).ensemble.runs == 1
    with pytest.raises(InputError, match=f"cannot be resumed: the engine uses {what}"):
        resume(town, 1)


@pytest.mark.slow
def test_names_are_the_same_in_every_process(build):
    script = f"""
import sys
from pathlib import Path
from experiments.ensembles.engine_digest import engine_name
for defined, use, *files in {list(CASES.values())!r}:
    sys.modules.pop("mine", None)
    if files:
        Path(files[0]).write_text(files[1])
    names = {{"__name__": "town"}}
    exec({HEAD!r} + defined + {TOWN!r}.format(use=use), names)
    print(engine_name(names["Town"]))
"""
    Path("mine.py").touch()
    first, second = (
        subprocess.check_output(
            [sys.executable, "-Bc", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).splitlines()
        for seed in "12"
    )
    assert first == second
    assert len(first) == len(CASES)

"""`import epiecon` is the whole public API."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import abm
import epiecon
import experiments
import meanfield

ROOT = Path(__file__).parents[1]


def test_it_has_every_public_name_and_no_other():
    public = {
        name: getattr(package, name)
        for package in (meanfield, abm, experiments)
        for name in package.__all__
    }
    assert {name: getattr(epiecon, name) for name in epiecon.__all__} == public
    assert dir(epiecon) == sorted(public)
    assert epiecon.solve is experiments.solve
    with pytest.raises(AttributeError, match="epiecon"):
        _ = epiecon.theory


def test_importing_it_loads_no_numerical_library():
    code = "import sys, epiecon; hasattr(epiecon, '__wrapped__'); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_every_package_is_shipped_and_type_checked():
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]
    typed = sorted(marker.parent.name for marker in ROOT.glob("*/py.typed"))
    assert tools["hatch"]["build"]["targets"]["wheel"]["packages"] == typed
    assert tools["mypy"]["packages"] == typed

"""The direction of imports is checked by `lint-imports`, with the contracts in pyproject.toml."""

from pathlib import Path

import pytest

import abm
import experiments
import meanfield

ROOT = Path(__file__).parents[1]


def test_the_deterministic_models_draw_no_random_numbers():
    for path in (ROOT / "meanfield").rglob("*.py"):
        assert "np.random" not in path.read_text(encoding="utf-8"), path


@pytest.mark.parametrize("package", [meanfield, abm, experiments])
def test_the_public_names_exist_and_are_documented(package):
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual

import ast
from pathlib import Path

import pytest

import abm
import experiments
import meanfield

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "meanfield": {"abm", "epiecon", "experiments", "mesa", "random", "matplotlib"},
    "abm": {"epiecon", "experiments", "matplotlib", "pyarrow", "pathlib"},
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    for path in (ROOT / package).rglob("*.py"):
        imported = set()
        for node in ast.walk(ast.parse(source := path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
        assert not imported & FORBIDDEN[package], path
        assert package != "meanfield" or "np.random" not in source, path


@pytest.mark.parametrize("package", [meanfield, abm, experiments])
def test_the_public_names_exist_and_are_documented(package):
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual

"""The lessons use the public API, read well as stored, and still run."""

import ast
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"
LESSONS = sorted(FOLDER.glob("*.ipynb"))
PACKAGES = {"abm", "experiments", "meanfield"}
LIBRARIES = {"matplotlib", "numpy", "pandas", *sys.stdlib_module_names}
SECTIONS = [
    "The question",
    "The model",
    "The run",
    "The plot",
    "The comparison",
    "Exercises",
    "Solutions",
]
MAX_BYTES = 450_000

each_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)


def read(lesson):
    return json.loads(lesson.read_text(encoding="utf-8"))


def sources(lesson, kind):
    return ["".join(cell["source"]) for cell in read(lesson)["cells"] if cell["cell_type"] == kind]


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def count_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [
        output
        for output in outputs(notebook)
        if output["output_type"] == "error" or output.get("name") == "stderr"
    ]


def verdicts(notebook):
    printed = "".join("".join(output.get("text", "")) for output in outputs(notebook))
    return re.findall(r"[Cc]onverged: (True|False)", printed)


def imports_outside_the_api(code):
    refused = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module in PACKAGES:
            public = import_module(node.module).__all__
            refused += [alias.name for alias in node.names if alias.name not in public]
            continue
        elif isinstance(node, ast.ImportFrom):
            modules = [node.module or "."]
        else:
            continue
        refused += [module for module in modules if module.partition(".")[0] not in LIBRARIES]
    return refused


def test_the_readme_links_all_seven_lessons_in_order():
    linked = re.findall(r"\]\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert linked == [lesson.name for lesson in LESSONS]
    assert [int(name[:2]) for name in linked] == list(range(1, 8))


@pytest.mark.parametrize(
    "code",
    ["from meanfield.solving import solve", "from abm import engines", "import abm", "import mesa"],
)
def test_the_import_check_refuses(code):
    assert imports_outside_the_api(code)


@each_lesson
def test_imports_only_the_public_api(lesson):
    assert imports_outside_the_api("\n".join(sources(lesson, "code"))) == []


@each_lesson
def test_has_its_sections_in_order(lesson):
    prose = "\n".join(sources(lesson, "markdown"))
    assert re.findall(r"^## (.+)", prose, re.MULTILINE) == SECTIONS


@each_lesson
def test_every_exercise_has_a_solution(lesson):
    prose = "\n".join(sources(lesson, "markdown"))
    exercises, solutions = prose.partition("## Exercises")[2].split("## Solutions")
    asked = re.findall(r"^(\d)\. ", exercises, re.MULTILINE)
    assert len(asked) >= 2
    assert re.findall(r"^### (\d)\. ", solutions, re.MULTILINE) == asked


@each_lesson
def test_is_stored_after_one_clean_run(lesson):
    notebook = read(lesson)
    counts = [cell["execution_count"] for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert count_figures(notebook) >= 2
    assert complaints(notebook) == []


@each_lesson
def test_is_small_and_holds_no_trace_of_a_machine(lesson):
    notebook = read(lesson)
    assert lesson.stat().st_size < MAX_BYTES
    assert "widgets" not in notebook["metadata"]
    assert not any("execution" in cell["metadata"] for cell in notebook["cells"])
    assert not re.search(r"\.venv|site-packages|ipykernel_\d", lesson.read_text(encoding="utf-8"))


@pytest.mark.slow
@each_lesson
def test_runs_to_the_same_verdicts_and_writes_no_files(lesson, tmp_path):
    import nbformat
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    notebook = nbformat.read(lesson, as_version=4)
    # With no folders to search, the only kernel is this interpreter's own.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    NotebookClient(notebook, km=kernel, timeout=600).execute(cwd=str(tmp_path), cleanup_kc=True)

    stored = read(lesson)
    assert complaints(notebook) == []
    assert count_figures(notebook) == count_figures(stored)
    assert verdicts(notebook) == verdicts(stored)
    assert list(tmp_path.iterdir()) == []

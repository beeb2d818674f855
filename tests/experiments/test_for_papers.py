"""Panels, sizes, LaTeX, and results in a console or a notebook."""

import shutil
import subprocess
from ast import literal_eval
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure

from epiecon import InputError, calibrate, compare, converge, solve, sweep
from experiments.reporting.document import Table
from experiments.reporting.latex import escape, tabular

AWKWARD = r"[a] 50% & $x_1$ <b>#{~^}\input{x}"
REGIONS = Path(__file__).parents[1] / "released/regions.csv"
FEW = {"runs": 3, "jobs": 1, "days": 60, "record_every": 1, "initial_share": 0.1}


@pytest.fixture(scope="module")
def result():
    return compare("sir", {"none": "none", AWKWARD: "0.3"}, **FEW)


def test_a_panel_goes_on_the_users_axes_in_their_style(result):
    with matplotlib.rc_context({"axes.titlesize": 15}):
        figure = Figure(figsize=(9, 3))
        left, right = figure.subplots(1, 2)
        assert result.figure(panel="I", ax=right) is figure
    assert (figure.axes, figure.legends, left.has_data()) == ([left, right], [], False)
    assert (right.get_title(), right.title.get_fontsize()) == ("Infected", 15)
    assert right.lines[0].get_ydata().tolist() == result["none"].band("I")["mean"].tolist()
    assert AWKWARD in [text.get_text() for text in right.get_legend().get_texts()]
    figure.draw_without_rendering()


def test_a_panel_alone_keeps_the_scale_of_the_whole(result):
    (alone,) = result.figure("runs", panel=AWKWARD).axes
    assert alone.get_ylim() == result.figure("runs").axes[0].get_ylim()


@pytest.mark.slow
def test_every_figure_can_be_sized_and_gives_each_of_its_panels(result):
    varied = sweep("sir", {"beta": ["0:0.3;9:0.1", 0.5]}, **FEW)
    study = converge("sir", sizes=[100, 400], runs=3, jobs=1, days=30, record_every=1)
    for each in (result, varied, study):
        for name in each.document.charts:
            whole = each.figure(name, size=(7, 5))
            assert whole.get_size_inches().tolist() == [7, 5]
            with pytest.raises(InputError, match="Choose from") as error:
                each.figure(name, panel="?")
            panels = literal_eval(f"[{str(error.value).partition('from: ')[2][:-1]}]")
            assert len(panels) == len(whole.axes)
            for panel in panels:
                axes = Figure().add_axes((0.1, 0.1, 0.8, 0.8))
                each.figure(name, panel=panel, ax=axes).draw_without_rendering()
                assert axes.has_data()


def test_a_narrow_figure_has_fewer_columns(result):
    figure = result.figure(size=(3.4, 7))
    assert figure.get_size_inches().tolist() == [3.4, 7]
    assert figure.axes[0].get_gridspec().get_geometry() == (4, 1)


def test_a_saved_pdf_has_no_type_3_font(result, tmp_path):
    result.figure(panel="I").savefig(tmp_path / "I.pdf")
    assert b"/Type3" not in (tmp_path / "I.pdf").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "curve"}, "Did you mean 'curves'"),
        ({"panel": "containmen"}, "Did you mean 'containment'"),
        ({"ax": Figure().add_subplot()}, "name it with `panel`. Choose from: 'S', 'I'"),
        ({"panel": "I", "ax": Figure().subplots(2)}, "one matplotlib Axes"),
        ({"panel": "I", "ax": Figure().add_subplot(), "size": (3, 3)}, "Give only one"),
        *(({"size": size}, "in inches") for size in (5, "55", (0, 3), (800, 600), (1, 2, 3))),
    ],
)
def test_a_bad_request_for_a_figure_names_the_fix(result, options, message):
    with pytest.raises(InputError, match=message):
        result.figure(**options)


def test_an_unknown_table_suggests_the_nearest(result):
    for ask in (result.latex, result.tables.__getitem__):
        with pytest.raises(InputError, match=r"^Unknown table 'differences'.*-minus-none"):
            ask("differences")
    with pytest.raises(KeyError):
        result.tables["?"]
    assert result.tables.get("?") is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"5% & $a_b$ \x", r"5\% \& \$a\_b\$ \textbackslash{}x"),
        ("−1 ± 2 × κΔλ", r"$-$1 $\pm$ 2 $\times$ $\kappa$$\Delta$$\lambda$"),
        ("São Góes ç", r"S\~{a}o G\'{o}es \c{c}"),
        ("I² <\n--x", r"I\textsuperscript{2} $<$ -{}-x"),
        ("φ̄ ≠", r"$\bar{\phi}$ $\neq$"),
        ("中", "{[}U+4E2D]"),
    ],
)
def test_text_is_escaped(text, expected):
    assert escape(text) == expected


def test_latex_has_the_cells_of_the_report(result):
    data = pd.DataFrame({"value": [-1.5, 4e-7]}, index=pd.Index(["a-1", "  b"], name="row"))
    assert tabular(Table("t", "Title\nof 5%", data)).splitlines() == [
        r"% Title of 5\%",
        r"\begin{tabular}{lr}",
        r"\hline",
        r"Row & Value \\",
        r"\hline",
        r"a-1 & $-$1.500 \\",
        r"\quad  b & 4$\times 10^{-7}$ \\",
        r"\hline",
        r"\end{tabular}",
    ]
    assert escape(AWKWARD) in result.latex("solver")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_plain_pdflatex_compiles_any_text(result, tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x4E2D, 0x1F600]
    texts = [f"{chr(code)}x{chr(code)}" for code in codes] + ["\u0301", "&\u0301", "[1]", "*"]
    tables = [
        tabular(Table("t", "", pd.DataFrame(index=texts[start : start + 40])))
        for start in range(0, len(texts), 40)
    ]
    tables += [each.latex(name) for each in (result, solve("us")) for name in each.tables]
    body = "\n".join(tables)
    assert body.isascii()
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "paper.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, (tmp_path / "paper.log").read_text()[-900:]


def test_reprs_are_short():
    varied = sweep("sir", {"beta": [0.6 + n / 100 for n in range(12)]}, runs=0)
    assert repr(varied) == "<sweep sir: 12 points over beta>"
    policies = compare("sir", [0, 0.01, 0.02, 0.03, 0.04, 0.05], **FEW)
    outline, *warnings = repr(policies).splitlines()
    assert len(warnings) == len(policies.warnings)
    assert outline == "<compare sir: 0, 0.01, 0.02, 0.03 and 2 more; 3 runs of 601 agents>"
    assert repr(varied.tables).startswith("<tables: sweep, ")


def test_a_notebook_shows_tables_and_keeps_text_as_text(result):
    page = result._repr_html_()
    assert page.count("<table>") == 3
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert "differences, curves, outcomes" in page


def test_a_calibration_is_shown_like_other_results():
    result = calibrate(REGIONS)
    assert repr(result) == "<calibrate: SP>"
    assert "Hospital congestion, κ" in result._repr_html_()
    assert r"Hospital congestion, $\kappa$" in result.latex("regions")

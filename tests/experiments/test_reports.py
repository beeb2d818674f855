"""Reports say what they mean: shared scales, units, plain labels, and no value that varies."""

import re
from html import unescape
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from epiecon import compare, converge, list_scenarios, run, solve, sweep
from experiments.convergence import charts
from experiments.convergence.series import ALPHA
from experiments.convergence.verdict import judge
from experiments.reporting.canvas import Canvas
from experiments.reporting.document import Document, Table
from experiments.reporting.html import write_report
from experiments.reporting.terminal import print_document
from meanfield.presets.catalogue import PRESETS

FEW = {"runs": 4, "jobs": 1}
WEEKLY = {"agents": 2000, "weeks": 40, "initial_share": 0.02, **FEW}


@pytest.fixture(scope="module")
def daily():
    return compare("sir", ["none", "0.3", "0.6"], initial_share=0.05, **FEW)


@pytest.fixture(scope="module")
def weekly():
    return compare("us", ["none", "0.8"], **WEEKLY)


@pytest.fixture(scope="module")
def study():
    return converge("sir", sizes=[200, 2000], runs=12, jobs=1, days=40, record_every=1)


def shown(result, name):
    headers, rows = result.document.tables_by_any_name[name].cells()
    return pd.DataFrame(rows, columns=headers).set_index(headers[0])


def share_scales(panels):
    return len({(axes.get_xlim(), axes.get_ylim()) for axes in panels}) == 1 < len(panels)


@pytest.mark.parametrize("name", ["runs", "channels"])
def test_policies_are_drawn_on_one_scale(daily, weekly, name):
    assert share_scales(daily.figure(name).axes)
    assert share_scales(weekly.figure(name).axes)


@pytest.mark.parametrize("name", ["outcomes", "differences"])
def test_histograms_of_one_quantity_share_their_bins(daily, name):
    first_column = daily.figure(name).axes[::3]
    assert share_scales(first_column)
    assert len({tuple(bar.get_x() for bar in axes.patches) for axes in first_column}) == 1


@pytest.mark.parametrize("name", ["curves", "averages"])
def test_sizes_are_drawn_on_one_scale(study, name):
    assert share_scales(study.figure(name).axes)


def test_differences_of_percentages_are_points(weekly, study):
    trough = "Change in consumption, at its lowest"
    points = 100 * weekly.differences.loc[("0.8", "consumption_trough"), "mean"]
    number, unit = shown(weekly, "differences-2").loc[trough, "Agents' mean"].split()
    assert (float(number), unit) == (approx(points, rel=0.01), "pp")
    axes = weekly.figure("differences", panel="0.8: consumption_trough").axes[0]
    assert axes.get_xlabel() == "Percentage points"
    assert axes.xaxis.get_major_formatter()(-0.1) == "-10"
    assert shown(weekly, "policy-1").loc[trough, "SD"].endswith(" pp")
    assert shown(study, "series").loc["I", "Bias"].endswith(" pp")
    assert shown(study, "errors")["Error"].str.endswith(" pp").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "keys", "beds", "stored_unit"),
    [
        ("seir-icu", {"days": 150}, 11_891, 44_040_000),
        ("sair-spending", {"years": 0.5}, 2000, 2000),
    ],
)
def test_beds_are_beds(preset, keys, beds, stored_unit):
    result = solve(preset, **keys)
    peak = stored_unit * result.solution.path["bed_demand"].max()
    axes = result.figure(panel="bed_demand").axes[0]
    demand, capacity = axes.lines
    assert (demand.get_ydata().max(), capacity.get_ydata()[0]) == approx((peak, beds), rel=1e-4)
    assert [text.get_text() for text in axes.texts] == [f"Capacity: {beds:,}"]
    row = shown(result, "summary").loc[f"Beds needed at the peak (capacity: {beds:,})"]
    assert row["Value"] == f"{peak:,.0f}"


def test_a_sweep_states_no_value_of_what_varies():
    vary = {"behaviour": ["planned", "unaware"], "kappa": [0.5, 2], "policy": ["none", "0.2"]}
    result = sweep("us", vary, **WEEKLY | {"runs": 1})
    assert not re.search("planned|unaware|no policy", result.document.lead)
    assert "meet at random" in result.document.lead
    values = result.tables["scenario"]["value"]
    assert values[["behaviour", "kappa"]].tolist() == ["varies: planned; unaware", "varies: 0.5; 2"]
    assert values["weeks"] == 40


def test_a_sweep_follows_a_capacity_and_a_model_that_vary():
    varies, stays = (
        sweep("seir-icu", {key: [10, 20]}, runs=0, days=20) for key in ("beds_per_100k", "icu_days")
    )
    marks = [each.figure("outcomes", panel="peak_beds").axes[0].texts for each in (varies, stays)]
    assert [[text.get_text() for text in each] for each in marks] == [[], ["Capacity: 11,891"]]
    labels = shown(varies, "sweep")[""]
    assert re.findall(r"capacity: ([\d,]+)", " ".join(labels)) == ["4,404", "8,808"]
    result = sweep("seirs-solow", {"reading": ["default", "printed"]}, runs=0, days=5)
    assert "at reading = default" in result.document.charts["flows"].title


def test_channels_are_shown_only_if_they_are_news(daily, weekly):
    at_home = run("sir", mixing="households", agents=20_000, **FEW)
    results = daily, solve("sair"), weekly, at_home
    in_report = [each.document.tables_by_any_name["channels"].in_report for each in results]
    assert in_report == [False, False, True, True]
    assert daily.tables["channels"].shape == (6, 4)


@pytest.mark.parametrize("bias", [0, 0.0004, 0.0008, 0.0016, 0.01])
def test_the_mean_leaves_its_band_exactly_when_bias_is_found(study, monkeypatch, bias):
    ensembles = list(study.ensembles.values())[:2]
    limits = [each.solution for each in ensembles]
    curves = [limit.path["prevalence"].to_numpy() for limit in limits]
    noise = np.random.default_rng(1).normal(0, 0.001, (2, 12, len(curves[0])))
    runs = [curve + bias + each for curve, each in zip(curves, noise, strict=True)]
    for ensemble, values in zip(ensembles, runs, strict=True):
        monkeypatch.setattr(ensemble, "column", lambda _, values=values: values)
    verdict = judge([200, 2000], runs, curves)
    charts.errors(
        {"": verdict}, study._series, ensembles, limits, canvas=(canvas := Canvas("bias"))
    )
    (axes,) = canvas.figure.axes
    band = axes.collections[0].get_paths()[0]
    leaves = any(
        abs(mean) > band.vertices[band.vertices[:, 0] == time, 1].max()
        for time, mean in axes.lines[0].get_xydata()
    )
    assert leaves == (verdict.bias_p_value < ALPHA)
    assert leaves == {0: False, 0.01: True}.get(bias, leaves)


def test_the_figure_of_converge_carries_the_verdict(study):
    axes = study.figure("errors", panel="series").axes[0]
    outcomes = [label.get_text().rpartition(": ")[2] for label in axes.get_yticklabels()]
    assert outcomes == list(study.verdict.series.values())
    caption = study.document.charts["errors"].caption
    assert caption.startswith("Converged" if study.converged else "Not converged")


@pytest.mark.slow
def test_a_page_links_to_every_file_and_shows_no_backtick(tmp_path):
    result = solve("sir", days=10, out=tmp_path)
    page = result.report_path.read_text(encoding="utf-8")
    links = {tmp_path / unquote(unescape(link)) for link in re.findall(r'href="(.*?)"', page)}
    assert links == {*tmp_path.glob("figures/*"), *tmp_path.glob("tables/*")}
    assert tmp_path / "tables/channels.csv" in links
    assert "<code>days</code>" in page
    assert "`" not in page


def test_code_is_marked_and_users_text_is_kept(tmp_path, capsys):
    table = Table("a #b", "", pd.DataFrame({"name": ["`x`"]}), caption="Set `<i>`.")
    write_report(document := Document("", "Use `this`.", ["Or `that`."], [table]), {}, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<code>(.*?)</code>", page) == ["this", "that", "&lt;i&gt;"]
    assert 'href="tables/a%20%23b.csv"' in page
    print_document(document)
    assert re.findall("`.*", capsys.readouterr().out.replace(" ", "")) == ["`x`"]


def test_labels_are_plain(daily, weekly, study):
    texts = [each._repr_html_() for each in (daily, weekly, study)]
    texts += [text for name in PRESETS for text in list_scenarios(name)["meaning"]]
    unclear = r"\w less (none|the|its)|mixed mixing|(people|customers) a \w|, a (day|year)|a head"
    assert [found[0] for text in texts if (found := re.search(unclear, text))] == []
    assert (
        "policy “0.8” minus no policy" in weekly.document.tables_by_any_name["differences-2"].title
    )

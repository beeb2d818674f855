import json
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

pytest.importorskip("solara")

from experiments.app.charts import charts, weeks_shown
from experiments.app.live_run import LiveRun, Settings
from experiments.app.town_map import DISTRICTS, WIDTH, lay_out, town_svg


@pytest.fixture(scope="module")
def run():
    run = LiveRun(Settings(agents=200, mixing="structured"))
    for _ in range(10):
        run.step()
    yield run
    run.close()


def series(chart):
    return {line["name"]: line["data"] for line in chart["series"]}


def test_a_small_town_shows_everyone_in_each_kind_of_venue(run):
    districts = ElementTree.fromstring(town_svg(run.model))
    assert len(districts) == 3
    for district in districts:
        dots = [district.find(f"path[@class='people {h}']").get("d").count("M") for h in "SIRD"]
        assert tuple(dots) == run.model.counts[-1]


@pytest.mark.parametrize("district", DISTRICTS, ids=lambda district: district.title)
def test_a_large_town_shows_a_fair_sample_without_overlaps(district):
    run = LiveRun(Settings(agents=5000, mixing="structured"))
    run.close()
    venues = getattr(run.model, district.attribute)
    boxes = lay_out(venues, district)
    assert len({box.venue for box in boxes}) == len(boxes) < len(venues)
    assert np.mean([len(box.venue.members) for box in boxes]) == pytest.approx(
        5000 / len(venues), rel=0.05
    )
    assert max(box.left + box.columns for box in boxes) <= WIDTH
    assert all(a.top < b.top or a.left + a.columns < b.left for a, b in combinations(boxes, 2))


def test_agents_grow_over_the_whole_deterministic_curve(run):
    lines = series(charts(run)[0])
    assert lines["Agents"] == pytest.approx([100 * count[1] / 200 for count in run.model.counts])
    curve = 100 * run.model.solution.path["I"].to_numpy()[: weeks_shown(run) + 1]
    assert lines["Equations"] == pytest.approx(curve, abs=1e-3)


def test_the_channels_add_up_to_the_new_cases(run):
    lines = series(charts(run)[1])
    stacked = np.sum([lines[name] for name in ("Shops", "Work", "Home", "Community")], axis=0)
    assert stacked == pytest.approx(-100 * np.diff(run.path["S"]))


def test_charts_are_strict_json_and_their_axis_follows_the_run_to_the_horizon():
    run = LiveRun(Settings(agents=200, scenario="sp"))
    run.close()
    assert weeks_shown(run) < 150
    for weeks in (0, 150):
        for _ in range(weeks):
            run.step()
        options = charts(run)
        assert json.loads(json.dumps(options, allow_nan=False)) == options
    assert weeks_shown(run) == 150

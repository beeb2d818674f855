"""The page of a report with places."""

import pytest

import epiecon


@pytest.mark.slow
def test_names_stay_text_in_the_page_its_figures_and_its_tables(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", "$a$ ../x"]
    places = [{"name": name, "population": 1000} for name in names]
    keys = {"places": places, "initial_share": 0.02, "weeks": 10, "runs": 2, "jobs": 1}
    result = epiecon.compare(
        "us", ["none", f"isolate.{names[2]}=0.5"], out=tmp_path / "out", **keys
    )
    page = result.report_path.read_text(encoding="utf-8")
    assert names[0] not in page
    assert "&lt;script&gt;alert(1)" in page
    assert {"spread", "places", "who-gains-by-place"} <= result.document.charts.keys()
    for table in (tmp_path / "out").rglob("*.csv"):
        assert ",=1+1" not in table.read_text(encoding="utf-8-sig").replace("\n", ",")
    assert [each.name for each in tmp_path.iterdir()] == ["out"]

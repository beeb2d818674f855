"""Python calls take a DataFrame for a table, and refuse what cannot stand for a file."""

import io

import pandas as pd
import pytest

import epiecon
from epiecon import InputError
from meanfield.io.region_file import read_regions
from meanfield.presets.sir_macro import EXAMPLE_REGIONS


@pytest.fixture
def regions():
    return pd.read_csv(EXAMPLE_REGIONS, comment="#")


def test_a_data_frame_gives_the_regions_of_its_file(regions):
    by_name = regions.set_index("region")
    for frame in (regions, by_name, by_name.rename_axis(None), regions.astype(str)):
        assert read_regions(frame) == read_regions(EXAMPLE_REGIONS)


def test_calibrate_takes_a_data_frame(regions, tmp_path):
    regions[:1].to_csv(path := tmp_path / "regions.csv", index=False)
    found = epiecon.calibrate(regions[:1], out=tmp_path)
    assert found.scenarios == epiecon.calibrate(path).scenarios
    assert [*map(epiecon.load_scenario, found.files.values())] == [*found.scenarios.values()]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table[:0], "The data has no rows"),
        (lambda table: table.drop(columns="workers"), "no column for workers"),
        (lambda table: table.assign(workers=table["workers"].shift()), "row 1, column 'workers'"),
    ],
)
def test_a_fault_in_a_data_frame_is_named(regions, spoil, message):
    with pytest.raises(InputError, match=message):
        epiecon.calibrate(spoil(regions))


CALLS = {
    "regions": epiecon.calibrate,
    "out of calibrate": lambda given: epiecon.calibrate("example", out=given),
    "out of run": lambda given: epiecon.run("sir", out=given),
    "data": lambda given: epiecon.fit("sir", given, "in_bed=I"),
}


@pytest.mark.parametrize("argument", CALLS)
def test_what_is_no_file_is_refused_by_its_type(argument):
    for given in ({"a": [1]}, [1, 2], io.StringIO("a,b"), b"a.csv", 3):
        with pytest.raises(InputError, match=type(given).__name__):
            CALLS[argument](given)

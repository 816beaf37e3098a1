import numpy as np
import pytest

import fancast as fc
from tests.outside import outside

OUTPUT = """DATE,OUT99Q3,OUT99Q4,OUT00Q1,OUT00Q2
1998:Q4,99,99,99,198
1999:Q1,100,100,100,200
1999:Q2,101,102,102,204
1999:Q3,#N/A,103,104,208
1999:Q4,#N/A,#N/A,#N/A,210
2000:Q1,#N/A,#N/A,#N/A,212
"""
JOBS = """DATE,JOBS_20000107,JOBS_19991105
1999-06-01,1,1
1999-07-01,2,2
1999-08-01,3,3
1999-09-01,7,4
1999-10-01,5,5
1999-11-01,6,.
1999-12-01,7,.
"""


@pytest.fixture
def files(tmp_path):
    for name, text in {"output": OUTPUT, "jobs": JOBS}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return {name: tmp_path / f"{name}.csv" for name in ("output", "jobs")}


def test_vintages_are_named_ordered_and_one_is_kept_for_each_last_date(files):
    assert list(fc.read_vintages(files["output"])) == ["1999Q3", "1999Q4", "2000Q2"]
    assert list(fc.read_vintages(files["output"], keep="last")) == ["1999Q3", "2000Q1", "2000Q2"]
    assert fc.read_vintages(files["output"], keep="all")["1999Q3"]["OUT"].tolist() == [99, 100, 101]
    assert list(fc.read_vintages(files["jobs"])) == ["1999-11-05", "2000-01-07"]


def test_headings_may_be_retyped(files):
    files["output"].write_text(OUTPUT.lower().replace("out", "Real output "))
    assert list(fc.read_vintages(files["output"])["1999Q3"]) == ["Real output"]
    files["jobs"].write_text(JOBS.replace("JOBS_", "Jobs "))
    assert list(fc.read_vintages(files["jobs"])["1999-11-05"]) == ["Jobs"]


def test_joined_series_have_only_what_was_known_by_then(files):
    vintages = fc.read_vintages(files, "Q", keep="all")
    assert list(vintages) == ["1999-11-05", "1999Q4", "2000-01-07", "2000Q1", "2000Q2"]
    np.testing.assert_array_equal(vintages["1999-11-05"], [[np.nan, 3]])
    np.testing.assert_array_equal(vintages["2000-01-07"], [[103, 4], [np.nan, 6]])
    with pytest.raises(fc.InputError, match="Set freq="):
        fc.read_vintages(files)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("gdp", "does not name a vintage"),
        ("OUT99Q7", "does not name"),
        ("OUT_19990101", "after its own date"),
        ("OUT98Q4", "after its own date"),
    ],
)
def test_a_column_that_is_no_vintage_is_refused(files, heading, message):
    files["output"].write_text(OUTPUT.replace("OUT99Q3", heading))
    with pytest.raises(fc.InputError, match=message):
        fc.read_vintages(files["output"])


def test_the_publishers_own_files_make_a_backtest():
    jobs = fc.read_vintages(outside("samples/alfred_vintages.csv"))
    assert jobs["2021-11-05"]["PAYEMS_CHG"].iloc[-1] == 531
    assert list(jobs)[-1] == "2022-01-07"
    output = fc.read_vintages({"growth": outside("samples/philadelphia_vintages.xlsx")})
    assert output["2024Q1"]["growth"].iloc[-1] == 22672.9
    options = {
        "transform": lambda frame: frame.apply(fc.annualised_growth),
        "outturns": "first",
        "workers": 1,
        "progress": False,
    }
    record = fc.backtest({"walk": fc.RandomWalk()}, output, "2023Q3", [1], end="2023Q3", **options)
    assert record.scores["outturn"].item() == pytest.approx(400 * np.log(22672.9 / 22490.7))

"""ALFRED's vintages, against the mock."""

import pandas as pd
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("error")


def graph(query):
    """Each vintage has the quarters before its own, and its values name it."""
    days = pd.to_datetime(query["vintage_date"].split(","))
    quarters = pd.period_range("2008Q1", days.max().to_period("Q") - 1)
    table = pd.DataFrame(
        {
            f"{name}_{day:%Y%m%d}": pd.Series(
                day.year + day.month / 100, quarters[quarters.end_time < day]
            )
            for name, day in zip(query["id"].split(","), days, strict=True)
        }
    )
    return table.to_timestamp().to_csv(index_label="observation_date", na_rep=".")


@pytest.fixture(autouse=True)
def alfred(server):
    server.answers["alfred"] = graph


def test_a_range_comes_twelve_at_a_time_and_is_cached_whole(server):
    table = fc.download("alfred:gdp/2010q1:2013q2")
    assert [asked.query["id"].count("GDP") for asked in server.requests] == [12, 2]
    assert server.requests[1].query["vintage_date"] == "2013-02-15,2013-05-15"
    assert (table.shape, str(table.index[-1])) == ((21, 14), "2013Q1")
    for source in ("alfred:GDP/2010Q1:2013Q2", table):
        vintages = fc.read_vintages({"output": source})
        assert len(vintages) == 14
        first = vintages["2010-02-15"]["output"]
        assert (str(first.index[-1]), set(first)) == ("2009Q4", {2010.02})
    assert len(server.requests) == 2


def test_months_days_and_an_open_end():
    assert list(fc.download("alfred:A/2010-01:2010-02")) == ["A_20100115", "A_20100215"]
    assert list(fc.download("alfred:A/2011-03-01+2010-01-31")) == ["A_20100131", "A_20110301"]
    today = pd.Timestamp.now()
    last = pd.Timestamp(fc.download(f"alfred:A/{today.year - 1}-01:").columns[-1][2:])
    assert 0 <= (today - last).days <= 31


@pytest.mark.parametrize(
    ("source", "answer", "message"),
    [
        ("alfred:GDP", "", "is not like 'alfred:GDPC1/2010Q1:2020Q4'"),
        ("alfred:GDP/2012Q1:2010Q1", "", "names no past vintage"),
        ("alfred:GDP/2010-13-01", "", "names no past vintage"),
        ("alfred:GDP/1800-01:2000-01", "", "at most 1,200"),
        ("alfred:GDP/2010-01-01", "<html>\n<p>No, sorry</p>", "web page, not a table"),
        ("alfred:GDP/2010-01-01", "", "not a table of the vintages"),
        ("alfred:GDP/2010Q1:2010Q2", "DATE,GDP_20100215\n2009-01-01,1\n", "not a table"),
        ("alfred:GDP/2010-01-01", "DATE,GDP_20200101\n2009-01-01,1\n", "no vintage for 2010-01-01"),
    ],
)
def test_a_bad_request_or_an_answer_that_is_not_what_was_asked(server, source, answer, message):
    server.answers["alfred"] = answer
    with pytest.raises(fc.InputError, match=message):
        fc.download(source)

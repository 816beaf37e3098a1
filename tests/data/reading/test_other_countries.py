"""Encodings, and dates as other countries and their spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("error")


def table(dates, name="a"):
    return f"d,{name}\n" + "".join(f"{date},{at}\n" for at, date in enumerate(dates))


def require(data, periods):
    assert data.iloc[:, 0].to_dict() == {period: at for at, period in enumerate(periods)}


@pytest.mark.parametrize("rows", [3, 2000])
@pytest.mark.parametrize(
    "name",
    ["GDP £m", "Löhne Männer", "Año", "Produção", "Inflação e exportações", "Pääoma", "créée"],
)
def test_western_names_survive_their_encoding(read, name, rows):
    text = table(pd.period_range("2004-01-01", periods=rows), name)
    with pytest.warns(fc.FancastWarning, match="Windows-1252"):
        assert list(read(text.encode("cp1252"))) == [name]
    assert list(read(text)) == [name]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp932", "国内総生産"), ("cp1251", "Безработица"), ("cp949", "실업률"), ("big5", "失業率")],
)
def test_other_encodings_are_asked_for_and_then_obeyed(read, encoding, name):
    content = table(["2004", "2005"], name).encode(encoding)
    with pytest.raises((fc.InputError, fc.FancastWarning), match="encoding="):
        read(content)
    assert read(content, encoding=encoding).to_dict("list") == {name: [0, 1]}


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["2019年第四季度", "2020年第一季度", "2020年第二季度"], "2019Q4"),
        (["2019年四季度", "2020年一季度", "2020年二季度"], "2019Q4"),
        (["2019年第四四半期", "2020年第一四半期", "2020年第二四半期"], "2019Q4"),
        (["2019年十月", "2019年十一月", "2019年十二月", "2020年一月", "2020年二月"], "2019-10"),
    ],
)
def test_chinese_numerals(read_both, dates, first):
    require(read_both(table(dates)), pd.period_range(pd.Period(first), periods=len(dates)))


@pytest.mark.parametrize(
    "mark", [" /p1", "/r", " /z /p2", " p/", " 1/", " 2)", " (1)", "[3]", " (prov.)", "¹⁾", " /1"]
)
@pytest.mark.parametrize(("form", "freq"), [("%Y/%m", "M"), ("%b %Y", "M"), ("%Y Q%q", "Q")])
def test_a_date_may_carry_the_mark_of_a_note(read, mark, form, freq):
    periods = pd.period_range("2020-10", periods=6, freq=freq)
    dates = [period.strftime(form) + mark * (at in (2, 5)) for at, period in enumerate(periods)]
    require(read(table(dates) + f"\n{mark} Sujeto a cambios"), periods)


@pytest.mark.parametrize("form", ["{}/0{}", "{}-0{}", "{}0{}", "0{1}/{0}", "{}/0{} /p"])
def test_numbers_that_start_again_after_four_are_quarters(read_both, form):
    periods = pd.period_range("2006Q2", periods=9, freq="Q")[::-1]
    text = table(form.format(each.year, each.quarter) for each in periods)
    require(read_both(text, freq="Q"), periods)
    with pytest.warns(fc.FancastWarning, match="read as quarters"):
        require(read_both(text), periods)
    with pytest.raises(fc.InputError, match="lacks 16 of its monthly"):
        read_both(text, freq="M")


@pytest.mark.parametrize(
    "dates",
    [
        ["2006/01", "2006/02", "2007/01", "2007/02"],
        ["2006-I", "2006-II", "2007-I"],
        ["2006 I półrocze", "2006 II półrocze", "2007 I półrocze", "2007 II półrocze"],
        ["Jun 2006", "Dec 2006", "Jun 2007"],
        ["2006-01-01", "2006-07-01", "2007-01-01"],
    ],
)
def test_half_years_are_refused_as_such(read_both, dates):
    with pytest.raises(fc.InputError, match="half-years"):
        read_both(table(dates))


def opened_abroad(day):
    return f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("step", "count", "freq"),
    [
        ("QS", 9, "Q"),
        ("QS-DEC", 9, "Q"),
        ("MS", 30, "M"),
        ("W", 40, "W"),
        ("B", 200, "D"),
        ("D", 365, "D"),
    ],
)
def test_days_and_months_that_a_spreadsheet_swapped(read_both, step, count, freq, order):
    days = pd.date_range("2003-01-01", periods=count, freq=step)[::order]
    with pytest.warns(fc.FancastWarning, match="Days and months were swapped"):
        require(read_both(table(map(opened_abroad, days))), days.to_period(freq))
    require(read_both(table(days.date)), days.to_period(freq))


def test_shuffled_months_and_a_few_days_are_not_swapped(read):
    months = pd.date_range("2003-01-01", periods=30, freq="MS")
    months = months[np.random.default_rng(0).permutation(30)]
    require(read(table(months.date)), months.to_period("M"))
    days = pd.period_range("2003-01-01", periods=12)
    require(read(table(days), freq="D"), days)


@pytest.mark.parametrize("spelt", [opened_abroad, "{:%d/%m/%Y}".format])
def test_one_year_of_months_is_not_taken_for_days_of_january(read_both, spelt):
    months = pd.date_range("2006-01-01", periods=12, freq="MS")
    text = table(map(spelt, months))
    name, value = ("freq", "M") if spelt is opened_abroad else ("dayfirst", True)
    with pytest.raises(fc.InputError, match=f"{name}={value!r}"):
        read_both(text)
    require(read_both(text, **{name: value}), months.to_period("M"))


@pytest.mark.parametrize("first", ["2006-01-01", "2006-03-01"])
def test_one_year_of_swapped_quarters_is_put_back(read_both, first):
    quarters = pd.date_range(first, periods=4, freq="3MS")
    with pytest.warns(fc.FancastWarning, match="Days and months were swapped"):
        require(read_both(table(map(opened_abroad, quarters))), quarters.to_period("Q"))


def test_working_days_of_january_stay_days(read_both):
    days = pd.bdate_range("2006-01-02", "2006-01-12")
    require(read_both(table(days.date)), days.to_period("D"))


@pytest.mark.parametrize("form", ["2006/0{}", "20060{}", "0{}/2006", "2006:{}"])
def test_one_year_that_counts_to_four_needs_its_frequency(read_both, form):
    text = table(map(form.format, range(1, 5)))
    with pytest.raises(fc.InputError, match="freq='Q' or freq='M'"):
        read_both(text)
    for freq in "QM":
        require(read_both(text, freq=freq), pd.period_range("2006-01", periods=4, freq=freq))


@pytest.mark.parametrize("freq", ["Y", "Q", "M", "W", "D"])
@pytest.mark.parametrize(("side", "delay"), [("start", 0), ("end", 0), ("end", 45)])
def test_a_spreadsheets_serial_dates_are_not_a_series(read_both, freq, side, delay):
    periods = pd.period_range("2005-01-20", periods=9, freq=freq)
    serials = (periods.to_timestamp(how=side) - pd.Timestamp("1899-12-30")).days + delay
    dates = periods.to_timestamp().date
    jobs = 38400 + 11 * np.arange(9) ** 2  # as large as those dates
    rows = map("{},{},{}\n".format, dates, serials, jobs)
    text = "date,released,jobs\n" + "".join(rows)
    with pytest.warns(fc.FancastWarning, match="Left out as dates.*'released'"):
        assert list(read_both(text)) == ["jobs"]
    assert list(read_both(text, columns=["released"])["released"]) == list(serials)

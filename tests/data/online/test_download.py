"""Each service's requests and answers, and the cache."""

import numpy as np
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("error")


def test_each_service_is_asked_in_its_own_way(server):
    assert fc.download("fred:cpi", freq="Q")["CPI"].tolist() == [3]
    assert fc.download("boe:IUDBEDR")["IUDBEDR"].tolist() == [11.5, 11.25]
    assert fc.download("ons:ABCD/PN2", freq="Q")["ABCD"].tolist() == [1, 2]
    fred, boe, search, ons = (asked.query for asked in server.requests)
    assert fred == {"id": "CPI"}
    assert (boe["SeriesCodes"], boe["CSVF"], boe["UsingCodes"]) == ("IUDBEDR", "TN", "Y")
    assert (search["cdids"], ons["uri"]) == ("ABCD", "/economy/timeseries/abcd/pn2")


def test_an_ons_code_may_have_five_characters(server):
    assert fc.download("ons:ABCD5", freq="Q").iloc[:, 0].tolist() == [1, 2]
    assert server.requests[1].query["uri"] == "/economy/timeseries/abcd5/lms"


@pytest.mark.parametrize(
    ("source", "path", "form", "answer", "expected"),
    [
        (
            "ecb:EXR.M.USD.EUR",
            "/ecb/EXR/M.USD.EUR",
            "csvdata",
            "KEY,FREQ,CURRENCY,DENOM,TIME_PERIOD,OBS_VALUE\r\n"
            "EXR.M.USD.EUR,M,USD,EUR,2004-04,1.125\r\nEXR.M.USD.EUR,M,USD,EUR,2004-05,1.250\r\n",
            {"M.USD.EUR": [1.125, 1.25]},
        ),
        (
            "eurostat:une_rt_q/Q.DE+NA",
            "/eurostat/une_rt_q/Q.DE+NA",
            "SDMX-CSV",
            "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
            "E:U(1.0),01/07/22 11:00:00,Q,DE,2004-Q1,1,\n"
            "E:U(1.0),01/07/22 11:00:00,Q,DE,2004-Q2,2,p\n"
            "E:U(1.0),01/07/22 11:00:00,Q,NA,2004-Q1,,c\n"
            "E:U(1.0),01/07/22 11:00:00,Q,NA,2004-Q2,4,\n",
            {"Q.DE": [1, 2], "Q.NA": [np.nan, 4]},
        ),
        (
            "oecd:OECD.SDD,DSD_A@DF_B,1.0/GBR.A..",
            "/oecd/OECD.SDD,DSD_A@DF_B,1.0/GBR.A..",
            "csvfile",
            "\ufeffDATAFLOW,REF_AREA,FREQ,UNIT,KIND,TIME_PERIOD,OBS_VALUE,UNIT_MULT\n"
            "O:B(1.0),GBR,A,IX,_Z,2005,2E3,6\nO:B(1.0),GBR,A,IX,_Z,2004,1,6\n",
            {"GBR.A.IX._Z": [1, 2000]},
        ),
        (
            "bis:WS_CBPOL/D.GB",
            "/bis/WS_CBPOL/D.GB",
            "csv",
            'FREQ,REF_AREA,TITLE,TIME_PERIOD,OBS_VALUE\nD,GB,"Rate, UK",2004-01-02,3\n'
            'D,GB,"Rate, UK",2004-01-03,NaN\nD,GB,"Rate, UK",2004-01-04,4\n',
            {"D.GB": [3, np.nan, 4]},
        ),
    ],
)
def test_sdmx_services_give_a_column_for_each_key(server, source, path, form, answer, expected):
    server.answers[path.split("/")[1]] = answer
    for _ in range(2):
        np.testing.assert_equal(fc.download(source).to_dict("list"), expected)
    assert [(asked.path, asked.query["format"]) for asked in server.requests] == [(path, form)]


def test_a_flow_may_have_one_dimension(server):
    server.answers["bis"] = "AREA,TIME_PERIOD,OBS_VALUE\nGB,2004,1\n"
    assert fc.download("bis:X/all").to_dict("list") == {"GB": [1]}


def test_keys_that_differ_only_in_their_marks_are_cached_apart(server):
    for key, value in (("A.B+C", 1), ("A.B.C", 2)):
        server.answers["bis"] = f"F,G,TIME_PERIOD,OBS_VALUE\nA,B,2004,{value}\n"
        assert fc.download(f"bis:X/{key}").iloc[0, 0] == value


def test_cache_saves_requests_and_covers_an_outage(server):
    first = fc.download("fred:CPI")
    assert fc.download("fred:CPI").equals(first)
    assert len(server.requests) == 1
    server.mode = 503
    with pytest.warns(fc.FancastWarning, match="days old.*503"):
        assert fc.download("fred:CPI", max_age=0).equals(first)


@pytest.mark.parametrize(
    "answer",
    [
        "<!DOCTYPE html><html><body>Sorry",
        "<div>Closed from 2004-01-01, for work</div>",
        "",
        "DATE,IUDBEDR\n",
        "DATE,IUDBEDR\n02 Jan 1975,\n03 Jan 1975,.\n",
        "DATE,IUDBEDR\n02 Jan 1975,error\n03 Jan 1975,error\n",
        "F,G,TIME_PERIOD,OBS_VALUE\nA,B,2004,\nA,B,2005,NaN\n",
    ],
)
@pytest.mark.parametrize("source", ["boe:IUDBEDR", "bis:X/A.B"])
def test_a_bad_answer_never_replaces_a_good_copy(server, tmp_path, source, answer):
    server.answers["bis"] = "F,G,TIME_PERIOD,OBS_VALUE\nA,B,2004,1\n"
    first = fc.download(source)
    (copy,) = (tmp_path / "cache").iterdir()
    content, server.answers[source[:3]] = copy.read_bytes(), answer
    with pytest.warns(fc.FancastWarning, match="days old.*not a table"):
        assert fc.download(source, max_age=0).equals(first)
    assert copy.read_bytes() == content
    with pytest.raises(fc.InputError, match="not a table"):
        fc.download(source, cache=tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_an_answer_that_has_lost_the_frequency_asked_for_does_not_either(server):
    first = fc.download("ons:ABCD/QNA", "Q")
    server.answers["ons"] = '"CDID","ABCD"\n"2004","5"\n"2004 Q1",""\n"2004 Q2",""\n'
    with pytest.warns(fc.FancastWarning, match="days old"):
        assert fc.download("ons:ABCD/QNA", "Q", max_age=0).equals(first)
    assert fc.download("ons:ABCD/QNA", "Q").equals(first)


def test_a_wrong_frequency_costs_no_second_request(server):
    for _ in range(2):
        with pytest.raises(fc.InputError, match="too fine"):
            fc.download("ons:ABCD/QNA", "D")
    assert fc.download("ons:ABCD/QNA", "Y")["ABCD"].tolist() == [5]
    assert len(server.requests) == 2


def test_copies_keep_their_released_names_and_a_spoilt_one_is_fetched_again(server, tmp_path):
    (tmp_path / "ons-ABCD-QNA.csv").write_text("date,ABCD\n2004,7\n2005,8\n")
    assert fc.download("ons:abcd/qna", cache=tmp_path)["ABCD"].tolist() == [7, 8]
    (tmp_path / "fred-CPI.csv").write_text("date,CPI\n2004,\n2005,\n")
    assert fc.download("fred:CPI", cache=tmp_path)["CPI"].tolist() == [1, 2, 6]


def test_a_cache_that_cannot_be_written_does_not_lose_the_download(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(fc.FancastWarning, match="not cached"):
        assert fc.download("fred:CPI", cache=tmp_path / "file")["CPI"].tolist() == [1, 2, 6]


@pytest.mark.parametrize(
    ("source", "mode", "message"),
    [
        ("fred:CPI", 404, "no such series"),
        ("fred:CPI", 403, "answered 403.*user_agent="),
        ("fred:CPI", 500, "answered 500"),
        ("fred:CPI", "silent", "could not be reached.*user_agent="),
        ("fred:CPI", "drop", "could not be reached"),
        ("fred:CPI", "trickle", "too slow|cut short"),
        ("fred:CPI", "cut", "cut short"),
        ("ons:ABCD", 200, "'ons:ABCD/QNA', 'ons:ABCD/PN2'"),
        ("ons:WXYZ", 200, "no such series"),
        ("imf:CPI", 200, "The services are fred, ons, boe, ecb"),
        ("fred:../CPI", 200, "is not like"),
        ("bis:WS_CBPOL", 200, "is not like 'bis:WS_CBPOL/M.GB'"),
        ("bis:WS_CBPOL/..", 200, "is not like"),
    ],
)
def test_failures_are_clear_and_cache_nothing(server, tmp_path, source, mode, message):
    server.mode = mode
    with pytest.raises(fc.InputError, match=message):
        fc.download(source, timeout=0.5 if mode in ("silent", "trickle") else 30)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("status", [400, 404, 422])
@pytest.mark.parametrize(
    "answer",
    [
        "Key <b>needs</b>\n 5 & not 2\x1b",
        '<?xml version="1.0"?><S:Fault><string>Key needs 5 &amp; not 2</string></S:Fault>',
        "<m:Error><c:Text><![CDATA[Key needs 5 & not 2]]></c:Text></m:Error>",
        '{"error": [{"status": 400, "id": "x1", "label": "Key needs 5 & not 2"}]}',
    ],
)
def test_the_service_s_explanation_is_passed_on(server, status, answer):
    server.mode, server.answers["ecb"] = status, answer
    with pytest.raises(fc.InputError, match=f'{status}.*It says: "Key needs 5 & not 2"$'):
        fc.download("ecb:EXR/M.USD")


@pytest.mark.parametrize(
    ("answer", "ending"),
    [("", r"code\."), ("<!DOCTYPE html><style>p {}", r"code\."), ("x" * 9999, '"x{300}"')],
    ids=range(3),
)
def test_but_not_a_whole_page_of_it(server, answer, ending):
    server.mode, server.answers["fred"] = 404, answer
    with pytest.raises(fc.InputError, match=f"{ending}$"):
        fc.download("fred:CPI")


@pytest.mark.parametrize(
    ("status", "answer"),
    [
        (413, "EXTRACTION_TOO_BIG"),
        (200, "<env:Envelope><queued><id>1</id><status>SUBMITTED</status></queued></env:Envelope>"),
        (200, '{"warning": {"status": 413, "label": "ASYNCHRONOUS_RESPONSE. Try later."}}'),
    ],
)
def test_a_request_that_is_too_large_needs_a_narrower_key(server, tmp_path, status, answer):
    server.mode, server.answers["eurostat"] = status, answer
    with pytest.raises(fc.InputError, match="narrower key"):
        fc.download("eurostat:une_rt_m/M....")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("others", ["", "A,DE,2004,1\nA,DE,2005,2\n"])
def test_half_yearly_series_are_refused_by_name(server, others):
    server.answers["bis"] = f"F,G,TIME_PERIOD,OBS_VALUE\n{others}S,DE,2004-S1,1\nS,DE,2004-S2,2\n"
    with pytest.raises(fc.InputError, match="half-yearly: 'S.DE'. Use annual"):
        fc.download("bis:X/.DE")
    server.answers["fred"] = "DATE,X\n2004-01-01,1\n2004-07-01,2\n2005-01-01,3\n"
    with pytest.raises(fc.InputError, match="fred:X. The dates are half-years"):
        fc.download("fred:X")


@pytest.mark.parametrize("start", ["\ufeff\r\n<!DOCTYPE HTML>", '<?xml version="1.0"?>\n<html>'])
def test_a_web_page_brings_advice_on_the_user_agent(server, start):
    server.answers["boe"] = f"{start}<body>Access denied"
    with pytest.raises(fc.InputError, match="web page.*user_agent="):
        fc.download("boe:IUDBEDR")


def test_series_come_in_the_order_of_the_key(server):
    server.answers["bis"] = "F,G,TIME_PERIOD,OBS_VALUE\nA,GB,2004,1\nA,US,2004,2\nA,GB,2005,3\n"
    data = fc.download("bis:X/A.US+GB")
    assert (list(data), data.iloc[0].tolist()) == (["A.US", "A.GB"], [2, 1])

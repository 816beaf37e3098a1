"""The committee's pages, and the slides and files that go with them."""

import re
import sys
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.reports.contents import Report
from fancast.reports.pack import Pack
from fancast.reports.parts import Table
from tests.reports.paper import needs_printer, printed

pytestmark = pytest.mark.filterwarnings(
    "ignore::fancast.FancastWarning", "ignore:Glyph .* missing:UserWarning"
)

JARGON = r"(?i)\b(r.hat|ess|chains?|draws?|posterior|prior|tilt\w*|kl\w*|sampl\w+|converge\w*)\b"
AWKWARD = "=SUM(1) <script>&amp; $x$ Ж物価\x07/../"
STYLE = fc.Style("#00a3e0", ["#123456"], "DejaVu Serif", [0.8, 0.5])


def sheet(folder, name, levels=2):
    return pd.read_excel(
        folder / "tables.xlsx", name, index_col=[*range(levels)], engine="calamine"
    )


def svg_text(file):
    tree = ElementTree.parse(file)
    return " ".join(node.text or "" for node in tree.iter("{http://www.w3.org/2000/svg}text"))


@pytest.fixture(scope="module")
def round_():
    """From chains that are too short to rely on."""
    data, model = fc.datasets.us_macro().loc["1985":"2005"], fc.StructuralVAR(1)
    old, fit = (model.fit(d, 30, 10, 1, seed=1, sampler="direct") for d in (data[:-1], data))
    baseline = fit.forecast(8, seed=1, paths_per_draw=20, given={"rate": [4.25, 4.5]})
    moves = {
        AWKWARD: fc.Shocks({"gap": [-2, -1]}),
        "Dearer": fc.Change({"inflation": [1.0, 1.0]}),
    }
    scenarios = fit.scenarios(baseline, moves)
    judged = baseline.tilt(fc.Mean("gap", 4, baseline.mean("gap").iloc[3] - 0.3))
    return fit, judged, {"previous": old, "scenarios": scenarios}


@pytest.fixture(scope="module")
def folder(round_, tmp_path_factory):
    pytest.importorskip("pptx")
    fit, forecast, rest = round_
    out = tmp_path_factory.mktemp("pack")
    fc.report(
        fit,
        forecast,
        out / "report.html",
        title=AWKWARD,
        charts={AWKWARD: fc.Chart("inflation", 2, unit="$y$"), "gap": "gap"},
        events={"@high": fc.var("inflation") > 3},
        style=STYLE,
        slides=out / "report.pptx",
        folder=out,
        **rest,
    )
    return out


def test_the_committees_pages_have_no_jargon_and_each_says_that_it_is_unreliable(folder):
    front = (folder / "report.html").read_text().partition("<body")[2].partition("<h1>Appendix")[0]
    pages = re.sub(r'src="[^"]*"', "", front).split('<section class="sheet">')[1:]
    assert 1 < len(pages) <= 4
    assert "<img" in pages[0]
    assert all("Do not rely on this forecast" in page for page in pages)
    headings = re.findall("<h2>(.*?)</h2>", front)
    assert headings == [
        *("By quarter", "By calendar year", "Assumptions"),
        *("Scenarios", "Risks", "Since the previous round"),
    ]
    charts = sorted((folder / "charts").glob("*.svg"))[: front.count("<img")]
    assert not re.findall(JARGON, " ".join([*pages, *map(svg_text, charts)]))
    assert all("UNRELIABLE" in svg_text(chart) for chart in charts)


def test_the_pages_and_files_have_the_forecasts_own_figures(folder, round_):
    _, forecast, rest = round_
    page, scenarios = (folder / "report.html").read_text(), rest["scenarios"]
    wanted = forecast.quantiles("gap", [0.1, 0.25, 0.5, 0.75, 0.9])
    book = sheet(folder, "quantiles").loc["gap"]
    assert list(book.index) == ["data", "80% low", "50% low", "median", "50% high", "80% high"]
    np.testing.assert_allclose(book.iloc[1:][list(wanted.index.astype(str))].T, wanted)
    chart = pd.read_csv(folder / "charts/02-gap.csv", index_col=0)
    np.testing.assert_allclose(chart[book.index].T, book[chart.index])
    assert {"previous round", "without judgement, median"} < set(chart)
    tidy = pd.read_csv(folder / "quantiles.csv")
    assert " ".join(tidy) == "variable date 0.05 0.1 0.25 0.5 0.75 0.9 0.95 kind"

    differences = scenarios.table("gap", 0.8)["Dearer"]
    wide = sheet(folder, "scenario_differences", 3).loc["gap"].loc["Dearer"]
    np.testing.assert_allclose(wide.T, differences)
    weight = scenarios.weights(forecast).weights["Baseline"]
    assert f"<td>Baseline</td><td></td><td></td><td>{weight:.0%}</td>" in page
    assert "<td>rate</td><td>4.25</td><td>4.50</td></tr>" in page
    assert "a correlation" in page
    low, median, high = (f"{x:.1f}".replace("-", "\N{MINUS SIGN}") for x in wanted.iloc[3, ::2])
    assert f"<td>{median} ({low} to {high})</td>" in page
    risks = forecast.risks("gap").iloc[3]
    cell = "{below:.0%} / {above:.0%} ({shortfall:.1f} / {longrise:.1f})".format(**risks)
    assert cell.replace("-", "\N{MINUS SIGN}") in page


def test_the_style_reaches_the_page_every_chart_and_the_slides(folder):
    page = (folder / "report.html").read_text()
    assert '"DejaVu Serif", ' in page
    assert "solid #00a3e0" in page
    charts = {file.stem: file.read_text() for file in (folder / "charts").glob("*.svg")}
    assert all("'DejaVu Serif'" in svg for svg in charts.values())
    assert "#00a3e0" in charts["02-gap"]
    assert all("#123456" in svg for name, svg in charts.items() if "scenarios" in name)
    slide = zipfile.ZipFile(folder / "report.pptx").read("ppt/slides/slide1.xml").decode()
    assert 'typeface="DejaVu Serif"' in slide
    assert "00A3E0" in slide
    assert "90%" in [text.get_text() for text in fc.plot_fan(walk(1)).get_legend().texts]


def test_users_text_stays_text(folder):
    from pptx import Presentation

    plain = AWKWARD.replace("\x07", " ")
    assert "<script>" not in (folder / "report.html").read_text()
    names = sorted(file.name for file in (folder / "charts").iterdir())
    assert names[:2] == [f"01-sum-1-script-amp-x-ж物価.{end}" for end in ("csv", "svg")]
    assert [name[:-3] for name in names[::2]] == [name[:-3] for name in names[1::2]]
    assert plain in (text := svg_text(folder / "charts" / names[1]))
    assert "$y$" in text
    shapes = [shape for s in Presentation(folder / "report.pptx").slides for shape in s.shapes]
    tables = [shape.table for shape in shapes if shape.has_table]
    assert plain in [cell.text for table in tables for cell in table.iter_cells()]
    assert shapes[0].text == plain
    with zipfile.ZipFile(folder / "tables.xlsx") as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())
    assert sheet(folder, "events").index[0][0] == "@high"
    assert pd.read_csv(folder / "scenario_plausibility.csv")["scenario"][0] == f"'{AWKWARD}"


def walk(count, names="x{}", freq="Q", horizon=12):
    rng, dates = np.random.default_rng(0), pd.period_range(end="2020-12", periods=40, freq=freq)
    logs = rng.normal(0.005, 0.01, (200, 40 + horizon, count))
    logs[:, :40] = logs[0, :40]
    paths = 100 * np.exp(logs.cumsum(axis=1))
    history = pd.DataFrame(paths[0, :40], dates, [names.format(at) for at in range(count)])
    return fc.Forecast.from_draws(paths[:, 40:], history)


@pytest.mark.parametrize(
    ("freq", "horizon", "heading"),
    [("Y", 3, "By year"), ("Q", 1, "By quarter"), ("D", 30, "By date")],
)
def test_any_frequency_and_horizon(freq, horizon, heading, tmp_path):
    forecast, path = walk(1, freq=freq, horizon=horizon), tmp_path / "report.html"
    fc.report(forecast, path, previous=forecast, folder=tmp_path)
    median = forecast.quantiles("x0", 0.5).iloc[0, 0]
    assert f"<td>{median:.1f}</td>" in path.read_text().partition(heading)[2].partition("<h2>")[0]


def test_a_quantity_is_shown_once_and_a_chart_without_judgement_says_so():
    forecast = walk(2).tilt(fc.Mean("x0", 4, walk(2).mean("x0").iloc[3] + 1))
    own = {"Own": fc.Chart("x0", judgement=False), "Second": fc.Chart("x1", judgement=False)}
    pack = Pack(Report(None, forecast, "Title", own | {"Judged": fc.Chart("x0")}, {}))
    titles = [picture.title for picture in pack.pictures]
    assert titles == ["Judged", "x1", "Own, without judgement", "Second, without judgement"]


def test_assumptions_show_exogenous_paths_and_a_nowcast_is_not_shaded_as_data():
    data = fc.datasets.us_macro().loc["1995":"2005"]
    data.loc["2005Q4", "gap"] = np.nan
    fit = fc.StructuralVAR(1, exog=["rate"]).fit(data, 20, 10, 1, seed=1, sampler="direct")
    pack = Pack(Report(fit, fit.forecast(2, seed=1, exog={"rate": [4.25, 5]}), "Title", {}, {}))
    sections = dict(section for page in pack.pages for section in page)
    assert sections["Assumptions"][-1].rows == [["rate", "4.25", "5.00"]]
    table = next(block for block in sections["By quarter"] if isinstance(block, Table))
    shaded = {(table.rows[row][0], table.head[column]) for row, column in table.shaded}
    assert shaded == {("gap", "2005\nQ3"), ("inflation", "2005\nQ3"), ("inflation", "2005\nQ4")}


def test_a_chain_linked_chart_gets_its_contributions_and_a_note_on_its_weights():
    forecast = walk(2, freq="M", horizon=24)
    index = fc.chain_link(["x0", "x1"], pd.DataFrame({"x0": 3, "x1": 1}, [2018, 2019, 2020]))
    draws = forecast.draws.sel(variable="x0", drop=True).rename(sample="draw").expand_dims("chain")
    charts = {"CPI": fc.Chart(index.annual_growth().named("CPI"))}
    pack = Pack(Report(None, forecast, "Title", charts, {}, estimates={"Gap": draws}))
    data = {picture.title: picture.data for picture in pack.pictures}
    pd.testing.assert_frame_equal(data["Contributions to CPI"], index.contribution_table(forecast))
    np.testing.assert_allclose(data["Gap"]["median"], draws.median(("chain", "draw")))
    assert "end in 2020, and are carried forward" in pack.html().partition("<h1>Appendix")[0]
    years = pack.report.tables["by_year"].loc["CPI", 0.5]
    assert years["2020"] == pytest.approx(forecast.past(index.annual_growth())["2020"].mean())


@pytest.fixture(scope="module")
def crowded(round_):
    """Too much of everything, with long names, in a wide font."""
    long = "{} " + "Wide Words Of A Very Long Name " * 3
    forecast = walk(14, long)
    names = forecast.variables
    moved = {long.format(at): forecast.centred_on({names[0]: 130.0 + at}) for at in range(7)}
    scenarios = replace(
        round_[2]["scenarios"],
        baseline=forecast,
        moves=dict.fromkeys(moved, fc.Shocks(dict.fromkeys(names[:2], 1))),
        plausibility=pd.Series(0.1, list(moved)),
        delivered={},
        _forecasts=moved,
    )
    charts = {name: fc.Chart(name, 130, unit=name) for name in names[:2]}
    events = {f"{name} up": fc.var(name) > 130 for name in names}
    rest = {"scenarios": scenarios, "previous": forecast, "about": [long * 6] * 4}
    return Pack(Report(None, forecast, long * 9, charts, events, style=STYLE, **rest))


def test_what_does_not_fit_goes_on_in_the_appendix(crowded):
    assert len(crowded.pages) == 4
    sections = [*(section for page in crowded.pages for section in page), *crowded.overflow]
    blocks = [block for heading, own in sections if heading == "By quarter" for block in own]
    tables = [block for block in blocks if isinstance(block, Table)]
    assert len(tables) == 2
    assert sum(len(table.rows) for table in tables) == 14


@needs_printer
def test_on_paper_the_appendix_starts_on_the_fifth_page(crowded, tmp_path):
    (page := tmp_path / "page.html").write_text(crowded.html())
    text = printed(page, tmp_path)
    assert ["Appendix" in each for each in text.split("\f")].index(True) == 4


def test_writing_again_removes_stale_charts_and_nothing_of_the_users(tmp_path):
    def write(count):
        fc.report(walk(count), tmp_path / "report.html", folder=tmp_path)
        return sorted(file.name for file in (tmp_path / "charts").glob("*.svg"))

    assert write(2) == ["01-x0.svg", "02-x1.svg"]
    (tmp_path / "charts/03-x2.svg").write_text("mine")
    assert write(1) == ["01-x0.svg", "03-x2.svg"]
    with pytest.raises(fc.InputError, match=r"03-x2\.svg is not from an earlier run"):
        write(3)
    assert (tmp_path / "charts/03-x2.svg").read_text() == "mine"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"color": "blu"}, "color must be a solid colour"),
        ({"color": "none"}, "color must be a solid colour"),
        ({"palette": ["red", 3]}, "Each of palette must be"),
        ({"font": "a; } </style>"}, "font must be one family"),
        ({"bands": [50, 90]}, "between 0 and 1"),
        ({"bands": ["0.5"]}, "between 0 and 1"),
        ({"bands": []}, "between 0 and 1"),
    ],
)
def test_a_bad_style_is_refused(settings, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Style(**settings)


def test_slides_need_the_extra_and_replace_only_our_own(tmp_path, monkeypatch):
    pytest.importorskip("pptx")
    page, slides = tmp_path / "report.html", tmp_path / "talk.pptx"
    for _ in range(2):
        fc.report(walk(1), page, slides=slides)
    slides.write_text("mine")
    with pytest.raises(fc.InputError, match="is not a fancast slide deck"):
        fc.report(walk(1), page, slides=slides)
    monkeypatch.setitem(sys.modules, "pptx", None)
    with pytest.raises(fc.InputError, match="'slides' extra"):
        fc.report(walk(1), page, slides=slides)

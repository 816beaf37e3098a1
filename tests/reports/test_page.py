import pytest

import fancast as fc
from tests.reports.paper import needs_printer, printed

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of chains too short to converge, with a table of 26 columns and one that is folded."""
    data, path = fc.datasets.us_macro(["rate"]), tmp_path_factory.mktemp("page") / "report.html"
    fit = fc.ConjugateVAR(1).fit(data, 20, 5, 1, seed=1, sampler="direct")
    charts = {"<i>Rate": fc.Chart("rate", bins=range(-12, 12), unit="<u>")}
    sources = fc.uncertainty_sources(fit, "rate", 4, seed=1)
    fc.report(fit, fit.forecast(4, seed=1), path, charts=charts, sources=sources)
    return path


def test_a_failure_comes_before_the_opening_whose_text_stays_text(page):
    text = page.read_text()
    subject = "<strong>&lt;i&gt;Rate</strong> (&lt;u&gt;). The latest value is"
    assert text.index("Do not rely on this") < text.index(subject) < text.index("<h2>")


@needs_printer
def test_on_paper_no_column_is_cut_off_and_nothing_is_folded(page, tmp_path):
    text = printed(page, tmp_path, "-layout")
    for heading in ("< -12", "-3 to -2", "10 to 11", ">= 11", "volatility drift"):
        assert heading in text
    assert text.partition("Shares of the variance")[2].count("2010Q3") == 1

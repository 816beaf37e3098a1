"""The README's example runs as written, with few draws, and the manual's links lead somewhere."""

import re
from functools import partialmethod
from pathlib import Path

import pytest

import fancast
from fancast.models.contract.model import Model

ROOT = Path(__file__).parents[1]


def sample_series(source):
    """The built-in series that stands in for a download from FRED."""
    columns = {"CPIAUCSL": "cpi", "GDPC1": "gdp", "UNRATE": "unemployment", "TB3MS": "rate"}
    code = source.removeprefix("fred:")
    return fancast.datasets.us_macro([columns[code]]).set_axis([code], axis=1)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_example_runs(tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Model, "fit", partialmethod(Model.fit, draws=50, tune=30, chains=2))
    monkeypatch.setattr(fancast, "download", sample_series)
    exec(example, names := {})
    assert str(names["forecast"].quantiles("cpi").index[-1]) == "2012Q3"
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")


def test_links_lead_to_files_and_headings():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{page.name} links to {name}#{anchor}"


def test_the_citation_has_this_version():
    assert f"\nversion: {fancast.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^   ([\w.]+)$", (ROOT / "docs/api.rst").read_text("utf-8"))
    modules = {"datasets", "testing"}
    public = {*fancast.__all__, "testing.check_model"} - modules
    public |= {f"datasets.{name}" for name in fancast.datasets.__all__}
    assert sorted(listed) == sorted(public)

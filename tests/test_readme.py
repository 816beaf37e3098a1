"""The README's example runs as written, with few draws, and the manual's links lead somewhere."""

import re
from functools import partialmethod
from pathlib import Path

import pytest

import fancast
from fancast.models.contract.model import Model

ROOT = Path(__file__).parents[1]


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_example_runs(tmp_path, monkeypatch, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Model, "fit", partialmethod(Model.fit, draws=50, tune=30, chains=2))
    exec(example, {})
    assert "2012Q3" in capsys.readouterr().out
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


def test_the_wheel_and_the_citation_have_this_version():
    assert f"fancast-{fancast.__version__}-py3" in (ROOT / "README.md").read_text("utf-8")
    assert f"\nversion: {fancast.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^   ([\w.]+)$", (ROOT / "docs/api.rst").read_text("utf-8"))
    modules = {"datasets", "testing"}
    public = {*fancast.__all__, "testing.check_model"} - modules
    public |= {f"datasets.{name}" for name in fancast.datasets.__all__}
    assert sorted(listed) == sorted(public)

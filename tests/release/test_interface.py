"""A program that follows a release's manual keeps running."""

import json
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

import fancast as fc
from tests.release.interface import flags, interface, parameters, positional, public, required

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))

#: Patterns of what may go: "name", "name(argument)" or "command --flag". Each needs an upgrade step
#: in CHANGELOG.md.
WITHDRAWN = (
    "Positive.*",  # it is a function that returns the model, with that model's own members
    "output_gap",  # it is cogley_morozov_sargent_gap
    "read(mixed)",
    "uncertainty_sources(shares)",
)


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def then(request):
    return json.loads(request.param.read_text())


def unexcused(broken):
    return [each for each in broken if not any(fnmatchcase(each, gone) for gone in WITHDRAWN)]


def breaks(function, shown):
    """The arguments on which a call in the manual would fail, or land on another parameter."""
    places = dict(enumerate(positional(function)))
    moved = [name for at, name in enumerate(shown["positional"]) if places.get(at) != name]
    lost = [name for name in shown["keywords"] if name not in parameters(function)]
    return moved + lost + [name for name in required(function) if name not in shown["required"]]


def test_every_name_is_there_and_takes_its_arguments(then):
    now = public()
    broken = [name for name in then["names"] if name not in now]
    for name, shown in then["names"].items():
        if shown and name in now:
            broken += [f"{name}({argument})" for argument in breaks(now[name], shown)]
    assert not unexcused(broken)


def test_every_preset_is_there(then):
    assert then["presets"]
    assert set(then["presets"]) <= set(fc.presets())


def test_every_flag_is_accepted_and_no_more_are_required(then):
    for command, shown in then["flags"].items():
        now = flags()[command]
        assert not unexcused(f"{command} {flag}" for flag in shown if flag not in now)
        assert sum(now.values()) <= len(then["required flags"][command]), command


@pytest.mark.parametrize("pattern", WITHDRAWN)
def test_what_is_withdrawn_was_released(pattern):
    pinned = []
    for release in (json.loads(path.read_text()) for path in RELEASES):
        for name, shown in release["names"].items():
            arguments = shown["positional"] + shown["keywords"] if shown else []
            pinned += [name, *(f"{name}({argument})" for argument in arguments)]
        pinned += [f"{name} {flag}" for name, its in release["flags"].items() for flag in its]
    assert any(fnmatchcase(each, pattern) for each in pinned)


def test_each_kind_of_break_is_noticed():
    shown = {"positional": ["a", "b"], "keywords": ["c"], "required": ["a"]}
    assert not breaks(lambda a, b=2, d=0, *, c=3: None, shown)
    assert breaks(lambda a, b=1: None, shown) == ["c"]
    assert breaks(lambda a, c=1, b=1: None, shown) == ["b"]
    assert breaks(lambda a, *, b=1, c=1: None, shown) == ["b"]
    assert breaks(lambda a, b=1, *, c=1, d: None, shown) == ["d"]


def test_only_what_a_manual_shows_is_pinned(tmp_path):
    (tmp_path / "README.md").write_text(
        "```python\nfc.TrendVAR(2, floors={}).fit(data)\n```\nSet `exog=`, or use `--seed`.\n"
    )
    pinned = interface(tmp_path)
    shown = {"positional": ["lags"], "keywords": ["floors", "exog"], "required": []}
    assert pinned["names"]["TrendVAR"] == shown
    assert "TrendVAR.fit" in pinned["names"]
    assert not pinned["names"].keys() & {"TVPVAR", "Fit", "TrendVAR.build"}
    assert pinned["flags"]["forecast"] == ["--seed"]

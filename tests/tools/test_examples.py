"""The runner of the manual's examples, on small pages of its own."""

from pathlib import Path

import pytest
from PIL import Image

import fancast as fc
from fancast.models.contract.model import Model
from tools import examples


@pytest.fixture
def page(tmp_path):
    def write(*parts, name="page.md"):
        (tmp_path / name).write_text("\n\n".join(["# Title", *parts]) + "\n")
        return tmp_path / name

    return write


def fenced(code, language="python"):
    return f"```{language}\n{code}\n```"


def unrun(code, language="python"):
    return f"<!-- not run: needs the network -->\n{fenced(code, language)}"


def test_blocks_share_names_and_a_folder_but_pages_do_not(page, capsys):
    start = "import os\nassert not os.listdir()\nos.mkdir('made')\nx = 1"
    first = page(fenced(start), "Words.", fenced("assert x == 1 and os.listdir() == ['made']"))
    second = page(fenced("import os\nassert not os.listdir()\nx"), name="second.md")
    here = Path.cwd()
    assert examples.main([str(second), str(first), str(second)]) == 1
    printed = capsys.readouterr()
    assert [line.split()[1] for line in printed.out.splitlines()] == ["FAILED", "ok", "FAILED"]
    assert "second.md:6: NameError" in printed.err
    assert Path.cwd() == here


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (fenced("x = 1\n1 / 0"), "page.md:5: ZeroDivisionError"),
        (fenced("import fancast\n\nfancast.preset('none')"), "page.md:6: InputError"),
        (unrun("x = 1\nx = = 2"), "page.md:6: SyntaxError"),
        (fenced("[model", "toml"), "page.md:4: TOMLDecodeError"),
        (fenced("fancast models\nfancast run absent.toml", "sh"), "page.md:5: InputError"),
        (unrun("fancast run \\\n  a.toml\nfancast run --wrong", "sh"), "page.md:7: NoSuchOption"),
    ],
)
def test_a_failure_names_its_page_and_line(page, block, message):
    with pytest.raises(examples.ExampleError, match=message):
        examples.run_page(page(block))


def test_only_unmarked_blocks_and_fancasts_own_commands_run(page):
    shell = "pip install nothing\nfancast init a.toml && fancast init 'b c.toml'  # && no more"
    listing = "import os\nraise ValueError(sorted(os.listdir()))"
    path = page(unrun("1 / 0"), unrun("fancast init", "sh"), fenced(shell, "sh"), fenced(listing))
    with pytest.raises(examples.ExampleError, match=r"\['a.toml', 'b c.toml', 'us_macro.csv'\]"):
        examples.run_page(path)


def test_figures_stores_results_and_stops_after_the_last(page):
    draw = "import matplotlib.pyplot as plt\nplt.plot([1, 2], color='red')\nprint('new  ')"
    parts = [fenced(draw), fenced("old\nlines", "text"), "![A line](images/line.png)", "Words."]
    path = page(*parts, fenced("print(2)"), fenced("1", "text"), fenced("1 / 0"))
    before, picture = path.read_text(), path.parent / "images/line.png"
    with pytest.raises(examples.ExampleError, match="ZeroDivisionError"):
        examples.run_page(path)
    assert path.read_text() == before
    assert not picture.exists()

    examples.run_page(path, figures=True)
    assert path.read_text() == before.replace("old\nlines", "new").replace("text\n1", "text\n2")
    with Image.open(picture) as image:
        assert (image.mode, image.width) == ("P", examples.WIDTH)
        colours = [colour for _, colour in image.convert("RGB").getcolors()]
    assert any(red > 240 and green < 30 for red, green, _ in colours)


def test_figures_refuses_a_warning_and_a_picture_that_was_not_drawn(page):
    path = page(fenced("from fancast.errors import warn\nwarn('Odd.')"), fenced("", "text"))
    examples.run_page(path)
    with pytest.raises(examples.ExampleError, match="page.md:5: FancastWarning: Odd"):
        examples.run_page(path, figures=True)
    with pytest.raises(examples.ExampleError, match="draws nothing"):
        examples.run_page(page(fenced("pass"), "![None](none.png)"), figures=True)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_quick_sampling_cuts_draws_reuses_fits_and_is_undone(us):
    model, before = fc.StructuralVAR(1), (Model.fit, fc.backtest)
    with examples.sampling(quick=True):
        first, again, other = (model.fit(data, 5000) for data in (us, us.copy(), us.iloc[1:]))
        record = fc.backtest({"VAR": model}, us, "2009Q1", [1], draws=5000)
    assert first.posterior.sizes["draw"] == 100
    assert first.posterior.equals(again.posterior)  # with no seed, so it was not sampled again
    assert first.idata is not again.idata
    assert not first.posterior.equals(other.posterior)
    assert set(record.fits["draws"]) == {20}
    assert (Model.fit, fc.backtest) == before


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_a_failed_refit_is_an_error(us):
    with examples.sampling(quick=True), pytest.raises(RuntimeError, match="A refit failed"):
        fc.backtest({"VAR": fc.StructuralVAR(4)}, us, "1960Q1", [1], origins=["1960Q1", "2000Q1"])

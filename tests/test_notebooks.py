"""Every tutorial runs from an empty folder, and is saved with clean outputs of its own code."""

import base64
import io
import re

import nbformat
import pytest
from PIL import Image

from tools.notebooks import NOTEBOOKS, WARNING, execute, fingerprint, tidy

NEED_MORE = ("changing_a_model", "comparing_models")  # for a dashboard, and for the evidence
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures_of(notebook):
    found = [output.get("data", {}).get("image/png") for output in outputs_of(notebook)]
    return [Image.open(io.BytesIO(base64.b64decode(png))) for png in found if png]


@each_notebook
def test_notebook_runs_with_few_draws(path, tmp_path):
    notebook, cut = nbformat.read(path, as_version=4), 0
    saved = len(figures_of(notebook))
    draws = 100 if path.stem in NEED_MORE else 40
    for cell in notebook.cells:
        cell.source, count = re.subn(r"(?m)^DRAWS = \d+", f"DRAWS = {draws}", cell.source)
        cut += count
    assert cut == 1
    execute(notebook, tmp_path)
    assert len(figures_of(notebook)) == saved


@each_notebook
def test_saved_notebook_has_the_figures_of_its_code(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook.metadata.get("outputs_of") == fingerprint(notebook), "Run `make notebooks`."
    assert figures_of(notebook)
    assert path.stat().st_size < 250_000


@each_notebook
def test_saved_notebook_shows_no_errors_paths_or_progress(path):
    notebook = nbformat.read(path, as_version=4)
    for output in outputs_of(notebook):
        assert output.output_type != "error"
        data = output.get("data", {})
        text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
        assert not re.search(r"(?<![\w<])/\w+/\w|[A-Z]:\\|\.py\b| at 0x|[\r\x1b━]", text), text
        assert "ConvergenceWarning" not in text, "Give the notebook more draws."
        if output.get("name") == "stderr":
            assert all(WARNING.match(line) for line in text.splitlines())
    assert not any("check=False" in c.source or '"check"' in c.source for c in notebook.cells)


@each_notebook
def test_the_title_is_a_question(path):
    title = nbformat.read(path, as_version=4).cells[0].source.splitlines()[0].removeprefix("# ")
    assert title.endswith("?")


def test_saving_keeps_warnings_and_figures_and_drops_the_noise(tmp_path):
    code = """
import sys, warnings
import matplotlib.pyplot as plt
from rich.progress import track
from fancast import ConvergenceWarning

for _ in track(range(3)):
    pass
print("Sampling 10%\\rSampling 20%", end="", file=sys.stderr, flush=True)
warnings.warn("The chains\\nhave not converged.", ConvergenceWarning)
plt.plot([1, 2], color="#a8202f");
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    execute(notebook, tmp_path)
    assert tidy(notebook) == ["Sampling 20%"]
    *warnings, _ = outputs_of(notebook)
    assert warnings[-1].text.endswith("ConvergenceWarning: The chains have not converged.\n")
    assert len(warnings) == 1
    (figure,) = figures_of(notebook)
    colours = [colour for _, colour in figure.convert("RGB").getcolors(64)]
    assert (255, 255, 255) in colours
    assert any(red > 150 and green < 60 for red, green, _ in colours)

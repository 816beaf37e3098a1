"""Run the tutorials, and save them with outputs that are small and the same on any machine.

python -m tools.notebooks [NOTEBOOK ...]
"""

import argparse
import base64
import hashlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

from tools.pictures import save_small

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
DPI, COLOURS = 80, 64
LONGEST_HTML = 30_000  # characters; a dashboard is far more, and has a text form
#: A line of standard error that is about the results, and not about some library's next release.
WARNING = re.compile(r"(?!Future|Deprecation)\w*Warning: ")

# A warning gets one line of its own, even amid a progress bar, without the path that it came from.
_SETUP = f"""\
import warnings
warnings.formatwarning = lambda message, kind, *_, **__: (
    f"\\n{{kind.__name__}}: {{' '.join(str(message).split())}}\\n"
)
%config InlineBackend.print_figure_kwargs = {{"bbox_inches": "tight", "dpi": {DPI}}}
"""


def execute(notebook: NotebookNode, folder: Path) -> None:
    """Run every cell with `folder` as the working directory. An error in a cell is raised."""
    environment = dict(os.environ)
    environment.pop("MPLBACKEND", None)  # it would turn off inline figures
    client = NotebookClient(
        notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": folder}}
    )
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_SETUP))
    try:
        client.execute(env=environment)
    finally:
        del notebook.cells[0]


def fingerprint(notebook: NotebookNode) -> str:
    """Identifies the code, so that a test can tell whether the saved outputs are its own."""
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    return hashlib.sha256("\0".join(code).encode()).hexdigest()[:12]


def tidy(notebook: NotebookNode) -> list[str]:
    """Shrink the outputs, and remove progress bars and log messages. Warnings stay.

    Returns the lines of standard error that were removed.
    """
    removed: list[str] = []
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(cells, 1):
        outputs = _joined([output for output in cell.outputs if not _is_progress(output)])
        for output in outputs:
            if output.get("name") == "stderr":
                lines = [line.rpartition("\r")[2] for line in re.split(r"\r?\n", output.text)]
                output.text = "".join(f"{line}\n" for line in lines if WARNING.match(line))
                removed += [line for line in lines if line.strip() and not WARNING.match(line)]
            if "data" in output:
                output.data, output.metadata = _shrunk(output.data), {}
            if "execution_count" in output:
                output.execution_count = count
        cell.outputs = [output for output in outputs if output.get("text") != ""]
        cell.execution_count, cell.metadata = count, {}
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
        "outputs_of": fingerprint(notebook),
    }
    return removed


def _is_progress(output: NotebookNode) -> bool:
    """Whether it is a widget, or what Rich draws: PyMC uses those only for progress."""
    data = output.get("data", {})
    rich = data.get("text/html", "").startswith('<pre style="white-space:pre;')
    return rich or any("jupyter.widget" in kind for kind in data)


def _joined(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Join the pieces of a stream, which arrives cut wherever it happened to be flushed."""
    joined: list[NotebookNode] = []
    for output in outputs:
        if joined and "name" in output and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _shrunk(data: dict[str, str]) -> dict[str, str]:
    if "image/png" in data:
        return {"image/png": _quantised(data["image/png"])}
    if len(data.get("text/html", "")) > LONGEST_HTML:
        return {"text/plain": data["text/plain"]}
    return data


def _quantised(png: str) -> str:
    save_small(Image.open(io.BytesIO(base64.b64decode(png))), smaller := io.BytesIO(), COLOURS)
    return base64.b64encode(smaller.getvalue()).decode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "notebooks", nargs="*", type=Path, default=NOTEBOOKS, help="by default, all"
    )
    paths = parser.parse_args().notebooks
    if missing := [str(path) for path in paths if not path.is_file()]:
        parser.error(f"there is no notebook {', '.join(missing)}")
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            execute(notebook, Path(folder))
        for line in tidy(notebook):
            print(f"{path.name}: left out: {line}", file=sys.stderr)
        nbformat.write(nbformat.from_dict(notebook), path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} KB")


if __name__ == "__main__":
    main()

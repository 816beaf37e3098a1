"""Run the examples in the manual: ``python -m tools.examples [--figures] [PAGE ...]``.

A page's blocks run in order, in one namespace and an empty folder. Of a shell block, only the
``fancast`` commands run. A TOML block is parsed. Under the comment ``<!-- not run: REASON -->``,
which readers do not see, Python is only compiled and a command only has its flags checked.

By default the chains are cut far too short to converge, and warnings are ignored. With
``--figures``, a page runs as written up to its last result, any warning from fancast is an error,
and the results are stored. A result stands directly below its block: a ``text`` block for what it
prints, an image for what it draws, or the one and then the other.
"""

import argparse
import contextlib
import inspect
import io
import re
import shlex
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

import fancast as fc
from fancast.cli.commands import UNRELIABLE, app
from fancast.models.contract.model import Model
from tools.pictures import save_small

DOCS = Path(__file__).parents[1] / "docs"
WIDTH, COLOURS = 1100, 96  #: of a stored picture

_BLOCK = re.compile(
    r"^(?P<mark><!-- not run: .+ -->\n+)?"
    r"```(?P<language>\w*)\n(?P<code>(?s:.*?))^```$"
    r"(?:\n\n```text\n(?P<output>(?s:.*?))^```$)?"
    r"(?:\n\n!\[[^\]]*\]\((?P<picture>[^)]+\.png)\))?",
    re.MULTILINE,
)


class Block(NamedTuple):
    """One fenced block, with the results that the page shows for it."""

    language: str
    code: str
    line: int  #: of the page, on which the code starts
    runs: bool
    output: tuple[int, int] | None  #: the span of the page's text that shows what it prints
    picture: str | None  #: relative to the page


class ExampleError(Exception):
    """An example failed. The message starts with its page and line."""


def read_blocks(text: str) -> list[Block]:
    """The Python, shell and TOML blocks of a page."""
    return [
        Block(
            found["language"],
            found["code"],
            text.count("\n", 0, found.start("code")) + 1,
            found["mark"] is None,
            None if found["output"] is None else found.span("output"),
            found["picture"],
        )
        for found in _BLOCK.finditer(text)
        if found["language"] in ("python", "sh", "toml")
    ]


def commands(block: Block) -> Iterator[tuple[int, list[str]]]:
    """The line and the arguments of each ``fancast`` command in a shell block."""
    for found in re.finditer(r"(?:\\\n|.)+", block.code):
        line = block.line + block.code.count("\n", 0, found.start())
        words = shlex.split(found[0].replace("\\\n", " "), comments=True)
        for command in map(shlex.split, shlex.join(words).split(" '&&' ")):
            if command[:1] == ["fancast"]:
                yield line, command[1:]


def _with(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """`function`, with these arguments whatever its caller passes."""

    @wraps(function)
    def overruled(*arguments: Any, **named: Any) -> Any:
        call = inspect.signature(function).bind(*arguments, **named)
        call.arguments.update(settings)
        return function(*call.args, **call.kwargs)

    return overruled


def _remembering(fit: Callable[..., Any]) -> Callable[..., Any]:
    """`Model.fit`, sampling only once for each model, data and arguments."""
    made: dict[str, Any] = {}

    @wraps(fit)
    def remembered(*arguments: Any, **named: Any) -> Any:
        call = inspect.signature(fit).bind(*arguments, **named)
        call.apply_defaults()
        if call.arguments["graph"] is not None:
            return fit(*arguments, **named)
        key = repr(call.arguments | {"data": pd.DataFrame(call.arguments["data"]).to_csv()})
        if key not in made:
            made[key] = fit(*arguments, **named)
        return type(made[key])(made[key].model, made[key].idata.copy())  # a page may add groups

    return remembered


def _strict(backtest: Callable[..., Any]) -> Callable[..., Any]:
    """A backtest only warns of a refit that fails, which would hide a broken example."""

    @wraps(backtest)
    def checked(*arguments: Any, **named: Any) -> Any:
        record = backtest(*arguments, **named)
        for note in record.fits.loc[record.fits["failed"].astype(bool), "note"]:
            raise RuntimeError(f"A refit failed: {note}")
        return record

    return checked


@contextlib.contextmanager
def sampling(quick: bool) -> Iterator[None]:
    """Share identical fits between pages and, if `quick`, cut all sampling short."""
    fit, backtest = _remembering(Model.fit), _strict(fc.backtest)
    wrappers = {}
    if quick:
        # A dashboard needs 100 draws in each chain.
        fit = _with(fit, draws=100, tune=30, chains=2, thin=1, cores=1, sampler="direct")
        backtest = _with(backtest, draws=20, tune=10, chains=1, thin=1, extend=1, workers=1)
        wrappers[fc.evidence] = _with(fc.evidence, error=5.0)
        wrappers[fc.compare] = _with(fc.compare, refits=1)
    wrappers[fc.backtest] = _with(backtest, progress=False)
    import_module("fancast.cli.runs")  # if it were loaded later, it would keep the wrappers
    modules = [module for name, module in sys.modules.items() if name.startswith("fancast")]
    with contextlib.ExitStack() as stack:
        stack.enter_context(patch.object(Model, "fit", _with(fit, progress=False)))
        for function, wrapper in wrappers.items():
            for module in modules:
                if vars(module).get(function.__name__) is function:
                    stack.enter_context(patch.object(module, function.__name__, wrapper))
        if quick:
            pymc = import_module("pymc")
            short = _with(pymc.sample, draws=20, tune=10, chains=2, cores=1, progressbar=False)
            whole = pymc.sample

            def sample(*arguments: Any, **named: Any) -> Any:
                """A fit's own call is short already, and counts its draws in a callback."""
                return (whole if "callback" in named else short)(*arguments, **named)

            stack.enter_context(patch.object(pymc, "sample", sample))
        yield


@contextlib.contextmanager
def _blaming(page: Path, line: int) -> Iterator[None]:
    """Report any error at the page's deepest line in its traceback, or else at `line`."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(page)]
        if isinstance(error, SyntaxError) and error.filename == str(page):
            lines.append(error.lineno)
        where = f"{page.name}:{lines[-1] if lines else line}"
        raise ExampleError(f"{where}: {type(error).__name__}: {error}") from error


def _run_block(page: Path, block: Block, namespace: dict[str, Any], quick: bool) -> None:
    with _blaming(page, block.line):
        if block.language == "toml":
            tomllib.loads(block.code)
        elif block.language == "python":
            code = compile("\n" * (block.line - 1) + block.code, str(page), "exec")
            if block.runs:
                exec(code, namespace)
        listed = list(commands(block)) if block.language == "sh" else []
    for line, arguments in listed:
        with _blaming(page, line):  # unknown flags are refused before any help is shown
            status = app(arguments + ["--help"] * (not block.runs), standalone_mode=False)
            if status and not (quick and status == UNRELIABLE):  # as short chains are
                raise RuntimeError(f"The command ended with status {status}.")


def _store_picture(block: Block, target: Path) -> None:
    """Store the block's last figure or, for a command, the last PNG file that was written."""
    source: Any = io.BytesIO()
    if block.language == "sh":
        source = max(Path().rglob("*.png"), key=lambda path: path.stat().st_mtime)
    elif plt.get_fignums():
        plt.gcf().savefig(source, dpi=WIDTH / plt.gcf().get_figwidth())
    else:
        raise RuntimeError(f"The block draws nothing to store as {target.name}.")
    with Image.open(source) as full:
        image = full.convert("RGB")
    image.thumbnail((WIDTH, 4 * WIDTH), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    save_small(image, target, COLOURS)


def run_page(page: Path, figures: bool = False) -> None:
    """Run a page's blocks or, with `figures`, those up to its last result, and store the results.

    Raises `ExampleError` at the first that fails.
    """
    page = page.resolve()
    text = page.read_text("utf-8")
    blocks, outputs = read_blocks(text), {}
    while figures and blocks and not (blocks[-1].output or blocks[-1].picture):
        blocks.pop()
    namespace: dict[str, Any] = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in blocks:
            with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
                warnings.simplefilter("error" if figures else "ignore", fc.FancastWarning)
                try:
                    _run_block(page, block, namespace, quick=not figures)
                    if figures and block.runs and block.picture:
                        with _blaming(page, block.line):
                            _store_picture(block, page.parent / block.picture)
                finally:
                    plt.close("all")
            if figures and block.runs and block.output:
                outputs[block.output] = re.sub(r"(?m) +$", "", printed.getvalue()).strip("\n")
    for (start, end), output in reversed(outputs.items()):
        text = f"{text[:start]}{output}\n{text[end:]}"
    if outputs:
        page.write_text(text, "utf-8", newline="\n")


def _page(name: str) -> Path:
    for path in (Path(name), DOCS / name, DOCS / f"{name}.md"):
        if path.is_file():
            return path
    raise argparse.ArgumentTypeError(f"there is no page {name!r}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run every page that was asked for, and return 1 if any failed."""
    parser = argparse.ArgumentParser(
        "python -m tools.examples",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("pages", nargs="*", type=_page, help="by default, all those in docs")
    parser.add_argument("--figures", action="store_true", help="store pictures and output")
    options, failures = parser.parse_args(arguments), []
    plt.switch_backend("Agg")
    with sampling(quick=not options.figures):
        for page in options.pages or sorted(DOCS.glob("*.md")):
            start, verdict = time.process_time(), "ok"
            try:
                run_page(page, options.figures)
            except ExampleError as error:
                traceback.print_exception(error.__cause__)
                failures.append(str(error))
                verdict = "FAILED"
            print(f"{page.name:<24}{verdict:<8}{time.process_time() - start:5.1f} s", flush=True)
    for failure in failures:
        print(failure, file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

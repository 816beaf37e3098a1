"""The names, arguments and flags that the manual shows, as plain values."""

import ast
import inspect
import json
import re
import textwrap
from collections import defaultdict

import typer

import fancast as fc
from fancast.cli import app

FENCED = re.compile(r"^ *```\w*\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def members(kind):
    """The public methods, properties and fields that fancast gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("fancast")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def public():
    """Every public name, such as "read" or "Forecast.tilt", with its object if it has one."""
    found = {name: getattr(fc, name) for name in fc.__all__ if name != "datasets"}
    found |= {f"datasets.{name}": getattr(fc.datasets, name) for name in fc.datasets.__all__}
    for name, kind in list(found.items()):
        if inspect.isclass(kind):
            found |= {f"{name}.{member}": getattr(kind, member, None) for member in members(kind)}
    return found


def parameters(function):
    """Those that a caller supplies, by name."""
    found = inspect.signature(function).parameters
    return {name: each for name, each in found.items() if name != "self"}


def positional(function):
    """The names of the parameters that can be given by position, in order."""
    found = parameters(function).values()
    return [each.name for each in found if each.kind <= each.POSITIONAL_OR_KEYWORD]


def required(function):
    """The names of the parameters that must be given."""
    return [
        name
        for name, each in parameters(function).items()
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def flags():
    """Each command's options, and whether they are required."""
    group = typer.main.get_command(app)
    return {
        name: {option: each.required for each in command.params for option in each.opts}
        for name, command in {"": group, **group.commands}.items()
    }


def pages(root):
    """The pieces of code on each page of the manual, both blocks and spans."""
    guide = [path for path in sorted(root.glob("docs/*.md")) if path.stem != "architecture"]
    texts = [path.read_text() for path in [root / "README.md", *guide]]
    for path in sorted(root.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        forms = {"code": "```\n{}\n```", "markdown": "{}"}
        texts.append("\n".join(forms[c["cell_type"]].format("".join(c["source"])) for c in cells))
    return [FENCED.findall(t) + re.findall(r"`([^`]+)`", FENCED.sub("", t)) for t in texts]


def calls(pieces):
    """The calls in those pieces that are Python, by the last part of the name called."""
    found = defaultdict(list)
    for piece in pieces:
        try:
            tree = ast.parse(textwrap.dedent(piece))
        except SyntaxError:
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                found[ast.unparse(node.func).rpartition(".")[2]].append(node)
    return found


def mentions(pieces, name):
    """Whether `name` follows a dot in one of the pieces, or opens one."""
    return any(re.search(rf"\.{name}\b|\A{name}(\(|\Z)", piece) for piece in pieces)


def shown_arguments(function, its_calls, its_pieces):
    """The arguments in a function's calls, and those that are named on the same pages."""
    used = {keyword.arg for call in its_calls for keyword in call.keywords}
    used |= {match[1] for piece in its_pieces if (match := re.match(r"(\w+)(=|\Z)", piece))}
    return {
        "positional": positional(function)[: max(len(call.args) for call in its_calls)],
        "keywords": [name for name in parameters(function) if name in used],
        "required": required(function),
    }


def interface(root):
    """What the manual in the folder `root` shows of the installed package.

    The manual does not say which class an object has, so a member counts for every class with it.
    """
    by_page = pages(root)
    pieces = [piece for page in by_page for piece in page]
    called, text, names = calls(pieces), "\n".join(pieces), {}
    for name, value in public().items():
        last = name.rpartition(".")[2]
        its_pieces = [piece for page in by_page if mentions(page, last) for piece in page]
        is_method = "." in name and inspect.isroutine(value)
        is_function = "." not in name and callable(value)
        if its_pieces and called[last] and (is_method or is_function):
            names[name] = shown_arguments(value, called[last], its_pieces)
        elif mentions(pieces, last) and ("." not in name or is_method or f".{last}" in text):
            names[name] = None
    words = set(re.findall(r"[\w-]+", text))
    presets = [name for name in fc.presets() if name in pieces or f'"{name}"' in text]
    return {
        "names": names,
        "presets": dict.fromkeys(presets),
        "flags": {
            command: [flag for flag in its if flag.startswith("-") and flag in words]
            for command, its in flags().items()
        },
        "required flags": {
            command: [flag for flag in its if its[flag]] for command, its in flags().items()
        },
    }


def as_text(sections):
    """JSON with one line for each entry."""
    parts = (
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in sections.items()
    )
    return "{\n" + ",\n".join(parts) + "\n}\n"

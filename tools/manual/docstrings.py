"""numpydoc docstrings as Markdown.

griffe's own reading of them misstates defaults. It gives every name in ``draws, chains : int`` the
first one's, and takes the first of a set of choices for the default. So the sections are shown as
they were written, and defaults are left to the signature.
"""

import re
import textwrap
from typing import Any

import griffe

_SECTION = re.compile(r"(?m)^(\w[\w ]*)\n-{3,}\n")
_LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def as_markdown(docstring: str) -> str:
    """Turn sections into definition lists, and public names into links."""
    text = re.sub(r"(?m)::$", ":", re.sub(r"(?m)^ *::$", "", docstring))  # before literal blocks
    text = re.sub(r"(?<!`)`(?:fancast\.(\w[\w.]*)|([A-Z][\w.]*))`(?!`)", _link, text)
    opening, *rest = _SECTION.split(text)
    parts = [opening]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        entries = re.findall(r"(?m)^(\S.*)\n?((?:(?: .*)?\n?)*)", body)
        parts.append(f"**{title}**")
        parts += [_entry(title, *entry) for entry in entries] if title in _LISTS else [body]
    return "\n\n".join(parts)


def _link(name: re.Match[str]) -> str:
    """A link that autorefs turns back into plain code if no page has the name."""
    return f'<autoref identifier="fancast.{name[1] or name[2]}" optional>{name[0]}</autoref>'


def _entry(section: str, heading: str, description: str) -> str:
    names, _, kind = heading.partition(" : ")
    if section == "Returns" and not kind:
        term = heading
    else:
        term = ", ".join(f"**`{name}`**" for name in names.split(", ")) + (kind and f" *{kind}*")
    lines = textwrap.indent(textwrap.dedent(description).strip(), "    ")
    return f"{term}\n:{lines[1:]}" if lines else term


class AsMarkdown(griffe.Extension):
    """Rewrites each docstring as it is loaded."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)

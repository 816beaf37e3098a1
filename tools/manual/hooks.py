"""MkDocs hooks that make a site of pages written for GitHub. `make docs` runs them."""

import json
import logging
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from tools.manual import reference, tutorials

ROOT = Path(__file__).parents[2]
#: Files outside docs/ that are pages too.
BORROWED = {
    "README.md": "overview.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
}
#: The theme fetches its own stand-in for workers unless a script's name has "iframe-worker".
WORKER = "assets/iframe-worker.js"

log = logging.getLogger("mkdocs.hooks.manual")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages and figures that are not in docs/."""
    made: dict[str, str | bytes] = {
        page: (ROOT / source).read_text("utf-8") for source, page in BORROWED.items()
    }
    made |= reference.pages()
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        made |= tutorials.files(path)
    made["assets/manual.css"] = Path(__file__).with_name("manual.css").read_text("utf-8")
    made[WORKER] = _worker(files)
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def _worker(files: Files) -> str:
    """A script that lets search run from a folder, where a browser will not load a worker."""
    (search,) = (file for file in files if re.search(r"workers/search.*\.js$", file.src_uri))
    source = f'new Blob([{json.dumps(search.content_string)}], {{type: "text/javascript"}})'
    return (
        'if (location.protocol === "file:") window.Worker = class extends Worker '
        f"{{ constructor() {{ super(URL.createObjectURL({source})); }} }};"
    )


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links at the site's pages, and allow for where GitHub's Markdown differs."""
    name = page.file.src_uri
    if name == "reference.md":
        markdown += reference.contents()
    markdown = re.sub(
        r"\[([^\]]*)\]\(([\w./-]+)(#[^)\s]*)?\)", lambda link: _relinked(link, name), markdown
    )
    # In a table, GitHub needs a bar escaped even in code. Here the backslash would show.
    return re.sub(r"(?m)^\|.*", lambda row: re.sub(r"`[^`]*`", _unescaped, row[0]), markdown)


def _unescaped(code: re.Match[str]) -> str:
    return code[0].replace(r"\|", "|")


def _relinked(link: re.Match[str], page: str) -> str:
    """A link to a file of the repository, as a link to its page, or as text if it has none."""
    text, target, anchor = link.groups("")
    outside = page in BORROWED.values() or page.startswith("notebooks/")
    folder = posixpath.dirname(page if outside else f"docs/{page}")
    path = posixpath.normpath(posixpath.join(folder, target))
    if not (ROOT / path).exists():
        return link[0]  # either generated, or broken, which MkDocs reports
    if path.startswith("docs/"):
        there = path.removeprefix("docs/")
    elif path.endswith(".ipynb"):
        there = path.removesuffix(".ipynb") + ".md"
    elif path in BORROWED:
        there = BORROWED[path]
    else:
        return text
    return f"[{text}]({posixpath.relpath(there, posixpath.dirname(page) or '.')}{anchor})"


def on_page_content(html: str, **_: object) -> str:
    """Set equations as MathML, which needs no script."""

    def mathml(found: re.Match[str]) -> str:
        latex = found[2].replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
        return convert(latex, display="block" if found[1] == "div" else "inline")

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, html)


def on_post_page(html: str, page: Page, **_: object) -> str:
    """Warn, and so fail the build, if a page would load anything from the network."""
    remote = r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']?((?:https?:)?//[^"' >]+)"""
    for address in re.findall(remote, html):
        log.warning("%s would load %s. The site must work offline.", page.file.src_uri, address)
    return html

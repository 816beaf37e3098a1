"""A notebook as a page of the site, from its saved outputs. Nothing is run."""

import base64
import html
import json
import re
from pathlib import Path
from typing import Any


def files(path: Path) -> dict[str, str | bytes]:
    """The page, its figures and the notebook itself, by their names in the site."""
    source = path.read_text("utf-8")
    made: dict[str, str | bytes] = {f"notebooks/download/{path.name}": source}
    blocks, heading = [], ""
    for cell in json.loads(source)["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            heading = [heading, *re.findall(r"(?m)^#+ (.*)", text)][-1]
            blocks.append(text)
            continue
        blocks.append(f"```python\n{text}\n```")
        for output in cell["outputs"]:
            if png := output.get("data", {}).get("image/png"):
                name = f"{path.stem}_{len(made)}.png"
                made[f"notebooks/{name}"] = base64.b64decode("".join(png))
                blocks.append(f"![Figure: {heading}]({name})")
            else:
                blocks.append(_block(output))
    blocks.append(f"[Download this notebook](download/{path.name}){{download}}")
    return made | {f"notebooks/{path.stem}.md": "\n\n".join(blocks) + "\n"}


def _block(output: dict[str, Any]) -> str:
    data = output.get("data", {})
    if "text/html" in data:
        # Without pandas' own style and class, the theme styles the table.
        body = re.sub(r"(?s)<style.*?</style>", "", "".join(data["text/html"]))
        body = re.sub(r"<table[^>]*>", "<table>", body)
    else:
        body = f"<pre>{html.escape(''.join(output.get('text') or data['text/plain']))}</pre>"
    kind = "output caution" if output.get("name") == "stderr" else "output"
    return f'<div class="{kind}">{body}</div>'

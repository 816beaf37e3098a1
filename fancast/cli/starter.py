"""The starter specification that ``fancast init`` writes."""

from importlib.resources import files
from itertools import count
from pathlib import Path

from fancast.data.datasets import us_macro
from fancast.errors import InputError
from fancast.saving.files import replacing


def write_starter(path: Path) -> None:
    """Write a commented specification, and beside it the data that it names.

    Another file with the data's name is left alone, and the data get a numbered one.
    """
    if path.exists():
        raise InputError(f"{path} already exists. Name another file.")
    sample = us_macro(["cpi", "gdp", "unemployment", "rate"]).to_csv().encode()
    places = (path.parent / f"us_macro{f'-{n}' if n > 1 else ''}.csv" for n in count(1))
    data = next(p for p in places if not p.exists() or (p.is_file() and p.read_bytes() == sample))
    text = files("fancast.cli").joinpath("templates/starter.toml").read_text(encoding="utf-8")
    text = text.replace("us_macro.csv", data.name).replace("run spec.toml", f"run {path.name}")
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    if not data.exists():
        with replacing(data) as temporary:
            temporary.write_bytes(sample)

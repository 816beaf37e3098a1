"""What a user waits for apart from sweeps, today and in the last release.

python -m benchmarks.waiting [PART ...]

start    From launching Python to a tiny fit and forecast, with empty caches and then full.
         Compiling is the difference.
pymc     A default fit through pm.sample, over the same fit with sampler="direct".
demo     What each version's `make demo` runs, with empty caches. The two fit different models.
"""

import argparse
import compileall
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks.released import RELEASE, TODAY, released_source, run

SETUP = """
import json, time
import fancast as fc
us = fc.datasets.us_macro()
model, data = {}
"""
#: Each family's model and data, as code that both versions can run.
FAMILIES = {
    "TVPVAR": "fc.TVPVAR(), us",
    "Primiceri": "fc.preset('Primiceri'), us",
    "MASV": "fc.preset('UC-MA'), us['inflation']",
    "StructuralVAR": "fc.StructuralVAR(4), us",
    "VECM": "fc.VECM(rank=1), us",
}
NEW = {"TrendVAR": "fc.TrendVAR(), us", "ConjugateVAR": "fc.ConjugateVAR(), us"}
SMALL = ("MASV", "StructuralVAR", "VECM", "ConjugateVAR")
FIRST_FIT = "model.fit(data, 4, 2, 1, seed=1, progress=False, check=False).forecast(4)"
BOTH_WAYS = """
def seconds(sampler, *counts):
    start = time.process_time()
    model.fit(data, *counts, seed=1, progress=False, cores=1, sampler=sampler, check=False,
              log_likelihood=False)
    return time.process_time() - start
seconds("compiled", 4, 2, 1)
times = {name: min(seconds(name) for _ in range(3)) for name in ("direct", "compiled")}
print(json.dumps(times))
"""
DEMO = "import sys; from fancast.cli import main; sys.argv = ['fancast', 'demo', *{}]; main()"


@contextmanager
def empty_caches() -> Iterator[dict[str, str]]:
    with tempfile.TemporaryDirectory() as cache:
        yield {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}


def wall_seconds(code: str, source: Path, caches: dict[str, str]) -> float:
    start = time.perf_counter()
    run(code, source, **caches)
    return time.perf_counter() - start


def cases(sources: dict[str, Path]) -> Iterator[tuple[str, str, str]]:
    """Each family with each version that has it, and the code that sets it up."""
    for family, code in (FAMILIES | NEW).items():
        for version in sources:
            if version != RELEASE or family in FAMILIES:
                yield family, version, SETUP.format(code)


def start(sources: dict[str, Path]) -> pd.DataFrame:
    rows = {}
    for family, version, setup in cases(sources):
        with empty_caches() as caches:
            rows[family, version] = {
                state: wall_seconds(setup + FIRST_FIT, sources[version], caches)
                for state in ("cold s", "warm s")
            }
    table = pd.DataFrame(rows).T.unstack()
    for name, wait in {
        "cold": table["cold s"],
        "compiling": table["cold s"] - table["warm s"],
    }.items():
        table["ratio", name] = wait["today"] / wait[RELEASE]
    return table


def pymc(sources: dict[str, Path]) -> pd.DataFrame:
    rows = {
        (family, version): json.loads(run(setup + BOTH_WAYS, sources[version]))
        for family, version, setup in cases(sources)
        if family in SMALL
    }
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["compiled"] / table["direct"])


def demo(sources: dict[str, Path]) -> pd.DataFrame:
    rows = {}
    for version, source in sources.items():
        with empty_caches() as caches, tempfile.TemporaryDirectory() as out:
            flags = ["--out", out, *["--data", "uk"] * (version != RELEASE)]
            seconds = wall_seconds(DEMO.format(flags), source, caches)
            saved = sum(path.stat().st_size for path in Path(out).glob("*.nc"))
            rows[version] = {"cold s": seconds, "saved MB": saved / 1e6}
    return pd.DataFrame(rows).T


def main() -> None:
    parts = {part.__name__: part for part in (start, pymc, demo)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", choices=list(parts))
    chosen = parser.parse_args().parts or parts
    with released_source() as released:
        sources = {RELEASE: released, "today": TODAY}
        for source in sources.values():
            compileall.compile_dir(source / "fancast", quiet=1)
        for name in chosen:
            print(name, parts[name](sources).round(2).to_string(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()

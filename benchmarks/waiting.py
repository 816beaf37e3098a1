"""What a user waits for apart from sweeps.

python -m benchmarks.waiting [PART ...]

start    From launching Python to a tiny fit and forecast, with empty caches and then full.
         Compiling is the difference.
pymc     A default fit through pm.sample, over the same fit with sampler="direct".
demo     What `make demo` runs, with empty caches.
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

from benchmarks.released import TODAY, run

SETUP = """
import json, time
import fancast as fc
us = fc.datasets.us_macro()
model, data = {}
"""
#: Each family's model and data, as code.
FAMILIES = {
    "TVPVAR": "fc.TVPVAR(), us",
    "Primiceri": "fc.preset('Primiceri'), us",
    "MASV": "fc.preset('UC-MA'), us['inflation']",
    "StructuralVAR": "fc.StructuralVAR(4), us",
    "VECM": "fc.VECM(rank=1), us",
    "TrendVAR": "fc.TrendVAR(), us",
    "ConjugateVAR": "fc.ConjugateVAR(), us",
}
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


def wall_seconds(code: str, caches: dict[str, str]) -> float:
    start = time.perf_counter()
    run(code, **caches)
    return time.perf_counter() - start


def start() -> pd.DataFrame:
    rows = {}
    for family, code in FAMILIES.items():
        with empty_caches() as caches:
            script = SETUP.format(code) + FIRST_FIT
            rows[family] = {state: wall_seconds(script, caches) for state in ("cold s", "warm s")}
    return pd.DataFrame(rows).T


def pymc() -> pd.DataFrame:
    rows = {name: json.loads(run(SETUP.format(FAMILIES[name]) + BOTH_WAYS)) for name in SMALL}
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["compiled"] / table["direct"])


def demo() -> pd.DataFrame:
    with empty_caches() as caches, tempfile.TemporaryDirectory() as out:
        seconds = wall_seconds(DEMO.format(["--out", out, "--data", "uk"]), caches)
        saved = sum(path.stat().st_size for path in Path(out).glob("*.nc"))
    return pd.DataFrame({"cold s": seconds, "saved MB": saved / 1e6}, ["demo"])


def main() -> None:
    parts = {part.__name__: part for part in (start, pymc, demo)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", choices=list(parts))
    chosen = parser.parse_args().parts or parts
    compileall.compile_dir(TODAY / "fancast", quiet=1)
    for name in chosen:
        print(name, parts[name]().round(2).to_string(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()

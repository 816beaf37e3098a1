"""A backtest's peak memory as its origins multiply.

python -m benchmarks.backtest_memory
"""

import tracemalloc
import warnings

import fancast as fc


def peak(origins: int) -> float:
    """Megabytes allocated at once, with the sample's length held fixed."""
    data, entries = (
        fc.datasets.us_macro()["inflation"],
        {"AR": fc.preset("AR(1)-MA-NoSV")._as_given(), "walk": fc.RandomWalk()},
    )
    entries["pool"] = fc.Pool(list(entries), "optimal")
    options = {"window": 60, "draws": 100, "tune": 20, "chains": 1, "paths_per_draw": 100}
    tracemalloc.start()
    fc.backtest(
        entries, data, data.index[-1 - origins], [1, 12], workers=1, progress=False, **options
    )
    result = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return result


def main() -> None:
    warnings.simplefilter("ignore", fc.ConvergenceWarning)
    peak(2)  # imports and compiles
    few, many = peak(12), peak(120)
    print(f"12 origins: {few:.1f} MB. 120 origins: {many:.1f} MB. Ratio {many / few:.2f}.")


if __name__ == "__main__":
    main()

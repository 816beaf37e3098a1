import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fancast.cli.commands import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["fancast", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def planned(run, monkeypatch):
    """The plan that a command would carry out, after its rehearsal."""

    def plan(*arguments):
        plans = []

        def stop(made, *_):
            made.rehearse()
            plans.append(made)
            sys.exit(0)

        with monkeypatch.context() as patch:
            patch.setattr("fancast.cli.runs.run_plan", stop)
            code, _, error = run(*arguments)
        assert code == 0, error
        return plans[0]

    return plan


@pytest.fixture
def downloads(run):
    """Made-up series, each in a file whose column is called "value", as publishers hand them out.

    Prices and oil end in February 2020, output in 2019Q4, and the daily rate on 10 March 2020.
    """
    rng = np.random.default_rng(0)
    months = pd.period_range("2000-01", "2020-02", freq="M")
    quarters = pd.period_range("2000Q1", "2019Q4", freq="Q")
    days = pd.bdate_range("2000-01-03", "2020-03-10").to_period("D")

    def level(last, mean, sd, dates):
        logs = rng.normal(mean, sd, len(dates)).cumsum()
        return pd.Series(last * np.exp(logs - logs[-1]), dates)

    series = {
        "cpi": level(150, 0.02 / 12, 0.002, months),
        "oil": level(64, 0.005, 0.08, months),
        "gdp": level(5000, 0.02 / 4, 0.005, quarters),
        "rate": pd.Series(4 + 0.02 * rng.normal(size=len(days)).cumsum(), days),
    }
    for name, values in series.items():
        values.rename_axis("date").rename("value").to_csv(f"{name}.csv")
    return series


@pytest.fixture
def specified(downloads):
    """A function that writes a specification of some of those series, each with any settings."""

    def write(rest="", top="", **series):
        tables = "".join(
            f'[series.{name}]\nfile = "{name}.csv"\n{settings}\n'
            for name, settings in series.items()
        )
        Path("spec.toml").write_text(f"{top}\n{tables}{rest}")
        return "spec.toml"

    return write

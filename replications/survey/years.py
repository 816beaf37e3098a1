"""From quarterly paths to the contest's targets: this calendar year and the next."""

import numpy as np
import pandas as pd

import fancast as fc
from replications.survey.sources import Known

HOW = {"growth": "growth", "inflation": "growth", "unemp": "mean"}
DRAWS = 2000
_REVISED_YEARS = 22
_SHARES = np.array([1, 2, 3, 4, 3, 2, 1]) / 16  #: of seven quarters' growth in a year's

type Targets = dict[str, np.ndarray]  #: by variable, (draw, 2)


def targets(known: Known, paths: dict[str, np.ndarray], first: pd.Period) -> Targets:
    """`paths`, each (draw, quarter), start at `first` and continue the round's own data."""
    history = known.quarterly().loc[first - 12 : first - 1, list(paths)].ffill()
    quarters = fc.Forecast.from_draws(np.stack(list(paths.values()), axis=-1), history)
    years = quarters.to_frequency("Y", {name: HOW[name] for name in paths})
    wanted = pd.period_range(known.round.asfreq("Y"), periods=2)
    return {name: years.evaluate(name).sel(date=wanted).values for name in paths}


def revision_sd(known: Known) -> float:
    """Of this year's growth, from revisions to quarters that are already published.

    It is measured on the same quarter's rounds in earlier years.
    """
    vintages, effects = known.vintages["growth"], []
    for then in pd.period_range(end=known.round, periods=4 * _REVISED_YEARS + 1)[:-1:4]:
        if then in vintages and (judged := pd.Period(f"{then.year + 1}Q2")) in vintages:
            dates = pd.period_range(end=f"{then.year}Q4", periods=len(_SHARES), freq="Q")
            old, new = (fc.annualised_growth(vintages[at]).reindex(dates) for at in (then, judged))
            effects.append(np.nansum((new - old) * _SHARES))
    return float(np.sqrt(np.pi / 2) * np.mean(np.abs(effects)))


def with_revisions(known: Known, draws: Targets, rng: np.random.Generator) -> Targets:
    """Growth is judged on a later vintage than the round's."""
    noise = rng.normal(0, [revision_sd(known), 0], draws["growth"].shape)
    return draws | {"growth": draws["growth"] + noise}

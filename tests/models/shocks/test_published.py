"""Real data, against another package and the papers' own algorithms."""

import json

import numpy as np
import pytest

import fancast as fc
from benchmarks import identification as benchmark
from replications import gertler_karadi_2015 as gertler_karadi
from replications import uhlig_2005 as uhlig
from tests.models.shocks.known import DIRECT
from tests.montecarlo import assert_same_distribution, assert_small
from tests.outside import outside


def test_the_monetary_shock_matches_bsvarsigns_and_an_independent_narrative():
    reference = json.loads(outside("reference/bsvarsigns_monetary.json").read_text())
    model, data = benchmark.monetary(outside(f"data/{reference['data']}").parent, reference)
    signs = benchmark.identified(model, data, 3000, 1)
    for theirs in ("package_run", "independent_numpy"):
        assert_small(benchmark.gaps(signs, reference, reference["signs_only"][theirs]))
    story = benchmark.identified(model, data, 3000, 1, narrative=benchmark.VOLCKER)
    assert_small(benchmark.gaps(story, reference, reference["narrative_1979_10_independent_numpy"]))


def test_uhligs_responses_are_those_of_his_algorithm():
    data, steps = uhlig.uhlig_data(outside("data/us_uhlig2005.csv").parent), [0, 6, 24]
    ours = uhlig.identified(data, 400, 1).impulse_responses(24).sel(step=steps).values
    theirs = uhlig.papers_algorithm(data, 24, 10_000, 1)[:, steps]
    assert_same_distribution(ours.reshape(4, 400, -1), theirs.reshape(1, len(theirs), -1))


def test_gertler_and_karadis_estimate_is_in_the_middle_of_the_posterior():
    data, surprises = gertler_karadi.gertler_karadi_data(outside("data/us_gk2015.csv").parent)
    fit = uhlig.flat_var(constant=True).fit(data, 1000, 0, 1, **DIRECT)
    named = fit.identify(proxy={"policy": surprises}, seed=1)
    responses = named.impulse_responses(48, unit=gertler_karadi.RATE, size=gertler_karadi.RISE)
    low, high = np.moveaxis(fc.bands(responses, [0.25, 0.75]).values[:, :, 0], -1, 0)
    theirs = gertler_karadi.two_stage(data, surprises)
    assert ((low - 1e-12 < theirs) & (theirs < high + 1e-12)).all()
    assert not named.identification.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "file", "figure"),
    [
        (uhlig, "us_uhlig2005.csv", "responses.png"),
        (gertler_karadi, "us_gk2015.csv", "figure_1.png"),
    ],
)
def test_replications_write_their_tables_and_figures(paper, file, figure, tmp_path, monkeypatch):
    folder = outside(f"data/{file}").parent
    monkeypatch.setattr("sys.argv", ["replication", str(folder), "--out", str(tmp_path)])
    paper.main()
    assert {figure, "responses.csv"} <= {each.name for each in tmp_path.iterdir()}

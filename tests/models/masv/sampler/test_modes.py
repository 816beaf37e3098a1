"""The moves that cross between modes: each can be undone, and chains then agree."""

import copy

import numpy as np
import pytest

import fancast as fc
from fancast.models.masv.sampler import collapsed
from fancast.models.masv.sampler.mean import grid_candidates
from fancast.models.masv.sampler.noisy_walk import TAPE
from replications.chan_2013 import read_inflation
from tests.models.masv.joint import Joint
from tests.outside import outside

DATES = 16


@pytest.fixture
def setting():
    rng = np.random.default_rng(1)
    joint = Joint(rng, fc.Trend("stochastic"), 1, "stochastic", errors="student", dates=DATES)
    state = joint.draw_prior(rng)
    point = collapsed.Point(
        state.log_variances - state.sv_parameters[:, :1], state.sv_parameters, state.ma
    )
    work = collapsed.Work(state.scales, np.empty((2, DATES)), np.empty((DATES, TAPE)))
    return joint.bind(joint.draw_data(rng, state)).problem, point, work


def flat(point):
    return np.concatenate([part.ravel() for part in point])


@pytest.mark.parametrize("psi", [0.2, 0.9999, -0.9999])
def test_a_trajectory_retraces_itself_even_if_it_bounces(setting, psi):
    problem, point, work = setting
    point.ma[0], velocity = psi, np.random.default_rng(2).normal(size=2 * DATES + 3)
    velocity[2], before = np.sign(psi), flat(point)
    gain = collapsed.hmc_trajectory(problem, point, work, velocity, 0.4)
    assert abs(point.ma[0]) < 1
    assert np.abs(flat(point) - before).max() > 0.1
    assert collapsed.hmc_trajectory(problem, point, work, -velocity, 0.4) == pytest.approx(-gain)
    np.testing.assert_allclose(flat(point), before, atol=1e-10)


def test_short_steps_conserve_energy(setting):
    problem, point, work = setting

    def density():
        return collapsed._log_likelihood(problem, point, work) + collapsed._log_prior(
            problem, point
        )

    before, velocity = density(), np.random.default_rng(2).normal(size=2 * DATES + 3)
    gain = collapsed.hmc_trajectory(problem, point, work, velocity, 1e-4)
    assert before - density() == pytest.approx(gain, rel=1e-5)


def test_a_swap_is_its_own_inverse(setting):
    _, point, _ = setting
    before = copy.deepcopy(point)
    collapsed.swap(point, 0.1, -0.4, 0.6)
    np.testing.assert_array_equal(point.paths, before.paths[::-1])
    collapsed.swap(point, 0.1, -0.4, 0.6)
    np.testing.assert_allclose(flat(point), flat(before))


def test_a_carried_path_has_the_jacobian_that_it_reports(setting):
    _, point, _ = setting
    columns = []
    for unit in np.eye(DATES):  # the move is linear in the path
        moved = collapsed.Point(np.array([unit, unit]), point.parameters.copy(), point.ma)
        reported = collapsed.shift_parameters(moved, 1, 0.7, -0.2, True)
        columns.append(moved.paths[1].copy())
        collapsed.shift_parameters(moved, 1, -0.7, 0.2, True)
        np.testing.assert_allclose(
            flat(moved)[DATES:-1], [*unit, *point.parameters.ravel()], atol=1e-12
        )
    assert reported == pytest.approx(np.linalg.slogdet(columns)[1])


@pytest.mark.parametrize("ma", [[0.93], [-0.4, 0.2], [1.2, 0.9]])
def test_every_point_of_a_grid_gives_the_same_grid(setting, ma):
    lanes, weights = grid_candidates(setting[0], np.array(ma))
    stops = lanes[:, np.isfinite(weights)]
    assert stops.shape[1] >= 3
    for stop in stops.T:
        others, allowed = grid_candidates(setting[0], stop.copy())
        np.testing.assert_allclose(np.sort(others[0, np.isfinite(allowed)]), np.sort(stops[0]))


@pytest.mark.parametrize(("name", "end"), [("UCSV-MA", "1978Q1"), ("AR(2)-MA-NoSV", "1981Q1")])
def test_every_chain_visits_both_modes_often(name, end):
    inflation = read_inflation(outside("data/us_cpi_inflation_chan.csv").parent).loc[:end]
    options = {"sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
    psi = fc.preset(name).fit(inflation, 400, 60, 6, 1, **options).posterior["ma"].values[..., 0]
    for chain in psi:
        assert np.count_nonzero(np.diff(chain[np.abs(chain - 0.2) > 0.25] > 0.2)) > 20

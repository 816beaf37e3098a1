"""The random chains of operations on a forecast fail when a fault is planted."""

from dataclasses import replace

import pytest

import fancast as fc
from fancast.forecasting.description import Bound, Description
from tests.forecasting.test_chains import run


def unbounded(method):
    original = getattr(fc.Forecast, method)

    def faulty(*arguments):
        result = original(*arguments)
        described = {
            name: replace(each, bounds=(Bound(),) * len(each.bounds))
            for name, each in result.descriptions.items()
        }
        return replace(result, descriptions=described)

    return fc.Forecast, method, faulty


def flooring_every_member():
    original = fc.Forecast.centred_on

    def faulty(forecast, medians):
        return original(forecast, medians)._floored(forecast.floors)

    return fc.Forecast, "centred_on", faulty


def ignoring_conditions():
    original = fc.Forecast.centred_on

    def faulty(forecast, medians):
        free = {name: Description(x.level, x.bounds) for name, x in forecast.descriptions.items()}
        return original(replace(forecast, descriptions=free), medians)

    return fc.Forecast, "centred_on", faulty


@pytest.mark.parametrize(
    "fault",
    [unbounded("tilt"), unbounded("to_frequency"), flooring_every_member(), ignoring_conditions()],
    ids=["tilt forgets bounds", "to_frequency forgets bounds", "pool is floored", "no conditions"],
)
def test_the_chains_catch_a_planted_fault(fault, monkeypatch):
    monkeypatch.setattr(*fault)
    with pytest.raises(AssertionError):
        run()

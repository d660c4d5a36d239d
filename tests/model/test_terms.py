"""Each term's PyMC form, simulation and covariance describe one and the same normal."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayescoho.model.terms import (
    RANDOM_TERMS,
    RESIDUAL,
    current_level,
    drifts_in,
    total_sigma,
    unclaimed,
)

SERIES, STEPS = 3, 6
EACH_TERM = pytest.mark.parametrize("term", RANDOM_TERMS, ids=lambda each: each.name)


def parameters_of(term, carry=(0.7, -0.3, 0.0), between=0.4):
    draws = {term.marker: np.array([[0.3], [0.9], [0.5]])}
    if not term.default_carry:
        draws[term.carry] = np.array(carry)[:, None]
    return draws | ({term.between: np.array([between])} if term.between else {})


def covariance_of(term, draws):
    return term.covariance(draws, list(range(SERIES)), np.arange(STEPS))[0]


def weights_of(term, draws):
    """Return what each standard normal adds to each value: the simulation is linear in them."""
    basis = np.eye(SERIES * STEPS).reshape(SERIES, STEPS, -1)
    return term.simulate(draws, basis).reshape(SERIES * STEPS, -1)


@EACH_TERM
@given(st.tuples(*[st.floats(-0.95, 0.95)] * SERIES), st.floats(-0.45, 0.95))
def test_a_term_s_simulation_has_its_covariance_and_its_stationary_sd(term, carry, between):
    draws = parameters_of(term, carry, between)
    weights, covariance = weights_of(term, draws), covariance_of(term, draws)
    assert weights @ weights.T == pytest.approx(covariance, abs=1e-9)
    assert np.diag(covariance) == pytest.approx(draws[term.marker].repeat(STEPS) ** 2)


@EACH_TERM
def test_a_term_s_pymc_form_is_its_simulation(term):
    draws = parameters_of(term)
    parameters = {name: pt.as_tensor(values[..., 0]) for name, values in draws.items()}
    series, step = np.divmod(np.arange(SERIES * STEPS), STEPS)
    with pm.Model(coords={term.over: range(SERIES), "step": range(STEPS)}) as model:
        values = term.pymc(parameters, {f"brood_{term.over}": series, "brood_step": step})
    normals = np.random.default_rng(0).standard_normal((SERIES, STEPS))
    found = values.eval({model[f"{term.name}_innovation"]: normals}, mode="FAST_COMPILE")
    assert found == pytest.approx(weights_of(term, draws) @ normals.ravel())


def test_the_residuals_density_is_the_normal_with_their_covariance_across_gaps():
    draws, kept = parameters_of(RESIDUAL), np.tile([1, 1, 0, 0, 1, 1], SERIES).astype(bool)
    data = {"brood_population": np.arange(SERIES).repeat(4), "brood_gap": np.tile([0, 1, 3, 1], 3)}
    values = np.random.default_rng(0).standard_normal(kept.sum())
    found = RESIDUAL.log_density(values, {name: each[:, 0] for name, each in draws.items()}, data)
    covariance = covariance_of(RESIDUAL, draws)[np.ix_(kept, kept)]
    assert found == pytest.approx(stats.multivariate_normal.logpdf(values, cov=covariance))


@EACH_TERM
def test_a_term_takes_no_other_term_s_names(term):
    # A subclass inherits them, and would then be projected with the other's carry or random numbers.
    for other in set(RANDOM_TERMS) - {term}:
        assert term.stream != other.stream
        shared = term.variables & other.variables
        both_fixed_alike = term.default_carry == other.default_carry != 0
        assert shared <= ({term.carry} if both_fixed_alike else set())


def test_shared_drift_alone_gives_a_current_level():
    draws = xr.Dataset(
        {
            "shared_drift": (("region", "year"), [[0.1, -0.4]]),
            "sigma_shared_drift": ("region", [1]),
        },
        coords={"population": ["creek"], "year": [2000, 2001]},
    )
    assert [term.name for term in drifts_in(draws)] == ["shared_drift"]
    assert current_level(draws).item() == -0.4


def test_a_variable_is_claimed_only_by_a_term_that_the_fit_has():
    assert unclaimed(["capacity", "sigma", "residual", "sigma_drift", "drift"]) == []
    assert unclaimed(["sigma", "drift", "crash_rate"]) == ["crash_rate", "drift"]


def test_today_s_level_and_the_total_sd_add_a_population_s_terms_to_its_region_s():
    draws = xr.Dataset(
        {
            "sigma": ("population", [0.1, 0.2]),
            "sigma_drift": ("population", [0.2, 0.3]),
            "sigma_shared_drift": ("region", [0.6, 0.2]),
            "drift": (("population", "year"), [[0.1, 0.2, np.nan], [-1.0, np.nan, np.nan]]),
            "shared_drift": (("region", "year"), [[3.0, 4.0, np.nan], [5.0, 6.0, np.nan]]),
            "population_region": ("population", ["south", "north"]),
        },
        {"population": ["a", "b"], "region": ["north", "south"], "year": [2000, 2001, 2002]},
    )
    assert current_level(draws).values == pytest.approx([6.2, 2.0])
    assert total_sigma(draws).values == pytest.approx([0.3, 0.7])

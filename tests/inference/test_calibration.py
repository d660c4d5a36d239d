import numpy as np
import pandas as pd
import pytest

from bayescoho.inference.fitting import design_for, design_of
from bayescoho.inference.validation.calibration import simulate_dataset, without_zeros
from bayescoho.lifecycle.curves import recruits
from bayescoho.results.draws import posterior_draws
from bayescoho.study.schema import validate
from bayescoho.workflows.sources import load_inputs

QUIET = {"median": 1e-6, "log_sd": 1e-6}


def counts():
    random = np.random.default_rng(3)
    index = pd.MultiIndex.from_product(
        [list("ABCD"), range(2000, 2018)], names=["population", "year"]
    )
    return index.to_frame(index=False).assign(
        spawners=np.round(random.lognormal(6, 0.6, len(index))),
        phos=np.round(random.uniform(0, 0.3, len(index)), 2),
        harvest_rate=np.round(random.uniform(0.1, 0.4, len(index)), 2),
    )


def simulated(frame, settings, curve="hockey-stick", seed=1):
    inputs = load_inputs(validate(settings, "test"), frame)
    table = without_zeros(inputs.table, design_for(inputs))
    pattern = design_of(table, inputs.study)
    return pattern, simulate_dataset(
        pattern, table, inputs.study, curve, np.random.default_rng(seed)
    )


def with_zeros(frame):
    frame.loc[7, "spawners"], frame.loc[28, "phos"] = 0, 1.0
    return frame


def with_recruits(frame):
    run = frame["spawners"] * (1 - frame["phos"]) / (1 - frame.pop("harvest_rate"))
    return frame.assign(recruits=run.shift(-3).where(frame["year"] < 2011))


MIXED = {"model": {"ages": {3: 0.6, 4: 0.4}}}
SHAPES = {
    "plain": (lambda frame: frame, {}),
    "gaps": (lambda frame: frame.drop([4, 5, 30]), {}),
    "blank rates": (lambda frame: frame.assign(phos=frame["phos"].where(frame["year"] < 2015)), {}),
    "a late brood table": (with_recruits, {}),
    "zeros": (with_zeros, {}),
    "several ages": (lambda frame: frame, MIXED),
    "several ages and zeros": (with_zeros, MIXED),
    "age samples": (lambda frame: frame.assign(age_3=30, age_4=20), {}),
    "regions": (lambda frame: frame.assign(region=np.where(frame.index < 36, "N", "S")), {}),
    "covariate": (
        lambda frame: frame.assign(ocean=np.sin(frame["year"])),
        {"covariates": {"ocean": {"year": "return", "varies": True}}},
    ),
    "one population": (lambda frame: frame[:18], {}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_simulated_data_set_has_the_model_and_prior_that_made_it(shape):
    change, settings = SHAPES[shape]
    pattern, data = simulated(change(counts()), settings)
    assert data.design.structure == pattern.structure
    for name in ("is_state", "fitted", "returned", "age_shares", "harvest_rate", "broodstock_rate"):
        assert getattr(data.design.grid, name) == pytest.approx(getattr(pattern.grid, name)), name
    for name, prior in pattern.priors.items():
        assert data.design.priors[name].centre == pytest.approx(prior.centre), name
    assert data.design.grid.phos == pytest.approx(pattern.grid.phos)
    assert data.design.grid.first_guess != pytest.approx(pattern.grid.first_guess)


@pytest.mark.parametrize("curve", ["hockey-stick", "beverton-holt"])
def test_without_noise_the_simulated_counts_lie_on_the_true_curve(curve):
    model = {
        "method": "regression",
        "drift": "off",
        "priors": {"sigma": QUIET, "sigma_shared": QUIET},
    }
    _, data = simulated(counts(), {"model": model}, curve)
    truth = posterior_draws(data.truth).isel(draw=0)
    assert set(truth["curve"].values) == {curve}
    assert data.design.curve == "hockey-stick"
    for name, series in data.design.series.items():
        own, rows = truth.sel(population=name), series.rows
        on_curve = recruits(
            curve, rows["spawners"], own["productivity"].item(), own["capacity"].item()
        )
        returned = rows["spawners"] * (1 - rows["phos"]) / (1 - rows["harvest_rate"])
        assert returned.to_numpy()[3:] == pytest.approx(on_curve[:-3], rel=1e-4)
        assert own["spawners"].values == pytest.approx(rows["spawners"].to_numpy(), rel=1e-4)


def test_counts_scatter_about_the_true_spawners_by_the_observation_error():
    errors = []
    for seed in range(3):
        _, data = simulated(counts(), {"model": {"observation_sd": 0.4}}, seed=seed)
        true = posterior_draws(data.truth)["spawners"].isel(draw=0).values
        errors += [np.log([own.rows["spawners"] for own in data.design.series.values()] / true)]
    assert np.mean(errors) == pytest.approx(0, abs=0.08)
    assert np.std(errors) == pytest.approx(0.4, abs=0.06)


def test_a_crash_past_the_simulators_bound_is_marked():
    doomed = {"pooling": "none", "priors": {"productivity": QUIET}}
    assert simulated(counts(), {"model": doomed})[1].bounded
    assert not simulated(counts(), {})[1].bounded

"""The generative model as a PyMC user meets it, and its posterior as outside draws."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayescoho
from bayescoho.pva.year import Parameters, live_year, natural_run
from bayescoho.results.draws import posterior_draws
from bayescoho.study.schema import validate
from bayescoho.workflows.project import outside_inputs
from tests.inference.truth import Stock, coast, counts

PLAIN_PYTHON = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
CURVE = ["productivity", "capacity", "sigma"]


def study_of(table, folder, **settings):
    table.drop(columns=["ocean"] * ("covariates" not in settings)).to_csv(
        folder / "counts.csv", index=False
    )
    return validate({"data": {"file": folder / "counts.csv"}, **settings}, "test")


def forward(model, draws=5):
    return pm.sample_prior_predictive(draws, model=model, random_seed=1, **PLAIN_PYTHON)


def test_the_graph_runs_from_the_curve_through_the_states_to_the_counts():
    graph = pm.model_to_graphviz(bayescoho.build_model("soncc", form="generative")).source
    for edge in (*(f"{name} -> states" for name in CURVE), "states -> counts"):
        assert edge in graph


def test_the_default_form_names_the_fish_as_the_plain_year_has_them(tmp_path):
    table = counts({"river": Stock(ages={3: 0.3, 4: 0.7}, phos=0.3)}, 14)
    model = bayescoho.build_model(study_of(table, tmp_path, model={"ages": {3: 0.3, 4: 0.7}}))
    fish = forward(model, 1)["prior"].to_dataset().squeeze()
    recruits = fish["recruits"].to_series()
    for row in table[3:].itertuples():
        run = natural_run(recruits, {3: 0.3, 4: 0.7}, row.year)
        own = Parameters(curve="ricker", productivity=1, capacity=1)
        natural = live_year(own, run, row.harvest_rate, 1.0).natural_spawners
        found = [fish[name].sel(year=row.year) for name in ("run", "natural_spawners", "spawners")]
        assert np.array(found) == pytest.approx(np.array([run, natural, natural / (1 - row.phos)]))


def test_an_intervention_puts_the_counts_where_the_curve_says(tmp_path):
    model = {"drift": "off", "autocorrelation": "off", "observation_sd": 0.1}
    study = study_of(counts({"creek": Stock()}, 12), tmp_path, model=model)
    values = {"productivity": [1e3], "capacity": [700.0], "sigma": [1e-9]}
    held = pm.do(bayescoho.build_model(study, form="generative"), values)
    prior = forward(held, 200)
    recruits = prior["prior/states"].where(prior["prior/state"].str.contains("recruits"), drop=True)
    np.testing.assert_allclose(np.exp(recruits), 700, rtol=1e-6)

    prior["posterior"] = prior["prior"].to_dataset()
    predicted = pm.sample_posterior_predictive(
        prior, held, random_seed=1, progressbar=False, **PLAIN_PYTHON
    )
    escaping = 1 - bayescoho.read_table(study)["harvest_rate"][3:].to_numpy()
    logs = np.log(predicted["posterior_predictive/counts"][..., 3:] / (700 * escaping))
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.1), abs=0.01)

    with pytest.warns(UserWarning, match="not known whether the sampler converged"):
        paths = bayescoho.simulate(prior, study=study, rates=0, paths=1000)
    np.testing.assert_allclose(paths["run"], 700, rtol=1e-4)


def test_own_and_bounded_priors_are_the_distributions_that_were_asked_for(tmp_path):
    bounded = {"median": 3, "log_sd": 1, "lower": 2, "upper": 10}
    study = study_of(
        counts({"Alder": Stock(), "Birch": Stock()}, 8),
        tmp_path,
        model={"pooling": "none", "priors": {"productivity": bounded}},
        populations={"Birch": {"priors": {"capacity": {"median": 250, "log_sd": 0.2}}}},
    )
    model = bayescoho.build_model(study, form="generative")
    productivity, capacity = pm.draw(
        [model["productivity"], model["capacity"]], 1000, random_seed=1, mode="FAST_COMPILE"
    )
    truncated = stats.truncnorm(np.log(2 / 3), np.log(10 / 3), np.log(3), 1)
    assert stats.kstest(np.log(productivity).ravel(), truncated.cdf).pvalue > 0.001
    assert stats.kstest(np.log(capacity[:, 1]), stats.norm(np.log(250), 0.2).cdf).pvalue > 0.001
    assert np.log(capacity[:, 0]).std() > 1


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (coast(4, 16)[1], {"covariates": {"ocean": {"year": "brood", "varies": True}}}),
        (counts({"river": Stock(ages={3: 0.3, 4: 0.7})}, 20, aged_fish=30), {}),
    ],
    ids=["regions and a covariate", "sampled ages"],
)
def test_its_draws_bring_their_curve_and_states_to_the_projection(tmp_path, table, settings):
    study = study_of(table, tmp_path, **settings)
    model = bayescoho.build_model(study, form="generative", curve="beverton-holt")
    # With no residual of its own, the one that is worked out from the states must be nothing.
    prior = forward(pm.do(model, {"sigma": np.full(table["population"].nunique(), 1e-9)}))
    prior["posterior"] = prior["prior"].to_dataset()
    inputs, fit = outside_inputs([prior], study, {})
    draws = posterior_draws(fit)
    assert inputs.study.model.curve == "beverton-holt"
    assert "outside_unused" not in {note.code for note in inputs.notes}
    assert draws["residual"].where(draws["fitted_brood"]).count() == 5 * draws["fitted_brood"].sum()
    assert abs(draws["residual"]).max() < 1e-6
    name = table["population"].iloc[-1]
    state = prior["posterior/states"].sel(state=f"{name} 1975 recruits (beverton-holt)")
    np.testing.assert_allclose(
        draws["recruits"].sel(population=name, year=1975), np.exp(state[0]), rtol=1e-5
    )
    with pytest.warns(UserWarning, match="not known whether the sampler converged"):
        assert bayescoho.project(prior, study=study, paths=1000)["risk"].notnull().any()

    inputs, fit = outside_inputs([prior], study, {"through": 1982})
    assert "outside_unused" in {note.code for note in inputs.notes} and not fit["states"]


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["beverton-holt", "hockey-stick"])
def test_pymc_s_sampler_agrees_with_fit(curve):
    with bayescoho.build_model("soncc", form="generative", curve=curve):
        theirs = pm.sample(4000, chains=4, target_accept=0.95, random_seed=1, progressbar=False)
    both = [
        np.log(each["posterior"].to_dataset()[CURVE])
        for each in (theirs, bayescoho.fit("soncc", curve=curve))
    ]
    gap = both[0].mean(["chain", "draw"]) - both[1].mean(["chain", "draw"])
    error = np.sqrt(sum(az.mcse(each) ** 2 for each in both))
    assert abs(gap / error).to_dataarray().max() < 3.5

"""The generative model is the definition. SciPy's densities and the sampler's form are held to it."""

import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from bayescoho.inference.checks.predictive import conditionals
from bayescoho.inference.sampler.compiled import compile_design, compile_publicly
from bayescoho.inference.sampler.convergence import STRICT
from bayescoho.inference.sampler.sampling import sample_posterior
from bayescoho.model.grid import cells_of
from bayescoho.model.model import generative_model
from bayescoho.model.simulate import on_natural_scales, over_draws, with_fish, with_own_terms
from bayescoho.model.smolts import FRESHWATER
from bayescoho.model.terms import DRIFT, SHARED_DRIFT, YEAR_EFFECT
from bayescoho.study.sections.model import Sampler
from tests.inference.truth import TRAPPED, Stock, coast, counts, design_of, trapped_coast

COVARIATES = {"ocean": {"year": "brood", "varies": True}}
PLAIN_PYTHON = {"mode": "FAST_COMPILE"}


def coast_design(drift="auto", curve="hockey-stick", **scaled):
    table = coast(4, 16)[1]
    table = table[(table["population"] != "creek 1") | ~table["year"].isin([1978, 1984])]
    table = table.assign(**{column: table[column] * factor for column, factor in scaled.items()})
    return design_of(table, covariates=COVARIATES, model={"drift": drift, "curve": curve})


def steady_coast_design():
    return coast_design(drift="off", curve="beverton-holt")


def river_design(years=20):
    stock = Stock(ages={3: 0.3, 4: 0.6, 5: 0.1}, phos=0.3, broodstock_rate=0.1)
    table = counts({"river": stock}, years, curve="ricker", aged_fish=30).drop(index=8)
    table.loc[[12, 19], "harvest_rate"] = table.loc[[13, 19], "phos"] = np.nan
    table.loc[[10, 11, 14], ["hatchery_sampled", "wild_sampled"]] = [[3, 9], [0, 20], [6, 0]]
    table.loc[[10, 11, 14], "phos"] = np.nan
    priors = {
        "productivity": {"median": 3, "log_sd": 1, "lower": 1, "upper": 6},
        "sigma": {"median": 0.7, "log_sd": 0.5, "upper": 1},
    }
    return design_of(table, model={"curve": "ricker", "drift": "auto", "priors": priors})


def smolt_design(years=15, uncounted=()):
    table = trapped_coast(3, years)[1].drop(index=list(uncounted))
    table.loc[[7, 29], "harvest_rate"] = table.loc[[7, 44], "phos"] = np.nan
    in_fish = {name: {"units": "fish"} for name in table["population"]}
    return design_of(table, **TRAPPED, populations=in_fish)


def rough_river_design():
    stock = Stock(ages={3: 0.3, 4: 0.7}, survival=0.05, freshwater_sigma=0.3, phos=0.3)
    table = counts({"river": stock}, 20)
    table.loc[9, "spawners"] = 0
    table["spawners_cv"] = np.where(table["year"] % 3, np.nan, 0.1)
    model = TRAPPED["model"] | {"ages": stock.ages, "curve": "ricker"}
    return design_of(table, model=model)


DESIGNS = [
    coast_design,
    steady_coast_design,
    river_design,
    smolt_design,
    pytest.param(rough_river_design, marks=pytest.mark.slow),
]


@pytest.fixture(scope="module")
def small():
    design = coast_design()
    assert design.structure.censored
    assert {"autocorrelation", "region_correlation", "sigma_shared_drift"} <= design.priors.keys()
    return design, compile_design(design)


def somewhere(compiled, seed, size=1):
    return np.random.default_rng(seed).normal(0, 0.5, (size, compiled.model.n_dim))


def generative_point(design, model, kept):
    """Return the generative model's free variables at one draw of the sampler, but for own drift."""
    draws, point = on_natural_scales(design, kept), {"states": kept["states"][:, 0]}
    if FRESHWATER in kept:
        point[FRESHWATER] = kept[FRESHWATER][:, 0]
    for name, prior in over_draws(design).items():
        centre, sd = prior.moments(kept)
        share = (kept[name] - prior.lower) / (prior.upper - prior.lower)
        point[f"{name}_log__"] = kept[name][..., 0]
        point[f"{name}_raw"] = ((kept[name] - centre) / sd)[..., 0]
        point[f"log_{name}_interval__"] = np.log(share / (1 - share))[..., 0]
    for term in (term for term in (YEAR_EFFECT, SHARED_DRIFT) if term.name in kept):
        shape = kept[term.name].shape[:-1]
        basis = np.eye(np.prod(shape)).reshape(*shape, -1)
        weights = term.simulate(draws, basis).reshape(np.prod(shape), -1)
        innovations = np.linalg.solve(weights, kept[term.name].ravel())
        point[f"{term.name}_innovation"] = innovations.reshape(shape)
    return {each.name: point[each.name] for each in model.value_vars if each.name in point}


def without_own_drift(design, log_density, slope, point):
    """Integrate own drift out. The density is normal in it, so Laplace's formula is exact."""
    shape, name = design.shape(("population", "step")), "drift_innovation"
    at_zero, *along = (
        slope(point | {name: each.reshape(shape)})
        for each in np.eye(np.prod(shape) + 1, np.prod(shape), k=-1)
    )
    precision = at_zero - np.array(along)
    mode = np.linalg.solve(precision, at_zero).reshape(shape)
    return log_density(point | {name: mode}) - 0.5 * np.linalg.slogdet(precision)[1]


@pytest.mark.parametrize("make", DESIGNS)
def test_the_sampler_s_density_is_the_generative_model_s_times_the_jacobian(make):
    design = make()
    compiled, model = compile_design(design), generative_model(design)
    # Plain Python cannot add more than 32 terms in one step.
    terms = model.compile_logp(sum=False, **PLAIN_PYTHON)

    def log_density(point):
        return sum(term.sum() for term in terms(point))

    if DRIFT.marker in design.priors:
        slope = model.compile_dlogp(model["drift_innovation"], **PLAIN_PYTHON)
        log_density = partial(without_own_drift, design, log_density, slope)

    def point_at(position):
        return generative_point(design, model, compiled.kept(position[None]))

    def flat(position):
        return np.concatenate(list(point_at(position).values()), axis=None)

    gaps = []
    for position in somewhere(compiled, 0, 3):
        steps = 1e-6 * np.eye(len(position))
        jacobian = [(flat(position + step) - flat(position - step)) / 2e-6 for step in steps]
        plain = log_density(point_at(position))
        gaps.append(compiled.log_density(position)[0] - plain - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-4


def test_every_curve_shares_one_compiled_model_but_no_fit():
    stick, ricker = coast_design(), coast_design(curve="ricker")
    assert stick.structure == ricker.structure
    assert stick.digest() != ricker.digest()


@pytest.mark.parametrize("make", DESIGNS)
def test_the_gradient_is_the_density_s(make):
    compiled = compile_design(make())
    position, direction = somewhere(compiled, 1, 2)
    ahead, behind = (compiled.log_density(position + step * direction)[0] for step in (1e-6, -1e-6))
    expected = (ahead - behind) / 2e-6
    assert compiled.log_density(position)[1] @ direction == pytest.approx(expected, rel=1e-5)


def test_the_public_route_agrees_with_the_cached_code():
    design = design_of(counts({"creek": Stock()}, 20), model={"autocorrelation": "off"})
    cached, public = compile_design(design), compile_publicly(design)
    assert cached.free == ["position"]
    first, second = somewhere(cached, 5, 2)
    changes = [
        each.log_density(first)[0] - each.log_density(second)[0] for each in (cached, public)
    ]
    assert changes[0] == pytest.approx(changes[1])
    assert cached.log_density(first)[1] == pytest.approx(public.log_density(first)[1])
    for name, values in cached.kept(first[None]).items():
        assert values == pytest.approx(public.kept(first[None])[name])


@pytest.mark.parametrize("make", DESIGNS)
def test_kept_code_gives_the_same_density_in_a_new_process_without_pymc(make):
    compiled = compile_design(make())
    # A seed's draws turn on the last bit, and another rounding shows at only some positions.
    positions = somewhere(compiled, 3, 200)
    script = """
import pickle, sys
from bayescoho.inference.sampler.compiled import compile_design
design, positions = pickle.load(sys.stdin.buffer)
found = list(map(compile_design(design).log_density, positions))
pickle.dump((found, "pymc" in sys.modules), sys.stdout.buffer)
"""
    command, given = [sys.executable, "-c", script], pickle.dumps((make(), positions))
    run = subprocess.run(command, input=given, capture_output=True, check=True)
    found, imported_pymc = pickle.loads(run.stdout)
    assert (imported_pymc, run.stderr) == (False, b"")
    np.testing.assert_equal(found, list(map(compiled.log_density, positions)))


def one_draw(design, compiled, seed):
    draws = on_natural_scales(design, compiled.kept(somewhere(compiled, seed)))
    return with_fish(design, with_own_terms(design, draws, np.random.default_rng(seed)))


def region_covariance(design, sd, carry, between):
    lags = abs(np.subtract.outer(*[np.arange(design.data.sizes["step"])] * 2))
    maps = [own * np.linalg.cholesky(phi**lags) for own, phi in zip(sd, carry, strict=True)]
    return np.block([[(1 if a is b else between) * a @ b.T for b in maps] for a in maps])


def own_covariance(design, sd, carry):
    population, year = design.arrays["brood_population"], design.arrays["brood_year"]
    same = population[:, None] == population
    return same * sd[population] ** 2 * carry[population] ** abs(year[:, None] - year)


def by_hand(design, at):
    """Return the recruits and the spawners of these three-year-old fish, by population and year."""
    grid = design.grid
    recruits, spawners = np.full((2, *grid.fitted.shape), np.nan)
    latent = dict(zip(zip(*cells_of(grid.latent), strict=True), at["latent_rates"], strict=True))
    for label, state in zip(design.state_labels(), at["states"], strict=True):
        _, creek, year, kind = label.split()[:4]
        fish = recruits if kind == "recruits" else spawners
        fish[int(creek), int(year) - grid.years[0]] = np.exp(state)
    for creek, year in np.argwhere(~grid.apart):
        rate = latent.get((creek, year), grid.harvest_rate[creek, year])
        spawners[creek, year] = recruits[creek, year - 3] * (1 - rate)
    return recruits, spawners


def hockey_stick(design, at):
    """Return each brood's median log recruits, with the covariate and without the random terms."""
    data, population = design.arrays, design.arrays["brood_population"]
    spawners = by_hand(design, at)[1][design.grid.fitted]
    median = np.minimum(at["productivity"][population] * spawners, at["capacity"][population])
    return np.log(median) + at["covariate_effect"][population, 0] * data["brood_covariates"][:, 0]


def manual_log_density(design, at):
    """The model as the manual writes it, on the scales on which the priors are normal."""
    data, normal, joint = design.arrays, stats.norm.logpdf, stats.multivariate_normal.logpdf
    (recruits, spawners), latent = by_hand(design, at), design.grid.latent
    total = normal(special.logit(at["latent_rates"]), latent["centre"], latent["sd"]).sum()
    for count in design.grid.counts.itertuples():
        state = np.log(spawners[count.population, count.column])
        total += (stats.norm.logcdf if count.censored else normal)(count.log_count, state, count.sd)
    expected = (
        hockey_stick(design, at) + at["year_effect"][data["brood_region"], data["brood_step"]]
    )
    residuals = own_covariance(design, at["sigma"], at["autocorrelation"])
    total += joint(np.log(recruits[design.grid.fitted]), expected, residuals)
    shared = at["sigma_shared"], at["shared_autocorrelation"], at["region_correlation"]
    total += joint(at["year_effect"].ravel(), cov=region_covariance(design, *shared))

    for name, offset, centre, overall, between, spread in [
        ("productivity", 0, 4.7, 1.0, 0.5, 0.57),
        ("capacity", data["log_habitat"], data["mean_capacity_median"], 2.5, 1.0, 1.5),
    ]:
        means, top = np.log(at[f"mean_{name}"]), np.log(at[f"overall_{name}"])
        own = np.log(at[name]) - offset
        total += normal(own, means[data["population_region"]], at[f"{name}_spread"]).sum()
        total += normal(means, top, between).sum() + normal(top, np.log(centre), overall).sum()
        total += normal(np.log(at[f"{name}_spread"]), np.log(spread), 0.4)
    total += normal(np.log(at["sigma"]), np.log(0.44), 0.58).sum()
    total += normal(np.log(at["sigma_shared"]), np.log(0.44), 0.55).sum()
    medians = {"autocorrelation": 0.56, "shared_autocorrelation": 0.39, "region_correlation": 0}
    for name, median in medians.items():
        total += normal(np.arctanh(at[name]), np.arctanh(median), 0.55).sum()
    total += normal(at["covariate_effect"], at["mean_covariate_effect"], 0.25).sum()
    return total + normal(at["mean_covariate_effect"], 0, 0.5).sum()


def test_the_generative_model_is_the_manual_s(small):
    design, gaps = coast_design(drift="off"), []
    model = generative_model(design)
    log_density = model.compile_logp(**PLAIN_PYTHON)
    for position in somewhere(small[1], 2, 3):
        kept = small[1].kept(position[None])
        at = {name: each[..., 0] for name, each in on_natural_scales(design, kept).items()}
        shared = at["sigma_shared"], at["shared_autocorrelation"], at["region_correlation"]
        # The model's year effect is in innovations, whose density is that of the effect times this.
        scaling = 0.5 * np.linalg.slogdet(region_covariance(design, *shared))[1]
        point = generative_point(design, model, kept)
        gaps.append(log_density(point) - manual_log_density(design, at) - scaling)
    assert np.ptp(gaps) < 1e-6


def test_left_out_predictions_match_conditioning_the_whole_normal(small):
    design, compiled = small
    draws, data = one_draw(design, compiled, 2), design.arrays
    at = {name: each[..., 0] for name, each in draws.items()}
    scored = [*design.scored.itertuples()]
    # One count is missing, so one brood has none.
    counted = np.roll(design.constants["natural_share"].notnull(), -3, axis=1)[design.grid.fitted]
    population, slow = data["brood_population"], np.full(4, DRIFT.default_carry)
    cell = data["brood_region"] * design.data.sizes["step"] + data["brood_step"]
    shared = region_covariance(
        design, at["sigma_shared"], at["shared_autocorrelation"], at["region_correlation"]
    ) + region_covariance(design, at["sigma_shared_drift"], slow[:2], 0)
    covariance = (
        own_covariance(design, at["sigma"], at["autocorrelation"])
        + own_covariance(design, at["sigma_drift"], slow)
        + shared[np.ix_(cell, cell)]
    )
    # Given its bend, a curve's level has the product of the two normal priors.
    curve = hockey_stick(design, at)
    weights = {name: at[f"{name}_spread"] ** -2 for name in ("productivity", "capacity")}
    for name, habitat in [("productivity", 0), ("capacity", data["log_habitat"])]:
        excess = np.log(at[name] / at[f"mean_{name}"][data["population_region"]]) - habitat
        curve -= excess[population] * weights[name] / sum(weights.values())
    covariance += (population[:, None] == population) / sum(weights.values())
    covariance = covariance[np.ix_(counted, counted)] + np.diag([count.sd**2 for count in scored])
    curve, observed = curve[counted], design.scored_counts["log_count"].to_numpy()

    found = conditionals(design, draws, np.random.default_rng(0))
    # Only a zero's own prediction is free of the random value that stands for it.
    zero = next(index for index, count in enumerate(scored) if count.censored)
    others = np.arange(len(scored)) != zero
    weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, zero])
    assert found.mean[0, zero] == pytest.approx(curve[zero] + weights @ (observed - curve)[others])
    assert found.sd[0] == pytest.approx(np.diag(np.linalg.inv(covariance)) ** -0.5)


# The first creek's last counts lie in two stretches, of which only one has its earlier counts.
with_long_gap = partial(smolt_design, uncounted=[*range(58, 84), *range(91, 190)])


@pytest.mark.parametrize("make", [river_design, smolt_design, with_long_gap])
def test_a_long_record_is_predicted_in_stretches_nearly_as_it_is_whole(make, monkeypatch):
    design, random = make(years=190), np.random.default_rng(0)
    brief = Sampler(chains=2, tune=150, draws=20)
    draws = sample_posterior(design, brief, 1, STRICT).draws
    found = conditionals(design, draws, random)
    monkeypatch.setattr("bayescoho.inference.checks.predictive._STRETCH_YEARS", 200)
    whole = conditionals(design, draws, random)
    # A level that is known from 100 counts, not 190, is off by about 0.07 of one count's SD.
    assert 0 < np.sqrt(np.mean(((found.mean - whole.mean) / whole.sd) ** 2)) < 0.1
    assert found.sd == pytest.approx(whole.sd, rel=0.02)


def test_own_drift_is_drawn_from_its_normal_given_the_departures(small):
    design, compiled = small
    size, data = 4000, design.arrays
    draws = on_natural_scales(design, compiled.kept(somewhere(compiled, 3).repeat(size, axis=0)))
    at = {name: each[..., 0] for name, each in draws.items()}
    drift = DRIFT.by_brood(with_own_terms(design, draws, np.random.default_rng(0)), data)

    slow = own_covariance(design, at["sigma_drift"], np.full(4, DRIFT.default_carry))
    gain = slow @ np.linalg.inv(slow + own_covariance(design, at["sigma"], at["autocorrelation"]))
    sd = np.sqrt(np.diag(slow - gain @ slow))
    assert abs((drift.mean(axis=1) - gain @ at["departures"]) / sd).max() < 4 / np.sqrt(size)
    assert drift.std(axis=1) == pytest.approx(sd, rel=4 / np.sqrt(2 * size))


@pytest.mark.parametrize(("column", "factor"), [("habitat", 1000.0), ("spawners", 37.0)])
def test_the_units_of_habitat_and_of_counts_change_nothing(small, column, factor):
    design = coast_design(**{column: factor})
    scaled, (position,) = compile_design(design), somewhere(small[1], 4)
    assert scaled.log_density(position)[0] == pytest.approx(small[1].log_density(position)[0])
    before, after = one_draw(*small, 4), one_draw(design, scaled, 4)
    assert after["productivity"] == pytest.approx(before["productivity"])
    assert after["capacity"] == pytest.approx(before["capacity"] * factor ** (column == "spawners"))

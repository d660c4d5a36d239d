"""The model with every shared term on: regions, autocorrelation, habitat, a covariate and zeros."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayescoho.inference.checks.predictive import conditionals
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.model.parameters import named_parameters
from tests.inference.truth import Stock, assert_recovered, counts, design_of, short_posterior

COVARIATES = {"ocean": {"year": "brood"}}
SHARED = {"sigma_shared": 0.5, "shared_autocorrelation": 0.5, "region_correlation": 0.6}


def coast(populations, years):
    random = np.random.default_rng(3)
    habitat = np.geomspace(1, 300, populations)
    stocks = {
        f"creek {index}": Stock(
            productivity=(3, 5)[index % 2] * random.lognormal(0, 0.2),
            capacity=200 * habitat[index] * random.lognormal(0, 0.3),
            autocorrelation=0.6 * (index < populations / 2),
            region=("north", "south")[index % 2],
            effect=0.4,
        )
        for index in range(populations)
    }
    table = counts(stocks, years, **SHARED)
    table["habitat"] = table["population"].map(dict(zip(stocks, habitat, strict=True)))
    # The least count of the smallest creek goes unseen.
    table.loc[table[table["population"] == "creek 0"]["spawners"][3:].idxmin(), "spawners"] = 0
    return stocks, table


@pytest.fixture(scope="module")
def recovered():
    stocks, table = coast(12, 50)
    limit = table[table["spawners"] > 0]["spawners"].min()
    return stocks, short_posterior(table, covariates=COVARIATES, model={"detection_limit": limit})


@pytest.mark.parametrize(
    ("name", "precision"), [("productivity", 0.25), ("capacity", 0.25), ("sigma", 0.2)]
)
def test_each_population_s_curve_and_variation_are_recovered(recovered, name, precision):
    stocks, posterior = recovered
    assert_recovered(posterior[name], [getattr(each, name) for each in stocks.values()], precision)


@pytest.mark.parametrize("name", SHARED)
def test_the_regions_year_effects_are_recovered(recovered, name):
    assert_recovered(recovered[1][name], SHARED[name], 0.15, scale=np.asarray)
    assert (recovered[1][name].quantile(0.05, ["chain", "draw"]) > 0).all()


def test_autocorrelated_residuals_are_told_from_independent_ones(recovered):
    found = recovered[1]["autocorrelation"].mean(["chain", "draw"]).to_numpy()
    assert found[:6].mean() == pytest.approx(0.6, abs=0.2)
    assert found[6:].mean() == pytest.approx(0.0, abs=0.2)


def test_a_covariate_s_effect_is_recovered(recovered):
    assert_recovered(recovered[1]["mean_covariate_effect"], 0.4, 0.1, scale=np.asarray)


def test_capacity_is_pooled_per_unit_of_habitat(recovered):
    assert_recovered(recovered[1]["mean_capacity"], 200, 0.4)
    assert recovered[1]["capacity_spread"].median() < 1  # 1.8 without habitat


@pytest.fixture(scope="module")
def small():
    table = coast(4, 16)[1]
    table = table[(table["population"] != "creek 1") | (table["year"] != 1984)]
    design = design_of(table, covariates=COVARIATES)
    assert design.terms.own_autocorrelation and design.terms.censored and design.terms.regions
    return design, compile_design(design)


def at(compiled, position):
    return compiled.outputs(position[None, None]).isel(chain=0, draw=0)


def covariance_of_year_effect(design, named):
    steps = design.data.sizes["step"]
    maps = []
    for sd, carry in zip(
        named["sigma_shared"].values, named["shared_autocorrelation"].values, strict=True
    ):
        lags = np.subtract.outer(np.arange(steps), np.arange(steps))
        maps.append(sd * np.linalg.cholesky(carry ** np.abs(lags)))
    rho = named["region_correlation"].item()
    return np.block([[(1 if a is b else rho) * a @ b.T for b in maps] for a in maps])


def covariance_of_residuals(design, named):
    population, year = design.data["brood_population"].values, design.data["brood_year"].values
    carry, sigma = named["autocorrelation"].values[population], named["sigma"].values[population]
    same = population[:, None] == population
    return same * sigma**2 * carry ** np.abs(year[:, None] - year)


def named_at(design, compiled, position):
    return named_parameters(design, compiled.outputs(position[None, None])).isel(chain=0, draw=0)


def plain_log_density(design, outputs, named):
    """The model as the manual writes it, with none of the sampler's changes of variable."""
    data, normal = design.data, stats.norm.logpdf
    states, effect = outputs["states"].values, outputs["unbounded_year_effect"].values
    total = 0.0
    for count in design.layout.counts:
        state = states[design.layout.totals[count.total].parents[0]]
        observe = stats.norm.logcdf if count.censored else normal
        total += observe(count.log_count, state, count.sd)

    population = data["brood_population"].values
    spawners = np.exp(
        states[data["total_state"].values[data["brood_total"]]] + data["brood_offset"].values
    )
    median = np.minimum(
        named["productivity"].values[population] * spawners, named["capacity"].values[population]
    )
    slope = named["mean_covariate_effect"].item()
    expected = (
        np.log(median) + effect[data["brood_cell"]] + slope * data["brood_covariates"].values[:, 0]
    )
    total += stats.multivariate_normal.logpdf(
        states[data["brood_state"]], expected, covariance_of_residuals(design, named)
    )
    total += stats.multivariate_normal.logpdf(effect, cov=covariance_of_year_effect(design, named))

    log, region = (
        np.log(named.drop_vars([name for name in named if "correl" in name or "effect" in name])),
        data["population_region"].values,
    )
    for name, offset, centre, overall, between, spread in [
        ("productivity", 0, np.log(3), 1.0, 0.5, 0.75),
        (
            "capacity",
            data["log_habitat"].values,
            data["mean_capacity_centre"].values,
            2.5,
            1.0,
            1.5,
        ),
    ]:
        means = log[f"mean_{name}"].values
        total += normal(
            log[name].values - offset, means[region], named[f"{name}_spread"].item()
        ).sum()
        total += stats.multivariate_normal.logpdf(
            means - centre, cov=overall**2 + between**2 * np.eye(2)
        )
        total += normal(log[f"{name}_spread"].item(), np.log(spread), 0.4)
    total += (
        normal(log["sigma"], np.log(0.7), 0.5).sum()
        + normal(log["sigma_shared"], np.log(0.4), 0.7).sum()
    )
    for name in ("autocorrelation", "shared_autocorrelation", "region_correlation"):
        total += normal(np.arctanh(named[name].values), 0, 0.55).sum()
    return total + normal(slope, 0, 0.5)


def test_the_density_is_the_plain_model_s_times_the_jacobian():
    design = design_of(coast(4, 16)[1], covariates=COVARIATES)
    compiled = compile_design(design)
    free = {
        name: int(np.prod([compiled.sizes[each] for each in dimensions]))
        for name, dimensions in compiled.code.order["free"].items()
    }
    deviations = np.repeat(list(free), list(free.values())) == "year_effect_raw"

    def pins(position):
        return np.bincount(
            design.data["cell_region"], design.data["cell_pin"].values * position[deviations]
        )

    def coordinates(positions):
        outputs = compiled.outputs(positions[None]).drop_vars("residuals")
        outputs["autocorrelation"] = np.arctanh(outputs["autocorrelation"])
        parts = [values.values.reshape(len(positions), -1) for values in outputs.values()]
        return np.hstack([*parts, [pins(position) for position in positions]])

    gaps = []
    for position in np.random.default_rng(0).normal(0, 0.5, (4, compiled.size)):
        steps = 1e-6 * np.eye(compiled.size)
        jacobian = (coordinates(position + steps) - coordinates(position - steps)) / 2e-6
        plain = plain_log_density(
            design, at(compiled, position), named_at(design, compiled, position)
        )
        plain += np.linalg.slogdet(jacobian)[1] + stats.norm.logpdf(pins(position)).sum()
        gaps.append(compiled.log_density(position)[0] - plain)
    assert np.ptp(gaps) < 1e-4


def test_the_gradient_is_the_density_s(small):
    compiled = small[1]
    position, direction = np.random.default_rng(1).normal(0, 0.5, (2, compiled.size))
    ahead, behind = (compiled.log_density(position + step * direction)[0] for step in (1e-6, -1e-6))
    assert compiled.log_density(position)[1] @ direction == pytest.approx(
        (ahead - behind) / 2e-6, rel=1e-5
    )


def test_left_out_predictions_match_conditioning_the_whole_normal(small):
    design, compiled = small
    position = np.random.default_rng(2).normal(0, 0.5, compiled.size)
    outputs, named = at(compiled, position), named_at(design, compiled, position)
    scored = [count for count in design.layout.counts if count.scored]
    cell = design.data["brood_cell"].values
    covariance = (
        covariance_of_residuals(design, named)
        + covariance_of_year_effect(design, named)[np.ix_(cell, cell)]
        + np.diag([count.sd**2 for count in scored])
    )
    curve = outputs["states"].values[design.data["brood_state"]] - outputs["residuals"].values
    curve -= outputs["unbounded_year_effect"].values[cell]
    # Given its bend, a curve's level has the product of the two normal priors.
    population, region = (
        design.data["brood_population"].values,
        design.data["population_region"].values,
    )
    weights = {name: named[f"{name}_spread"].item() ** -2 for name in ("productivity", "capacity")}
    for name, habitat in [("productivity", 0), ("capacity", design.data["log_habitat"].values)]:
        excess = np.log(named[name].values / named[f"mean_{name}"].values[region]) - habitat
        curve -= excess[population] * weights[name] / sum(weights.values())
    covariance += (population[:, None] == population) / sum(weights.values())
    observed = np.array([count.log_count for count in scored])

    found = conditionals(design, compiled.outputs(position[None, None]), np.random.default_rng(0))
    # Only a zero's own prediction is free of the random value that stands for it.
    zero = next(index for index, count in enumerate(scored) if count.censored)
    others = np.arange(len(scored)) != zero
    weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, zero])
    assert found.mean[0, 0, zero] == pytest.approx(
        curve[zero] + weights @ (observed - curve)[others]
    )
    assert found.sd[0, 0] == pytest.approx(np.diag(np.linalg.inv(covariance)) ** -0.5)


@pytest.mark.parametrize(("column", "factor"), [("habitat", 1000.0), ("spawners", 37.0)])
def test_the_units_of_habitat_and_of_counts_change_nothing(column, factor):
    table = coast(4, 16)[1]
    designs = [
        design_of(each, covariates=COVARIATES)
        for each in (table, table.assign(**{column: table[column] * factor}))
    ]
    first, second = map(compile_design, designs)
    position = np.random.default_rng(4).normal(0, 0.5, first.size)
    assert second.log_density(position)[1] == pytest.approx(first.log_density(position)[1])
    before, after = named_at(designs[0], first, position), named_at(designs[1], second, position)
    xr.testing.assert_allclose(after["productivity"], before["productivity"])
    xr.testing.assert_allclose(
        after["capacity"], before["capacity"] * (factor if column == "spawners" else 1)
    )

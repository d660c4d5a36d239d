import numpy as np
import pytest
from scipy import stats

from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.projection import simulate_estimates
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.study.sections.rules import Constant, Escapement, Matrix, Ramp, Schedule, Steps
from tests.pva.examples import (
    SCOTT,
    draws_of,
    kernel_paths,
    study_of,
    with_covariate,
    with_history,
    with_year_effect,
)
from tests.pva.reference import reference_path

PATHS, YEARS = 37, 15  # not a whole number of vectors, and an odd number of years
CHECKED = (0, 17, 36)
CONSTANT = Constant(kind="constant", rate=0.25)
GROUPS = {"North": ("A", "B"), "South": ("C",)}
RULES = {
    "constant": CONSTANT,
    "schedule": Schedule(kind="schedule", rates=(0, 0.9, 0.3)),
    "ramp": Ramp(kind="ramp", rates=(0, 0.15, 0.15, 0.5), runs=(50, 233, 665, 1200)),
    "ramp by population": Ramp(kind="ramp", rates=(0.4, 0.1), runs={"A": (0, 900), "B": (9, 300), "C": (0, 50)}),
    "steps with a forecast": Steps(kind="steps", rates=(0, 0.2, 0.5), runs=(0, 300, 700), forecast_cv=0.4),
    "steps on a summed run": Steps(kind="steps", rates=(0.1, 0.5), runs=(0, 900), reads=("C", "A"), forecast_cv=0.3),
    "escapement": Escapement(kind="escapement", goal=400, min_rate=0.05, max_rate=0.6, forecast_cv=0.2),
    "matrix": Matrix(kind="matrix", spawners=(0, 400), survival=(0, 0.7, 1.5), rates=((0, 0.1, 0.2), (0.15, 0.3, 0.6)), forecast_cv=0.5),
    "matrix on a sum": Matrix(kind="matrix", spawners=(0, 700), survival=(0, 1), rates=((0, 0.2), (0.3, 0.6)), reads=("A", "B")),
    "constant by population": Constant(kind="constant", rate={"A": 0.1, "B": 0.8, "C": 0.0}),
    "weakest steps": Steps(kind="steps", weakest_of=GROUPS, rates=(0.05, 0.2, 0.5), runs={"North": (0, 500, 900), "South": (0, 150, 300)}, forecast_cv=0.3),
    "weakest ramp": Ramp(kind="ramp", weakest_of=GROUPS, rates=(0, 0.6), runs=(100, 900)),
    "weakest escapement": Escapement(kind="escapement", weakest_of=GROUPS, goal={"South": 100, "North": 500}, forecast_cv=0.2),
    "weakest matrix": Matrix(kind="matrix", weakest_of=GROUPS, spawners={"North": (0, 700), "South": (0, 200)}, survival=(0, 1), rates=((0, 0.2), (0.3, 0.6)), forecast_cv=0.4),
}  # fmt: skip
OPTIONS = {
    "none": ({}, {}),
    "the Council's": ({"ages": {2: 0.05, 3: 0.95}, "failure_threshold": 150, "depensation_threshold": 200, "recruit_cap": 1.5}, {}),
    "ages 1 to 9": ({"ages": {1: 0.1, 2: 0.1, 4: 0.5, 7: 0.2, 9: 0.1}}, {}),
    "ages by population": ({}, {"ages": {4: 0.3, 5: 0.7}}),
    "spawner cap": ({"spawner_cap": 0.4}, {}),
    "critical depensation": ({"depensation_threshold": "critical", "critical_threshold": 300}, {}),
    "no noise": ({"noise": "off", "implementation_cv": 0}, {}),
    "independent noise": ({"noise": "independent", "implementation_cv": 2}, {}),
    "normal error": ({"implementation_error": "normal", "implementation_cv": 1.5}, {}),
    "trend": ({"production_trend": -0.05, "trend_years": 6, "production_scalar": 1.3}, {}),
    "broodstock": ({}, {"broodstock_rate": 0.2}),
    "stray spawners": ({"ages": {2: 0.3, 3: 0.7}}, {"strays": {"spawners": 80, "correlation": 0.6, "stray_cv": 0.5, "stop_after": 8}}),
    "releases": ({}, {"strays": {"releases": 75000, "survival": 0.028, "stray_rate": 0.024, "sigma": 0.3}}),
    "phos": ({}, {"strays": {"phos": 0.4, "logit_sd": 1.2, "correlation": -0.5, "stop_after": 9}}),
}  # fmt: skip


def three_given(projection, population):
    given = {
        "A": SCOTT | {"autocorrelation": 0.6},
        "B": {"curve": "beverton-holt", "productivity": 4, "equilibrium": 500, "sigma": 0.5},
        "C": {"curve": "ricker", "productivity": 2.5, "capacity": 300, "sigma": 0.6},
    }
    populations = {name: {"given": own} for name, own in given.items()}
    populations["A"] |= population
    populations["C"] |= population
    return study_of(
        {"starting_rate": 0.05} | projection,
        populations=populations,
        model={"hatchery_success": 0.7},
    )


def assert_matches_reference(draws, study, rule, window=3):
    natural, futures, state = kernel_paths(draws, study, rule, PATHS, YEARS, window)
    random = RandomNumbers(study.seed, futures.random.paths, futures.random.lead, YEARS)
    for path in CHECKED:
        spawners, harvests = reference_path(draws, study, rule, random, futures.covariates, path)
        for p, (own, harvest) in enumerate(zip(spawners.values(), harvests.values(), strict=True)):
            means = [np.mean([own[year - back] for back in range(window)]) for year in range(YEARS)]
            caught = list(harvest.values())
            close = {"rtol": 2e-4, "atol": 2e-3}
            np.testing.assert_allclose(natural[p, :, path], [own[y] for y in range(YEARS)], **close)
            np.testing.assert_allclose(state.lowest[p, 0, path], min(means), **close)
            np.testing.assert_allclose(
                state.totals[p, :2, path], [sum(caught), np.abs(np.diff(caught)).sum()], **close
            )


@pytest.mark.parametrize("option", OPTIONS)
def test_the_kernel_matches_the_plain_year_with_each_option(option):
    study = three_given(*OPTIONS[option])
    assert_matches_reference(given_draws(study), study, CONSTANT)


@pytest.mark.parametrize("error", ["mortality", "normal"])
@pytest.mark.parametrize("rule", RULES)
def test_the_kernel_matches_the_plain_year_under_each_rule(rule, error):
    projection = {"ages": {2: 0.2, 3: 0.8}, "implementation_error": error}
    study = three_given(projection, {"strays": {"spawners": 30}})
    assert_matches_reference(given_draws(study), study, RULES[rule])


@pytest.mark.parametrize("window", [1, 2, 4, 12])
def test_the_running_mean_matches_the_plain_year_for_any_window(window):
    study = three_given({}, {})
    assert_matches_reference(given_draws(study), study, CONSTANT, window)


@pytest.mark.parametrize("correlation", [0.7, -0.4])
def test_the_kernel_matches_the_plain_year_from_the_last_generation(correlation):
    rng = np.random.default_rng(3)
    draws = draws_of(
        5, "ABC", "beverton-holt", productivity=rng.uniform(0.8, 5, (5, 3)), autocorrelation=0.4
    )
    natural, broods = rng.uniform(100, 600, (2, 5, 3, 16))
    residual, effect = rng.normal(0, 0.5, (5, 3, 16)), rng.normal(0, 0.5, (5, 2, 16))
    broods[..., -3:] = residual[..., -3:] = effect[..., -3:] = np.nan
    broods[:, 1, -4] = residual[:, 1, -4] = np.nan  # none of B's oldest brood was seen
    draws = with_history(
        draws,
        natural_spawners=natural,
        effective_spawners=1.2 * natural,
        recruits=broods,
        residual=residual,
    )
    draws = with_year_effect(draws, 0.5, 0.6, ["north", "south", "north"]).assign(
        year_effect=(("draw", "region", "year"), effect),
        region_correlation=("draw", np.full(5, correlation)),
    )
    draws = with_covariate(draws, [*rng.normal(size=15), np.nan], 0.3)
    study = study_of(
        {"ages": {3: 0.7, 4: 0.3}},
        model={"hatchery_success": 0.5},
        covariates={"ocean": {"year": "brood", "log": True, "shift": -0.5}},
    )
    rule = Matrix(
        kind="matrix",
        covariate="ocean",
        spawners=(0, 250),
        survival=(0, 0.02, 0.04),
        rates=((0, 0.1, 0.2), (0.15, 0.3, 0.6)),
        forecast_cv=0.3,
    )
    assert_matches_reference(draws, study, rule)


@pytest.mark.parametrize(
    ("key", "counter", "answer"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF, 0xFFFFFFFF), (0xFFFFFFFF, -1), (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_random_bits_are_the_known_answers_of_threefry(key, counter, answer):
    out = np.empty((1, 2, 1), np.uint32)
    kernel.fill_bits(np.array([key], np.uint32), counter[1], np.array(counter[:1], np.uint32), out)
    assert tuple(out.ravel()) == answer


def test_normals_are_box_muller_to_single_precision_even_from_extreme_bits():
    bits = np.random.default_rng(1).integers(0, 2**32, (2, 10_000), dtype=np.uint32)
    bits[:, :4] = [0, 2**31 - 1, 2**31, 2**32 - 1]
    first, second = bits.view(np.int32).astype(np.int64)
    radius = np.sqrt(-2 * np.log(((first & 0x7FFFFFFF) + 0.5) / 2**31))
    angle = second * np.pi / 2**32
    values = bits.view(np.float32)
    kernel.bits_to_normals(values)
    expected = radius * [np.sin(angle), np.where(first < 0, 1, -1) * np.cos(angle)]
    np.testing.assert_allclose(values, expected, atol=1e-4)


def test_normals_are_standard_and_independent_across_names_years_and_paths():
    values = RandomNumbers(1, np.arange(5000, dtype=np.uint32), 0, 40).normals(
        "residual", ["A", "B"]
    )
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.001
    pairs = [values, (values[:, 1:], values[:, :-1]), (values[..., 1:], values[..., :-1])]
    for one, other in pairs:
        for power in (1, 2):
            assert abs(np.corrcoef(one.ravel() ** power, other.ravel() ** power)[0, 1]) < 0.01


def test_exp_is_good_to_single_precision():
    values = np.linspace(-40, 40, 10_001, dtype=np.float32)[None]
    np.testing.assert_allclose(exponentiate(values.copy()), np.exp(values.astype(float)), rtol=5e-7)


@pytest.mark.parametrize("cv", [0.1, 0.3, 1.5])
def test_the_realised_rate_averages_its_target_and_never_takes_a_whole_run(cv):
    rates = [0.01, 0.13, 0.5, 0.7, 0.9]
    study = study_of(
        {"rates": rates, "implementation_cv": cv, "horizons": [100]},
        populations={"A": {"given": SCOTT | {"productivity": 1e6}}},
    )
    paths = simulate_estimates({"given": given_draws(study)}, study).squeeze()
    paths = paths[["spawners", "run", "harvest"]].astype(float)
    realised = paths["harvest"] / paths["run"]
    error = realised.std(["path", "year"]) / np.sqrt(realised[0].count())
    assert (abs(realised.mean(["path", "year"]) - rates) < 4 * error).all()
    assert (paths["spawners"].where(paths["run"] > 0)[:3].min() > 0).all()
    mortality = -np.log(paths["spawners"][1] / paths["run"][1])
    assert mortality.std() / mortality.mean() == pytest.approx(cv, rel=0.05)


def test_format_1_keeps_the_normal_error():
    assert study_of(format=1).projection.implementation_error == "normal"
    assert study_of(format=2).projection.implementation_error == "mortality"

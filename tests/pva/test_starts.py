import numpy as np
import pytest
from scipy import special

from bayescoho.errors import InputError
from bayescoho.model.unseen import filled_out
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.study.sections.rules import Constant
from tests.pva.examples import (
    QUIET,
    draws_of,
    kernel_paths,
    study_of,
    with_covariate,
    with_history,
    with_year_effect,
)

NO_FISHING = Constant(kind="constant", rate=0)
UNKNOWN = np.nan
# Far below capacity, so each spawner leaves two recruits.
DOUBLING = {"productivity": 2, "capacity": 1e6}
FLAT = {"productivity": 1e6, "capacity": 500}


def quiet_spawners(draws, years=3, **options):
    return kernel_paths(draws, study_of(QUIET | options), NO_FISHING, 1, years)[0][..., 0]


def test_year_one_follows_the_last_count_and_two_broods_feed_it():
    draws = with_history(
        draws_of(**DOUBLING),
        natural_spawners=[10, 20, 30, 40],
        recruits=[70, UNKNOWN, UNKNOWN, UNKNOWN],
    )
    study = study_of(QUIET | {"ages": {3: 0.75, 4: 0.25}, "rates": [0.0], "paths": 4})
    spawners = project_estimates({"point": draws}, study)["spawners"].sel(percentile=50).squeeze()
    by_hand = [0.75 * 40 + 0.25 * 70, 0.75 * 60 + 0.25 * 40, 0.75 * 80 + 0.25 * 60]
    np.testing.assert_allclose(spawners.sel(year=[2021, 2022, 2023]), by_hand, rtol=1e-6)


def test_counts_that_end_early_are_carried_forward_under_the_recent_removal_and_phos():
    natural = np.array([[1] * 9, [10, 20, 30, *[UNKNOWN] * 6]])
    draws = with_history(
        draws_of(1, "AB", **DOUBLING, sigma=0),
        natural_spawners=natural,
        spawners=natural * [[1], [2]],
    )
    draws = draws.assign(
        recent_removal=("population", [0, 0.25]), recent_phos=("population", [0, 0.5])
    )
    whole = filled_out(draws, study_of()).sel(population="B", draw=0)
    generations = np.repeat(
        [1, 3, 9], 3
    )  # twice as many recruits, a quarter caught, and as many strays
    np.testing.assert_allclose(
        whole["natural_spawners"], generations * ([10, 20, 30] * 3), rtol=1e-5
    )
    np.testing.assert_allclose(whole["recruits"], 4 * whole["natural_spawners"], rtol=1e-5)
    np.testing.assert_allclose(whole["run"][3:], whole["recruits"][:-3], rtol=1e-5)
    assert whole["at_sea"].values.tolist() == [False] * 6 + [True] * 3


def test_an_estimate_of_one_draw_keeps_the_noise_of_the_years_after_its_counts_end():
    natural = np.array([[9] * 9, [500, 500, 500, *[UNKNOWN] * 6]])
    draws = with_history(
        draws_of(1, "AB", productivity=1, capacity=1e9, sigma=0.3),
        natural_spawners=natural,
        spawners=natural,
    )
    logs = np.log(kernel_paths(draws, study_of(), NO_FISHING, 2048, 1)[0][1, 0] / 500)
    # Three generations of a random walk lie between the last count and year 1.
    assert logs.std() == pytest.approx(0.3 * np.sqrt(3), rel=4 / np.sqrt(2 * 2048))


def test_each_brood_s_ages_vary_as_fitted_and_those_of_the_last_generation_are_known():
    draws = with_history(draws_of(**FLAT, sigma=0), natural_spawners=[9] * 4).assign_coords(
        age=[3, 4]
    )
    deviations = np.zeros((1, 1, 4, 2))
    deviations[..., 0] = [np.log(3), np.log(1 / 3), UNKNOWN, UNKNOWN]
    draws = draws.assign(
        age_shares=(("draw", "population", "age"), [[[0.5, 0.5]]]),
        age_varies=(("population", "age"), [[True, False]]),
        sigma_age=("draw", [0.8]),
        age_deviation=(("draw", "population", "year", "age"), deviations),
    )
    runs = (
        kernel_paths(draws, study_of({"implementation_cv": 0}), NO_FISHING, 20_000, 6)[0][0] / 500
    )
    # A quarter of the oldest brood is left for age 4, and a quarter of the next comes at age 3.
    np.testing.assert_allclose(runs[0], 0.5, rtol=1e-5)
    young = runs[1] - 0.75
    assert special.logit(young).std() == pytest.approx(0.8, rel=4 / np.sqrt(2 * 20_000))
    assert runs[4].var() == pytest.approx(2 * young.var(), rel=0.06)
    fixed = study_of({"implementation_cv": 0, "ages": {3: 0.5, 4: 0.5}})
    np.testing.assert_allclose(kernel_paths(draws, fixed, NO_FISHING, 4, 6)[0], 500, rtol=1e-5)


def test_a_line_that_was_never_counted_starts_at_the_median_and_not_at_zero():
    draws = with_history(draws_of(**DOUBLING), natural_spawners=[10, UNKNOWN, 30])
    np.testing.assert_allclose(quiet_spawners(draws)[0], [20, 40, 60], rtol=1e-6)


def test_residuals_go_on_from_their_last_fitted_values():
    draws = draws_of(**FLAT, sigma=0.3, autocorrelation=0.8)
    draws = with_history(draws, natural_spawners=[9] * 8, residual=[0, 0, -1, *[UNKNOWN] * 5])
    draws = with_year_effect(draws, 0.4, 0.5)
    draws["year_effect"] = ("draw", "region", "year"), [[[0, 0, 0, 0, 2, *[UNKNOWN] * 3]]]
    logs = np.log(kernel_paths(draws, study_of(), NO_FISHING, 20_000, 4)[0][0] / 500)
    own, shared = 0.8 ** np.arange(3, 7), 0.5 ** np.arange(1, 5)
    np.testing.assert_allclose(logs.mean(axis=1), 2 * shared - own, atol=0.015)
    np.testing.assert_allclose(
        logs.var(axis=1), 0.09 * (1 - own**2) + 0.16 * (1 - shared**2), rtol=0.04
    )


def test_given_values_start_from_the_fitted_spawners_or_without_data_from_equilibrium():
    point = with_history(draws_of(), natural_spawners=[10, 20, 30], recruits=[999, 999, 999])
    typed = {"given": DOUBLING | {"sigma": 0}}
    study = study_of({"rates": [0.0], "paths": 4}, populations={"New": typed, "A": typed})
    result = project_estimates({"given": given_draws(study), "point": point}, study)
    first = result["spawners"].sel(percentile=50, year=2021).squeeze("rule")
    np.testing.assert_allclose(first, [[20, 999], [1e6, UNKNOWN]], rtol=1e-6)


def test_a_draw_with_no_equilibrium_starts_from_the_counts_and_is_reported():
    draws = draws_of(4, curve="beverton-holt", productivity=[[0.5], [2], [2], [2]], capacity=1000)
    draws = with_history(draws, natural_spawners=[100, 100, 100])
    study = study_of(QUIET | {"start": "equilibrium", "paths": 16})
    natural = kernel_paths(draws, study, NO_FISHING, 4, 1)[0]
    np.testing.assert_allclose(natural.ravel(), [50 / 1.05, 500, 500, 500], rtol=1e-6)
    result = project_estimates({"bayes": draws}, study)
    assert result["no_equilibrium"].item() == result["recent_start"].item() == 0.25
    assert result["year"][0] == 1


@pytest.mark.parametrize("start", ["recent", "equilibrium"])
@pytest.mark.parametrize("past", [[400, UNKNOWN, 400, UNKNOWN, 400], [400, UNKNOWN, 400, UNKNOWN]])
def test_the_absent_years_of_a_pink_line_count_in_no_measure(past, start):
    draws = with_history(draws_of(**FLAT, sigma=0.5), natural_spawners=past).assign(
        cycle=("population", [2])
    )
    study = study_of(
        {"paths": 20_000, "implementation_cv": 0, "critical_threshold": 200, "start": start},
        model={"ages": {2: 1.0}},
        populations={"A": {"strays": {"spawners": 50}}},
    )
    result = project_estimates({"point": draws}, study).squeeze()
    ten_returns = 1 - special.ndtr(np.log(2) / 0.5) ** 10
    assert result["risk"].sel(threshold="critical").item() == pytest.approx(ten_returns, abs=0.015)
    expected = {
        "median_spawners": 400,
        "geometric_mean_spawners": 400,
        "mean_harvest": 100 * np.exp(0.125),
        "mean_rate": 0.2,
        "harvest_variation": 0.553,
    }
    assert {key: result[key].item() for key in expected} == pytest.approx(expected, rel=0.02)
    assert list(result["spawners"][0, :2].isnull()) == [len(past) == 5, len(past) == 4]


def test_an_odd_age_is_refused_for_a_pink_line():
    draws = with_history(draws_of(), natural_spawners=[1, UNKNOWN, 1]).assign(
        cycle=("population", [2])
    )
    with pytest.raises(InputError, match="every other year"):
        project_estimates({"point": draws}, study_of({"ages": {3: 1.0}}))


def ocean_paths(values, paths=400, **covariate):
    """Return the covariate that each brood met, from its recruits, by (population, year, path)."""
    draws = with_history(draws_of(1, "AB", **FLAT), natural_spawners=np.ones(np.shape(values)[-1]))
    study = study_of(QUIET, covariates={"ocean": {"year": "brood", **covariate}})
    natural = kernel_paths(with_covariate(draws, values, 0.25), study, NO_FISHING, paths, 23)[0]
    return np.log(natural / 500) / 0.25


def test_known_covariate_values_are_used_and_a_shift_moves_the_rest_by_its_effect():
    values = [-1, 0, 1, 2, 3, 4, UNKNOWN]
    usual, poor = ocean_paths(values), ocean_paths(values, shift=-1)
    np.testing.assert_allclose(poor[0, :2].T, [[3, 4]] * 400, atol=1e-4)
    np.testing.assert_allclose(poor[:, 2:], usual[:, 2:] - 1, atol=1e-4)


def test_resampled_blocks_keep_runs_of_years_and_are_the_same_for_all_populations():
    met = ocean_paths([np.arange(7), -np.arange(7)], block=4).round().astype(int)[:, 3:]
    np.testing.assert_array_equal(met[0], -met[1])
    follows = (np.diff(met[0], axis=0) % 7 == 1).mean(axis=1)
    assert (np.delete(follows, np.s_[3::4]) == 1).all()
    assert follows[3::4].mean() == pytest.approx(1 / 7, abs=0.03)
    np.testing.assert_allclose(np.bincount(met[0].ravel()) / met[0].size, 1 / 7, atol=0.02)


def test_a_short_series_meets_every_year_of_an_index_that_it_shares():
    met = ocean_paths([np.arange(7), [UNKNOWN] * 3 + [3, 4, 5, UNKNOWN]]).round()
    np.testing.assert_array_equal(met[1], met[0])
    assert set(met[1].ravel()) == set(range(7))


@pytest.mark.parametrize(
    ("long", "short"),
    [(range(7), [3, 4, 5, 9]), ([1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0])],
    ids=["they differ", "they agree by chance"],
)
def test_a_short_series_keeps_to_a_covariate_of_its_own(long, short):
    met = ocean_paths([list(long), [UNKNOWN] * 3 + short]).round()
    assert set(met[1].ravel()) == set(short)


def test_initial_spawners_meet_the_same_year_effect_alone_as_among_others():
    draws = with_history(draws_of(1, "AB", **FLAT, sigma=0), natural_spawners=np.ones(6))
    draws = with_year_effect(draws, 1e-6, 0.5).assign(
        year_effect=(("draw", "region", "year"), [[[0, 0, 0.8, UNKNOWN, UNKNOWN, UNKNOWN]]])
    )
    study = study_of(populations={"B": {"initial_spawners": 100}})
    for names in (["A", "B"], ["B"]):
        natural = kernel_paths(draws.sel(population=names), study, NO_FISHING, 1, 3)[0]
        np.testing.assert_allclose(natural[-1, :, 0], 500 * np.exp([0.4, 0.2, 0.1]), rtol=1e-4)


def test_a_cycle_runs_through_the_years_in_order_from_any_of_them():
    met = ocean_paths(np.arange(7), future="cycle").round().astype(int)[0, 3:]
    assert (np.diff(met, axis=0) % 7 == 1).all()
    assert set(met[0]) == set(range(7))


def test_from_equilibrium_counts_that_end_early_do_not_move_another_s_random_years():
    natural = np.array([[500] * 15, [500] * 3 + [UNKNOWN] * 12])
    residual = np.array([[0] * 12 + [UNKNOWN] * 3, [0] + [UNKNOWN] * 14])
    draws = with_history(
        draws_of(1, "AB", **FLAT, sigma=0.5, autocorrelation=0.9),
        natural_spawners=natural,
        spawners=natural,
        residual=residual,
    )
    study = study_of({"start": "equilibrium"})
    together, alone = (
        kernel_paths(own, study, NO_FISHING, 64, 10)[0][0]
        for own in (draws, draws.sel(population=["A"]))
    )
    np.testing.assert_array_equal(together, alone)

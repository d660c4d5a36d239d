"""Each check fires on data built to break it, and stays quiet on sound data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayescoho.inference.checks.checks import convergence_checks
from bayescoho.inference.fitting import fit_model
from bayescoho.results.fits import saved_table
from tests.inference.truth import Stock, counts, inputs_of

SOUND = {name: Stock() for name in "abcde"}
SAMPLER = {"chains": 2, "tune": 400, "draws": 600, "thin": 2}


def failures(table, **model):
    model = {"autocorrelation": "off", "pooling": "none", "sampler": SAMPLER} | model
    checks = saved_table(fit_model(inputs_of(table, model=model)), "checks")
    failed = checks[~checks["passed"] & ~checks["check"].isin(["r_hat", "ess", "divergences"])]
    return {(check, population): message for check, population, _, _, message in failed.values}


def scaled(table, population, factors):
    table = table.copy()
    table.loc[table["population"] == population, "spawners"] *= factors
    return table


def test_sound_data_pass_every_check():
    assert failures(counts(SOUND, 35, sigma_shared=0.3)) == {}


@pytest.fixture(scope="module")
def broken():
    stocks = SOUND | {
        "persistent": Stock(productivity=12, autocorrelation=0.85, sigma=0.7),
        "crowded": Stock(productivity=300),
        "falling": Stock(productivity=20),
        "crashed": Stock(productivity=20),
        "smolts": Stock(),
    }
    table = counts(stocks, 40, sigma_shared=0.2)
    table = scaled(table, "falling", np.geomspace(1, 0.1, 40))
    table = scaled(table, "crashed", np.where(np.arange(40) >= 37, 0.01, 1))
    later = table.groupby("population")["spawners"].shift(-3)
    return failures(table.assign(recruits=(30 * later).where(table["population"] == "smolts")))


@pytest.mark.parametrize(
    ("check", "population", "words"),
    [
        ("autocorrelation", "persistent", "longer runs"),
        ("bend", "crowded", "fell low enough to show its productivity"),
        ("prior_productivity", "crowded", "rests on the prior"),
        ("trend", "falling", "fallen faster"),
        ("lowest_generation", "crashed", "worst generation was worse"),
        ("recruits", "smolts", "smolts"),
    ],
)
def test_a_fault_is_found_in_the_population_that_has_it(broken, check, population, words):
    assert words in broken[check, population]
    assert not any((check, name) in broken for name in SOUND)


def test_a_prior_that_understates_the_scatter_fails_coverage_and_sways_the_fit():
    table = counts({name: replace(stock, sigma=1.0) for name, stock in SOUND.items()}, 20)
    found = failures(table, priors={"sigma": {"median": 0.1, "log_sd": 0.05}})
    assert "too few" in found["coverage", ""]
    assert ("pareto_k", "") in found
    assert ("prior_sigma", "a") in found


@pytest.mark.parametrize("observation_sd", [0.15, 0.6])
def test_returns_too_rough_for_their_ages_are_found(observation_sd):
    stock = Stock(ages={3: 0.3, 4: 0.4, 5: 0.3})
    table = counts(
        {"river": stock}, 40, curve="ricker", aged_fish=50, observation_sd=observation_sd
    )
    assert (("count_error", "river") in failures(table, curve="ricker")) == (observation_sd > 0.15)


@pytest.mark.slow
def test_chance_alone_does_not_fill_the_page_for_fifty_populations():
    found = failures(
        counts({f"creek {index}": Stock() for index in range(50)}, 35, sigma_shared=0.3)
    )
    assert (
        sum(check in ("autocorrelation", "trend", "lowest_generation") for check, _ in found) <= 2
    )


@pytest.mark.parametrize(
    ("r_hat", "ess", "divergences", "failing"),
    [
        (1.01, 400, 0, []),
        (1.02, 400, 0, ["r_hat"]),
        (1.0, 399, 0, ["ess"]),
        (1.0, 900, 1, ["divergences"]),
        (np.nan, np.nan, 0, ["r_hat", "ess"]),
    ],
)
def test_each_sign_of_poor_sampling_is_caught(r_hat, ess, divergences, failing):
    keys = {"parameter": "sigma", "region": "", "population": ["a", "b"]}
    diagnosed = pd.DataFrame(keys | {"r_hat": [1.0, r_hat], "ess": [2000, ess]})
    failed = [each for each in convergence_checks(diagnosed, divergences) if not each.passed]
    assert [each.check for each in failed] == failing
    assert all("sigma of b" in each.message for each in failed if each.check != "divergences")

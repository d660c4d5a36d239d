"""Each check fires on data built to break it, and stays quiet on sound data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayescoho.inference.checks.checks import convergence_checks
from bayescoho.inference.fitting import fit_model
from bayescoho.results.checks import failed_notes, worded
from bayescoho.results.fits import saved_table
from tests.inference.truth import Stock, counts, inputs_of

SOUND = {name: Stock() for name in "abcde"}
SAMPLER = {"chains": 2, "tune": 400, "draws": 600, "thin": 2}


def failures(table, columns=(), **model):
    model = {"autocorrelation": "off", "pooling": "none", "sampler": SAMPLER} | model
    checks = saved_table(
        fit_model(inputs_of(table, model=model, data={"columns": dict(columns)})), "checks"
    )
    failed = checks[~checks["passed"] & ~checks["check"].isin(["r_hat", "ess", "divergences"])]
    return failed.set_index(["check", "population"])["message"].to_dict()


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
    table["recruits"] = (30 * later).where(table["population"] == "smolts")
    return failures(table, {"recruits": "recruits"})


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


@pytest.fixture(scope="module")
def contradicted():
    """Populations under steady fishing, of which four have counts that contradict the rest."""
    stock, years = Stock(productivity=40, capacity=20_000), np.arange(1970, 2000)
    table = counts(dict.fromkeys(["a", "b", "c", "typo", "first", "zero", "step"], stock))
    table["spawners"] /= 1 - table.pop("harvest_rate")
    table = scaled(table, "typo", np.where(years == 1985, 100, 1))
    table = scaled(table, "first", np.where(years == 1971, 0.01, 1))
    table = scaled(table, "zero", years != 1988)
    table = scaled(table, "step", np.where(years >= 1992, 0.03, 1))
    return failures(table.assign(harvest_rate=0.0))


@pytest.mark.parametrize(
    ("check", "populations"),
    [
        ("outlier", {"typo": "count of 1985", "first": "count of 1971"}),
        ("lone_zero", {"zero": "zero in 1988"}),
        ("recent_broods", {"step": "broods of 1989 to 1996"}),
    ],
)
def test_counts_that_contradict_the_fit_are_named_with_their_years(
    contradicted, check, populations
):
    found = {name: message for (code, name), message in contradicted.items() if code == check}
    assert found.keys() == populations.keys()
    assert all(words in found[name] for name, words in populations.items())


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
    found = failures(table, curve="ricker", observation_sd=0.15, age_variation="off")
    assert (("count_error", "river") in found) == (observation_sd > 0.15)
    # Checks that fail on that account give its cure, and not one of their own.
    for check in found.keys() & {("count_error", "river"), ("coverage", ""), ("pareto_k", "")}:
        assert 'observation_sd = "estimate"' in found[check]
    assert ("count_error", "river") not in failures(table, curve="ricker")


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
    failed = failed_notes(worded(pd.DataFrame(convergence_checks(diagnosed, divergences))))
    assert [note.code for note in failed] == failing
    assert all("sigma of b" in note for note in failed if note.code != "divergences")

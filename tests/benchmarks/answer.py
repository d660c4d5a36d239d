"""How often the true added risk at `added_rate` is within its limit, with the alternatives and without.

Run ``python -m tests.benchmarks.answer [DATA_SETS]``. The default is 20 for each true curve.
Each is one population, with a true 100-year risk of 2% to 80% if unfished. It is counted for 30 years, and assessed under the default model.
"""

import sys
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayescoho
from bayescoho.lifecycle.curves import CURVES
from bayescoho.study.schema import validate
from tests.inference.truth import Stock

YEARS, BURN_IN, AGE, COUNT_SD, LIMIT = 30, 9, 3, 0.15, 0.05
HORIZONS, THRESHOLD, PATHS = (20, 100), 50, 20_000
SETTINGS = {
    "model": {"sampler": {"tune": 400, "draws": 400}},
    "projection": {"paths": 6400, "rates": [0.0, 0.2], "implementation_cv": 0.0},
    "advice": {"attribution": False, "ceilings": [0.05]},
}


def next_spawners(curve, stock, parents, rate, normals):
    unlimited = stock.productivity * parents
    recruits = {
        "hockey-stick": np.minimum(unlimited, stock.capacity),
        "beverton-holt": unlimited / (1 + unlimited / stock.capacity),
        "ricker": unlimited * np.exp(-unlimited / (np.e * stock.capacity)),
    }[curve]
    return recruits * np.exp(stock.sigma * normals) * (1 - rate)


def simulated(curve, random):
    """Return a true population at some risk, its counts, and its last generation."""
    while True:
        productivity, capacity = np.exp(random.normal(np.log([3, 250]), [0.4, 0.5]))
        stock = Stock(productivity, capacity, random.uniform(0.5, 0.8))
        rates = random.uniform(0.1, 0.5, YEARS + BURN_IN)
        spawners = [capacity / 2] * AGE
        for rate in rates:
            spawners.append(
                float(next_spawners(curve, stock, spawners[-AGE], rate, random.normal()))
            )
        last = spawners[-AGE:]
        # With a risk near 0 or 1, almost any rate adds nothing, and the test could not fail.
        if np.mean(last) > THRESHOLD and 0.02 < true_risks(curve, stock, last, 0)[-1] < 0.8:
            counts = spawners[-YEARS:] * np.exp(random.normal(0, COUNT_SD, YEARS))
            table = {
                "year": 1990 + np.arange(YEARS),
                "spawners": counts.round(),
                "harvest_rate": rates[-YEARS:],
            }
            return stock, pd.DataFrame(table), last


def true_risks(curve, stock, last, rate):
    """Return the risk at each horizon by a plain loop, through the same years at any rate."""
    random = np.random.default_rng(0)
    spawners, lost, risks = np.tile(np.array(last)[:, None], PATHS), np.zeros(PATHS, bool), []
    for year in range(1, max(HORIZONS) + 1):
        young = next_spawners(curve, stock, spawners[0], rate, random.standard_normal(PATHS))
        spawners = np.vstack([spawners[1:], young])
        lost |= spawners.mean(axis=0) < THRESHOLD
        if year in HORIZONS:
            risks.append(lost.mean())
    return np.array(risks)


def trial(curve, number):
    stock, counts, last = simulated(curve, np.random.default_rng([CURVES.index(curve), number]))
    with patch("bayescoho.workflows.assess.write_assessment", lambda assessment: assessment):
        tables = bayescoho.assess(validate(SETTINGS, "benchmark"), data=counts).tables
    models, answer = tables["robustness"], tables["answer"].iloc[-1]
    if np.isnan(answer["added_rate"]):
        return
    own = models.loc[models["model"] == models["model"][0], "added_rate"].min()
    unfished = true_risks(curve, stock, last, 0)
    for alternatives, rate in (("with", answer["added_rate"]), ("without", own)):
        added = (true_risks(curve, stock, last, rate) - unfished).max()
        yield {"truth": curve, "alternatives": alternatives, "rate": rate, "added": added}


def main(count):
    rows = []
    for number in range(count):
        rows += [row for curve in CURVES for row in trial(curve, number)]
        cases = pd.DataFrame(rows).assign(within=lambda own: own["added"] <= LIMIT)
        table = cases.groupby(["truth", "alternatives"]).agg(
            cases=("within", "size"),
            within=("within", "mean"),
            se=("within", "sem"),
            mean_rate=("rate", "mean"),
            mean_added=("added", "mean"),
            se_added=("added", "sem"),
        )
        print(
            f"After {number + 1} data sets of each curve:\n{table.round(3).to_string()}", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)

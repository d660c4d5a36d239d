"""What drift costs in advised harvest where there is none: `python -m tests.benchmarks.drift`."""

import pandas as pd

from bayescoho.inference.fitting import draws_only
from bayescoho.pva.advice.advice import advice_table
from bayescoho.results.draws import posterior_draws
from tests.inference.truth import Stock, counts, inputs_of

SEEDS, YEARS = range(4), 30
STOCKS = {
    f"{productivity}, {capacity}": Stock(productivity, capacity, sigma=0.5)
    for productivity in (3, 6)
    for capacity in (500, 2000, 8000)
}
SAMPLER = {"chains": 2, "tune": 400, "draws": 500, "thin": 1}


def highest_rates(seed, drift):
    table = counts(STOCKS, YEARS, seed, sigma_shared=0.4)
    inputs = inputs_of(
        table,
        model={"drift": drift, "sampler": SAMPLER},
        projection={"horizons": [25, 100], "paths": 8000},
        advice={"ceilings": [0.05], "added_risks": []},
    )
    draws = posterior_draws(draws_only(inputs.table, inputs.study, cores=1))
    # Without the prior's density, no rate is withheld for resting on the prior.
    advice = advice_table({"bayes": draws.drop_vars("log_prior")}, inputs.study)
    return advice.assign(drift=drift, max_rate=advice["max_rate"].fillna(0))


if __name__ == "__main__":
    rates = pd.concat(highest_rates(seed, drift) for seed in SEEDS for drift in ("off", "auto"))
    print(rates.pivot_table("max_rate", "population", ["horizon", "drift"], margins=True).round(2))

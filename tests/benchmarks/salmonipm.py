"""Set our risks for 29 Chinook populations beside those of salmonIPM (Buhle and others).

Run ``python tests/benchmarks/salmonipm.py COUNTS.csv RISKS.csv``. Both tables come from the folder
``IPM_PVA`` of that package, and are not part of this one. RISKS has `population`, `horizon`,
`harvest_rate` and `base_overall`: the chance that a 4-year mean falls under 50, with no hatchery fish.
In place of COUNTS, a saved fit of them saves the sampling.
"""

import sys
import time

import pandas as pd

import bayescoho
from bayescoho.results.fits import saved_table

RATES, HORIZONS = [0.0, 0.3], [25, 50]
PROJECTION = {
    "rates": RATES,
    "horizons": HORIZONS,
    "window": 4,
    "quasi_extinction_threshold": 50,
    "implementation_cv": 0.0,
    "paths": 8000,
}


def main(counts, risks):
    began = time.process_time()
    if counts.endswith(".nc"):
        fit = bayescoho.load_fit(counts)
    else:
        fit = bayescoho.fit(counts, curve="beverton-holt", settings={"model.drift": "off"})
    print(f"{time.process_time() - began:.0f} CPU seconds and {fit.attrs['attempts']} attempts")
    checks, parameters = (saved_table(fit, name) for name in ("checks", "parameters"))
    print("Failed checks:", checks.query("not passed").groupby("check").size().to_dict())
    print(parameters.set_index("parameter").loc[["observation_sd", "sigma_age"], "median":"ess"])

    projection = bayescoho.project(fit, study={"projection": PROJECTION})
    ours = projection["risk"].sel(estimate="bayes", threshold="quasi-extinction", drop=True)
    ours = ours.assign_coords(rule=RATES).rename(rule="harvest_rate").to_series().rename("ours")
    both = pd.read_csv(risks).join(ours, on=ours.index.names).dropna(subset="ours")
    for (horizon, rate), own in both.groupby(["horizon", "harvest_rate"]):
        gap, ranks = own["ours"] - own["base_overall"], own[["ours", "base_overall"]].rank().corr()
        print(
            f"{horizon} years at {rate:.0%}, {len(own)} populations: ours differ by "
            f"{gap.abs().mean():.3f}, are higher by {gap.mean():.3f}, and rank {ranks.iloc[0, 1]:.2f} alike"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

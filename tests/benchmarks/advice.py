"""Time the advice and the attribution beside the projection that they follow, and check the rates.

Run ``python tests/benchmarks/advice.py [SOURCE]``. The default is `soncc`.
"""

import sys
import time

import numpy as np

from bayescoho.inference.fitting import fit_model
from bayescoho.pva.advice.advice import advice_table
from bayescoho.pva.advice.attribution import attribution_table
from bayescoho.pva.advice.rate_search import RESOLUTION
from bayescoho.pva.projection import project_estimates, project_risk
from bayescoho.workflows.scenario import estimates_of
from bayescoho.workflows.sources import load_inputs


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def bracketed(advice, estimates, study, errors):
    """Count the rates whose limit lies between the risks just below and just above them."""
    count = 0
    for estimate, found in advice.groupby("estimate"):
        rates = {
            name: [0.0, *np.add.outer(rows["max_rate"].values, [-RESOLUTION, RESOLUTION]).ravel()]
            for name, rows in found.groupby("population")
        }
        most = max(map(len, rates.values()))
        rates = {
            name: np.clip(own + [np.nan] * (most - len(own)), 0, 1) for name, own in rates.items()
        }
        again = project_risk({estimate: estimates[estimate]}, study, rates).squeeze("estimate")
        for name, rows in found.groupby("population"):
            for r, row in enumerate(rows.itertuples()):
                cell = again.sel(population=name, horizon=row.horizon, threshold=row.threshold)
                risk, slack = cell["risk"].values, errors * cell["mcse"].values
                limit = row.ceiling + (row.kind == "added") * risk[0]
                count += (risk - slack)[2 * r + 1] <= limit <= (risk + slack)[2 * r + 2]
    return count


def main(source="soncc"):
    inputs = load_inputs(source)
    study, estimates = inputs.study, estimates_of(inputs.study, fit_model(inputs))
    project_risk(estimates, study, [0.0])  # compiles the kernel
    projection, base = timed(project_estimates, estimates, study)
    advice, searching = timed(advice_table, estimates, study, projection)
    _, splitting = timed(attribution_table, estimates, study, projection)
    print(
        f"projection {base:.1f} CPU s; advice {searching / base:.2f} of that, attribution {splitting / base:.2f}"
    )

    found = advice[advice["status"] == "found"]
    print(
        f"{len(found)} rates; within {RESOLUTION} on the same paths: {bracketed(found, estimates, study, 0)}"
    )
    other = study.model_copy(update={"seed": study.seed + 1})
    print(f"within that and 3 mcse on another seed: {bracketed(found, estimates, other, 3)}")


if __name__ == "__main__":
    main(*sys.argv[1:])

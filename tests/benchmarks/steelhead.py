"""Why the steelhead risks miss the paper's Table 3: `python tests/benchmarks/steelhead.py`.

It gives the mean error over the risks in doubt, under one change to our reading at a time.
"""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq

from bayescoho.agencies.steelhead import futures
from bayescoho.agencies.steelhead.futures import extinction_risk
from bayescoho.agencies.steelhead.verdicts import assess_by_moving_fits
from bayescoho.papers.cells import published
from bayescoho.papers.steelhead import PAPER_PATHS, appendix_3
from bayescoho.workflows.sources import load_inputs

INPUTS = load_inputs("steelhead", paths=PAPER_PATHS)
ASSESSMENT = assess_by_moving_fits(INPUTS)
PRINTED = published("steelhead")
SEEDING = PRINTED.query("quantity == 'maximum_seeding'").set_index("population")["published"]
DOUBTFUL = (
    PRINTED.query("table == 'Table 3 cells'")
    .astype({"published": float})
    .query("0.05 < published < 0.95")
)
STANDINGS = [own for own in ASSESSMENT.standings if own.stock.name in set(DOUBTFUL["population"])]


def errors(standing, shift=0.0):
    stock, settings = standing.stock, INPUTS.study.steelhead
    fits = standing.fits.assign(alpha=standing.fits["alpha"] + shift)
    (block,) = futures.cyclic_futures(
        stock, fits, standing.seeding, ASSESSMENT.slopes, settings, PAPER_PATHS, 1
    )
    rows = DOUBTFUL[DOUBTFUL["population"] == stock.name]
    rates = rows["setting"].str.removeprefix("mortality ").astype(float)
    ours = [extinction_risk(block, rate, stock.future_phos) for rate in rates]
    return ours - rows["published"].to_numpy()


def show(label, found):
    gaps = np.abs(np.concatenate(list(found)))
    print(f"{label}: {gaps.mean():.2f} over {len(gaps)} risks")


def as_printed(standing):
    name, alphas = standing.stock.name, appendix_3(PRINTED)
    alphas = alphas[alphas["population"] == name].set_index("code_year")["alpha"]
    fits = standing.fits.assign(alpha=alphas).fillna(standing.fits)
    return replace(standing, fits=fits, seeding=SEEDING[name])


def back_and_forth(first, last):
    def code_years(years, fitted, cycle):
        repeated = first + abs((years - last) % (2 * (last - first)) - (last - first))
        return [futures.stand_in(int(year), fitted, cycle) for year in repeated]

    return patch.object(futures, "code_years", code_years)


if __name__ == "__main__":
    show("our reading", map(errors, STANDINGS))
    show("the printed alphas and maximum seeding", map(errors, map(as_printed, STANDINGS)))
    for span in ((1972, 1990), (1981, 1990), (1972, 1992)):
        with back_and_forth(*span):
            show(f"code years {span} back and forth", map(errors, STANDINGS))
    # A shift would fit a population's only risk exactly, which shows nothing.
    several = [own for own in STANDINGS if len(errors(own)) > 1]
    shifts = [
        brentq(lambda shift, own=own: errors(own, shift).sum(), -2, 2, xtol=0.002)
        for own in several
    ]
    show(f"{len(shifts)} shifts in log productivity", map(errors, several, shifts))
    print(f"their median size: {np.median(np.abs(shifts)):.2f}")

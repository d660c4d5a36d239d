"""Learn the default priors from many real populations.

Run ``python tests/benchmarks/priors.py TABLE.csv ...``, with tables as `backtest.py` takes them.

Each group is fitted whole, with wide interim priors and its count error estimated. The learned priors
are those that make all the groups' data most likely. That likelihood comes from reweighting the
interim draws, so leaving a group out takes no new fit.

- Each table counts equally, so that a few listed stocks weigh as much as many healthy ones.
- Only tables with recruits or harvest rates inform productivity, and only they are fitted with every
  curve. The other priors are learned on the hockey stick.
- Counts bound the productivity of a hockey stick or a Beverton-Holt only from below, and a higher one
  allows more harvest. So its median is the least that the data allow. The Ricker's is the most likely.
- The Oregon coast and SONCC coho, for which the package is used, are always left out.

`left-out.json` has the priors that were learned without each group, for `backtest.py --left-out`.
"""

import argparse
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from backtest import groups_in, study_of
from scipy.optimize import brentq, minimize
from scipy.special import logsumexp
from scipy.stats import norm

from bayescoho.inference.fitting import draws_only
from bayescoho.lifecycle.curves import CURVES
from bayescoho.results.writing import safe_name
from bayescoho.workflows.sources import load_inputs

NEVER = ("Oregon Coast Coho Salmon ESU", "So Oregon / Northern CA coho")
LEAST_COUNT_ERROR = 0.1
# The median and SD of each interim prior, on the log scale or on Fisher's.
INTERIM = {
    "mean_productivity": (5, 1.0),
    "productivity": (5, 1.25),
    "productivity_spread": (0.5, 0.7),
    "sigma": (0.5, 0.7),
    "sigma_shared": (0.4, 0.7),
    "sigma_drift": (0.48, 0.7),
    "sigma_shared_drift": (0.4, 0.7),
    "observation_sd": (0.2, 0.7),
    "autocorrelation": (0.0, 0.55),
    "shared_autocorrelation": (0.0, 0.55),
}
# Too few groups inform these SDs for the data to settle them.
HELD_SD = {"mean_productivity": 1.0, "productivity": 1.25, "sigma_shared_drift": 0.3}
HELD_SD |= {"autocorrelation": 0.55, "shared_autocorrelation": 0.55}  # they share `correlation_sd`
LEAST_SD = 0.4  # of any other prior, since these tables are not all salmon
ALLOWED = 2.0  # the fall in log likelihood that marks a 95% limit
# Parameters that trade off in a fit are learned together. Those of a population are reweighted
# one population at a time, since the weights of a whole group would rest on a few draws.
BLOCKS = [
    ("sigma", "autocorrelation", "sigma_drift"),
    ("sigma_shared", "shared_autocorrelation", "sigma_shared_drift"),
    ("observation_sd",),
    ("productivity_spread",),
    ("mean_productivity",),
]
SPECIES = "(?i)(chinook|chum|coho|pink|sockeye|steelhead)"
SAMPLER = {"chains": 2, "tune": 300, "draws": 400, "thin": 1, "target_accept": 0.9}


class Units(NamedTuple):
    """The populations or groups that inform a block of priors."""

    block: tuple[str, ...]
    labels: pd.DataFrame  # the `table`, `group` and `species` of each
    draws: np.ndarray  # unbounded, by (unit, parameter, draw), and NaN where a unit lacks one

    def where(self, chosen):
        return Units(self.block, self.labels[chosen], self.draws[chosen])

    def without(self, table, group):
        """Leave out a group, or the whole of a table of two, whose fortunes were one."""
        in_table = self.labels["table"] == table
        is_small = self.labels["group"][in_table].nunique() <= 2
        return self.where(~(in_table & (is_small | (self.labels["group"] == group))))


def interim_draws(rows, curve, file):
    """Return a group's draws under the interim priors. They are kept in `file`."""
    if not file.exists():
        priors = {key: {"median": median, "log_sd": sd} for key, (median, sd) in INTERIM.items()}
        priors["observation_sd"]["lower"] = LEAST_COUNT_ERROR
        priors |= {"autocorrelation": 0.0, "shared_autocorrelation": 0.0, "correlation_sd": 0.55}
        model = {"curve": curve, "observation_sd": "estimate", "priors": priors, "sampler": SAMPLER}
        rows, study = study_of(rows, {("model",): model})
        inputs = load_inputs(study, rows)
        posterior = draws_only(inputs.counts, inputs.study, cores=1)["posterior"].to_dataset()
        file.parent.mkdir(parents=True, exist_ok=True)
        posterior[[key for key in INTERIM if key in posterior]].to_netcdf(file)
    return xr.load_dataset(file)


def unbounded(key, values):
    return np.arctanh(values) if key.endswith("correlation") else np.log(values)


def log_density(key, values, centre, sd):
    density = -0.5 * ((values - centre) / sd) ** 2 - np.log(sd)
    if key == "observation_sd":
        density -= norm.logsf(np.log(LEAST_COUNT_ERROR), centre, sd)
    return density


def units_of(fits, block):
    """Return the units of a block. A lone population's terms hold the shared ones too, so it is none."""
    labels, units = [], []
    for label, draws in fits:
        is_lone = draws.sizes["population"] == 1 and block != ("observation_sd",)
        if block[0] in draws and not is_lone:
            draws = draws.stack(sample=("chain", "draw"))
            own = [unbounded(key, draws.get(key, np.nan * draws[block[0]])) for key in block]
            own = np.stack([np.atleast_2d(each) for each in own], axis=1)
            labels += [label] * len(own)
            units += list(np.where(own.std(axis=-1, keepdims=True) > 0, own, np.nan))
    return Units(block, pd.DataFrame(labels), np.array(units))


def log_likelihoods(units, priors):
    """Return each unit's log marginal likelihood under (centre, SD) pairs, less that of the interim."""
    ratio = np.zeros_like(units.draws[:, 0])
    for place, (key, prior) in enumerate(zip(units.block, priors, strict=True)):
        values, (median, sd) = units.draws[:, place], INTERIM[key]
        interim = log_density(key, values, unbounded(key, median), sd)
        ratio += np.nan_to_num(log_density(key, values, *prior) - interim)
    return logsumexp(ratio, axis=1) - np.log(ratio.shape[1])


def total(units, priors):
    """Return the log likelihood of all the units, with each table weighted equally."""
    by_table = pd.Series(log_likelihoods(units, priors)).groupby(units.labels["table"].values)
    return len(units.draws) * by_table.mean().mean()


def most_likely(units, start=None, held=HELD_SD):
    """Return the centre and SD of each of a block's priors."""
    if start is None:
        start = [(unbounded(key, INTERIM[key][0]), held.get(key, 0.5)) for key in units.block]
    bounds = []
    for key in units.block:
        bounds += [(None, None), (held[key], held[key]) if key in held else (LEAST_SD, None)]
    found = minimize(
        lambda priors: -total(units, priors.reshape(-1, 2)),
        np.ravel(start),
        bounds=bounds,
        tol=1e-4,
    )
    return found.x.reshape(-1, 2)


def least_productivity(units):
    """Return the least median of productivity that the data allow."""
    ((best, sd),) = most_likely(units)
    limit = total(units, [(best, sd)]) - ALLOWED
    return np.exp(brentq(lambda centre: total(units, [(centre, sd)]) - limit, best - 4, best))


def as_settings(blocks, found):
    """Return the priors that were found for each block, as keys of `[model.priors]`."""
    priors = {}
    for units, own in zip(blocks, found, strict=True):
        for key, (centre, sd) in zip(units.block, own, strict=True):
            median = least_productivity(units) if key == "mean_productivity" else np.exp(centre)
            priors[key] = {"median": float(f"{median:.2g}"), "log_sd": round(sd, 2)}
            if key.endswith("correlation"):
                priors[key] = round(np.tanh(centre), 2)
    priors["productivity"] = priors["mean_productivity"] | {"log_sd": HELD_SD["productivity"]}
    priors["observation_sd"]["lower"] = LEAST_COUNT_ERROR
    return priors


def gain_by_species(units, left_out):
    """Return how much better a block's centres by species predict groups left out, with its SE."""
    gains = []
    for (table, group, species), own in units.labels.groupby(["table", "group", "species"]):
        common, others = left_out[table, group], units.without(table, group)
        kin = others.where(others.labels["species"] == species)
        if kin.labels["group"].nunique() >= 2:
            alike = most_likely(kin, common, dict(zip(units.block, common[:, 1], strict=True)))
            scored = units.where(units.labels.index.isin(own.index))
            gains.append((log_likelihoods(scored, alike) - log_likelihoods(scored, common)).sum())
    return np.sum(gains), np.std(gains, ddof=1) * len(gains) ** 0.5


def fits_of(files, curve, out):
    """Return the label and the interim draws of each group, fitting those that are not yet kept."""
    fits = []
    for file in files:
        table = groups_in(file)
        has_harvest = bool({"recruits", "harvest_rate", "F_rate"} & set(table))
        # A table whose groups name no species is of coho streams, or salmonIPM's of Chinook.
        usual = "coho" if "ages" in table else "chinook"
        for group, rows in table[~table["group"].isin(NEVER)].groupby("group"):
            if curve == "hockey-stick" or (has_harvest and rows["population"].nunique() > 1):
                kept = out / "fits" / safe_name(f"{file.stem} {group} {curve}.nc")
                draws = interim_draws(rows, curve, kept)
                if not has_harvest:
                    draws = draws.drop_vars([key for key in draws if "productivity" in key])
                species = (re.findall(SPECIES, group) or [usual])[0].lower()
                fits.append(({"table": file.stem, "group": group, "species": species}, draws))
    return fits


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("--curves", nargs="+", default=CURVES, choices=CURVES)
    parser.add_argument("--out", type=Path, default=Path("results/priors"))
    given = parser.parse_args()

    fits = fits_of(given.tables, "hockey-stick", given.out)
    blocks = [units_of(fits, block) for block in BLOCKS]
    found = [most_likely(units) for units in blocks]
    print(json.dumps(as_settings(blocks, found), indent=1))
    for curve in given.curves:
        units = units_of(fits_of(given.tables, curve, given.out), ("mean_productivity",))
        least, best = least_productivity(units), np.exp(most_likely(units)[0, 0])
        print(f"{curve}: a median productivity of at least {least:.2g}, and most likely {best:.2g}")

    left_out, settings = {}, {}
    for table, group in ((label["table"], label["group"]) for label, _ in fits):
        others = [units.without(table, group) for units in blocks]
        left_out[table, group] = list(map(most_likely, others, found))
        settings[group] = as_settings(others, left_out[table, group])
    (given.out / "left-out.json").write_text(json.dumps(settings, indent=1))
    for place, units in enumerate(blocks):
        gain, se = gain_by_species(units, {key: own[place] for key, own in left_out.items()})
        print(f"{', '.join(units.block)}: species gain {gain:.1f} (SE {se:.1f}) in log likelihood")


if __name__ == "__main__":
    main()

"""Simulate a data set like the user's from a draw of the prior, and fit it again."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import design_of
from bayescoho.inference.groups import core_groups
from bayescoho.lifecycle.curves import Curve
from bayescoho.model.design import Design
from bayescoho.model.simulate import FARTHEST, draw_prior, simulate_table
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class Simulated:
    """A simulated data set.

    Attributes
    ----------
    design
        Its design, under the prior that the truth was drawn from.
    truth
        The true parameters and states, as a fit with one draw.
    bounded
        Whether a population crashed or grew so far that the simulator held it at its bound.
    """

    design: Design
    truth: xr.DataTree
    bounded: bool


def without_zeros(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return the table with each zero at its detection limit, as a pattern for simulated data.

    Simulated counts are never zero, so this gives the truth the same states as its refit.
    """
    table = table.copy()
    for name, series in design.series.items():
        own = table["population"] == name
        table.loc[own & (table["spawners"] == 0), "spawners"] = series.spawner_limit
        table.loc[own & (table["recruits"] == 0), "recruits"] = series.recruit_limit
        if "brood_smolts" in table:
            smolts = table["brood_smolts"].where(own)
            table.loc[smolts == 0, "brood_smolts"] = smolts[smolts > 0].min() / 2
        if series.by_return:
            natural = (series.spawner_limit / table["spawners"]).clip(upper=0.5)
            table["phos"] = table["phos"].mask(own & (table["phos"] == 1), 1 - natural)
    return table


def simulate_dataset(
    pattern: Design, table: pd.DataFrame, study: Study, curve: Curve, random: np.random.Generator
) -> Simulated:
    """Draw parameters from the prior of `pattern`, the design of `table`, and counts from `curve`."""
    maker = replace(
        pattern,
        curve=curve,
        constants=pattern.constants.assign(curve=("population", [curve] * len(pattern.series))),
    )
    truth = draw_prior(maker, 1, random)
    design = _with_prior_of(pattern, design_of(simulate_table(maker, table, truth, random), study))

    # Recent harvest and hatchery shares are read from the counts, so the truth takes the refit's.
    constants = design.constants.assign(curve=maker.constants["curve"])
    groups = core_groups(replace(maker, constants=constants), truth, xr.Dataset())
    distance = np.abs(truth["states"][:, 0] - pattern.arrays["state_centre"]).max()
    return Simulated(design, xr.DataTree.from_dict(groups), bool(distance > FARTHEST - 1e-6))


def _with_prior_of(pattern: Design, design: Design) -> Design:
    """Centre the priors that follow the data where the real data put them."""
    pinned = {name: pattern.priors[name] for name in design.priors if name.endswith("capacity")}
    design = replace(design, priors=design.priors | pinned)
    # A rare age can be missing from simulated samples, and then the refit does without it.
    if any(
        list(own.ages) != list(design.series[name].ages) for name, own in pattern.series.items()
    ):
        return design
    ages = pattern.data[["usual_age_shares", "share_is_free", "share_free_age"]]
    return replace(design, data=design.data.assign(ages.data_vars))

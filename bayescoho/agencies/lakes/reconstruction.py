"""Run reconstruction with jacks and variances (Zhou 2000, equations 11 to 17)."""

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.study.agencies.lakes import Lakes
from bayescoho.tables.tidy.reconstruction import later

JACK_AGE = 2
ADULT_AGE = 3
_PAPER = Lakes()


def reconstruct_run(
    returns: pd.DataFrame,
    jack_contact: float = _PAPER.jack_contact,
    jack_mortality: float = _PAPER.jack_mortality,
) -> pd.DataFrame:
    """Return terminal runs by return year and recruits by brood year, with standard errors.

    Jacks are caught in fresh water at the adults' rate. At sea they die at `jack_contact` x
    `jack_mortality` x the adults' rate, as do the fish that go on to return as adults.

    Parameters
    ----------
    returns
        A row for each `population` and return `year`, with the escapement of `adults` and the
        adults' `ocean_rate`. Optional: `jacks` and the freshwater `adult_catch`, which are zero if
        the column is absent, and `adults_se`, `jacks_se` and `adult_catch_se`. A blank is unknown.

    Returns
    -------
    pandas.DataFrame
        Those columns, and `adult_run`, `freshwater_rate`, `jack_catch`, `jack_run`,
        `adult_recruits` and `total_recruits`, each with its `_se`. Also `jack_ocean_rate`, and
        `harvest_rate`, the adults' loss to both fisheries.
    """
    if lacking := [
        key for key in ("population", "year", "adults", "ocean_rate") if key not in returns
    ]:
        raise InputError(f"The returns lack {listed(lacking)}. Add a column for each.")
    if returns.duplicated(["population", "year"]).any():
        raise InputError("The returns repeat a year. Give one row for each population and year.")
    if ((returns["ocean_rate"] < 0) | (returns["ocean_rate"] >= 1)).any():
        raise InputError("An ocean_rate is not from 0 to below 1. Give fractions.")
    run = returns.reset_index(drop=True)
    for fish in ("adults", "jacks", "adult_catch"):
        if fish not in run:
            run[fish] = 0.0
        error = run.get(f"{fish}_se", pd.Series(np.nan, index=run.index))
        run[f"{fish}_se"] = error.mask(error.isna() & (run[fish] == 0), 0.0)
    return _with_recruits(_with_terminal_runs(run), jack_contact * jack_mortality)


def _with_terminal_runs(run: pd.DataFrame) -> pd.DataFrame:
    adults, catch = run["adults"], run["adult_catch"]
    terminal = adults + catch
    # With no adults escaping, the catch says nothing of how many jacks were caught.
    caught_per_escaped = (catch / adults.where(adults > 0)).mask(catch == 0, 0.0)
    rate_error = np.hypot(adults * run["adult_catch_se"], catch * run["adults_se"]) / terminal**2
    jack_catch = (run["jacks"] * caught_per_escaped).mask(run["jacks"] == 0, 0.0)
    jack_catch_se = (run["jacks_se"] * caught_per_escaped).mask(run["jacks_se"] == 0, 0.0)
    return run.assign(
        adult_run=terminal,
        adult_run_se=np.hypot(run["adults_se"], run["adult_catch_se"]),
        freshwater_rate=(catch / terminal).mask(catch == 0, 0.0),
        freshwater_rate_se=rate_error,
        jack_catch=jack_catch,
        jack_catch_se=jack_catch_se,
        jack_run=run["jacks"] + jack_catch,
        jack_run_se=np.hypot(run["jacks_se"], jack_catch_se),
    )


def _with_recruits(run: pd.DataFrame, jack_share: float) -> pd.DataFrame:
    jack_rate = jack_share * run["ocean_rate"]
    per_jack = 1 / (1 - later(run, jack_rate, JACK_AGE))
    per_adult = per_jack / (1 - later(run, run["ocean_rate"], ADULT_AGE))
    adults = per_adult * later(run, run["adult_run"], ADULT_AGE)
    adults_se = per_adult * later(run, run["adult_run_se"], ADULT_AGE)
    return run.assign(
        jack_ocean_rate=jack_rate,
        harvest_rate=1 - (1 - run["ocean_rate"]) * (1 - run["freshwater_rate"]),
        adult_recruits=adults,
        adult_recruits_se=adults_se,
        total_recruits=adults + per_jack * later(run, run["jack_run"], JACK_AGE),
        total_recruits_se=np.hypot(adults_se, per_jack * later(run, run["jack_run_se"], JACK_AGE)),
    )

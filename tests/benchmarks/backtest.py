"""Score stated risks on many real populations, fitted group by group.

Run ``python tests/benchmarks/backtest.py TABLE.csv``; ``--help`` lists the options. The table is
long, with `group`, `population`, `year`, `spawners`, `ages`, and perhaps `phos` or `recruits`.
salmonIPM's table of Chinook is read as it is, and grouped by ESU.

- A table of counts is fitted on the 16 years to 2010 and scored on the next 9, at a rate of 0 and
  with strays at their real later median.
- A table of broods is fitted up to 15 and 30 years before each group's series end, for populations
  with 14 broods by then. It is scored on the next 15 years, with the real harvest as a schedule
  and no implementation error.

The test `spawners` takes populations with a count in every later year, and gives the risk of
`risk.csv` with its threshold at the lowest running mean that came. The test `recruits`, for broods
alone, forecasts each later brood from its real spawners, so that harvest plays no part. Neither
`risk` allows for error in the later counts; `risk_counted`, CRPS and coverage do.

With `--falls`, each group is fitted on its first 25 years, or to the years given, and scored by the
test of falls over up to 40 more. Broods are fished at their real later mean rate, on a ramp that falls
to nothing below their lower quartile of runs. Other tables get the real harvest and strays.
"""

import argparse
import json
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoho.errors import InputError
from bayescoho.inference.fitting import draws_only
from bayescoho.inference.validation import falls, holdout
from bayescoho.inference.validation.scores import clustered_mean, crps, resampled_means, share_below
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import recruits
from bayescoho.pva.engine.paths import paths_of
from bayescoho.pva.outlook.forecast import hindcast
from bayescoho.pva.projection import project_risk
from bayescoho.pva.scenario.assumptions import as_fitted
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.scenario import scenario_of
from bayescoho.results.draws import LOWER, UPPER, point_estimate, posterior_draws, thinned
from bayescoho.study.schema import Study, changed
from bayescoho.study.sections.rules import Ramp
from bayescoho.workflows.backtest import generations_of, scored_cases, scored_falls, split
from bayescoho.workflows.refits import run_refits
from bayescoho.workflows.sources import load_inputs

COUNTS_YEARS, COUNTS_HORIZON = (1995, 2010), 9
BROODS_BACK, BROODS_HORIZON = (15, 30), 15
FEWEST_BROODS = 14
FEWEST_LATER_BROODS = 7  # one line of pink salmon has no more in 15 years
PATHS = 3000
OBSERVATION_SD = Study().model.usual("observation_sd")
FALLS_FITTED, FEWEST_COUNTS, HEAVY_HARVEST = 25, 10, 0.5
CASE = ["group", "origin", "population"]


class Job(NamedTuple):
    keys: dict
    rows: pd.DataFrame
    study: Study
    horizon: int | None  # none for the test of falls


def groups_in(file):
    """Return a table's rows, with their `group` and `population`."""
    return pd.read_csv(file).rename(columns={"ESU": "group", "pop": "population"})


def starts(rows, falls_from):
    """Yield each starting year of a group, with its horizon and the rows of those that take part."""
    if falls_from is not None:
        origins, horizon = falls_from or [int(rows["year"].min()) + FALLS_FITTED - 1], None
    elif "recruits" in rows:
        origins, horizon = [int(rows["year"].max()) - back for back in BROODS_BACK], BROODS_HORIZON
    else:
        first, origin = COUNTS_YEARS
        yield origin, COUNTS_HORIZON, rows[rows["year"] >= first]
        return
    known, fewest = rows["year"], FEWEST_COUNTS
    if "recruits" in rows:
        known, fewest = known + rows["ages"].map(lambda text: max(ages_of(text))), FEWEST_BROODS
    for origin in origins:
        own = rows[(known <= origin).groupby(rows["population"]).transform("sum") >= fewest]
        later = own[own["year"].between(origin + 1, origin + (horizon or falls.MOST_YEARS))]
        if (later.groupby("population").size() >= FEWEST_LATER_BROODS).any():
            yield origin, horizon, own


def ages_of(text):
    shares = {
        int(age): float(share) for age, share in (each.split("=") for each in text.split(","))
    }
    return {age: share / sum(shares.values()) for age, share in shares.items()}


def study_of(rows, settings):
    """Return a group's rows as the reader takes them, and their study."""
    ages = rows.groupby("population")["ages"].first() if "ages" in rows else {}
    changes = {("populations", name, "ages"): ages_of(text) for name, text in ages.items()}
    # Each case sets its own threshold, so the units of the counts need no question.
    changes["projection", "quasi_extinction_threshold"] = 1.0
    rows = rows.drop(columns=["group", "ages", "code"], errors="ignore")
    return rows, changed(Study(), changes | settings, "--model")


def learned_without(priors, rows):
    """Return priors as settings. As with the defaults, a lone population's hold the shared SDs too."""
    if rows["population"].nunique() == 1:
        for own, shared in {"sigma": "sigma_shared", "sigma_drift": "sigma_shared_drift"}.items():
            median = float(np.hypot(priors[own]["median"], priors[shared]["median"]))
            priors = priors | {own: priors[own] | {"median": median}}
    return {("model", "priors", key): prior for key, prior in priors.items()}


def jobs_of(table, models, sampler, falls_from=None, left_out=None):
    """Yield the refits. `left_out` has, by group, the priors that were learned without it."""
    for group, rows in table.groupby("group"):
        for origin, horizon, own in starts(rows, falls_from):
            for model, settings in models.items():
                if left_out and group in left_out:
                    settings = learned_without(left_out[group], own) | settings
                settings = settings | {("model", "sampler"): dict(sampler)}
                keys = {"model": model, "group": group, "origin": origin}
                yield Job(keys, *study_of(own, settings), horizon)


def run_job(job):
    began, origin = time.process_time(), job.keys["origin"]
    try:
        whole = load_inputs(job.study, job.rows)
        parted = split(whole, job.study, job.rows, origin, job.keys["group"], job.horizon)
        fit = draws_only(parted.earlier.table, parted.earlier.study, cores=1)
    except InputError as error:
        return {"refits": pd.DataFrame([job.keys | {"converged": False, "refusal": str(error)}])}
    sampled, draws = time.process_time(), posterior_draws(fit)
    estimates = {"point": point_estimate(draws), "bayes": draws}
    if job.horizon is None:
        cases = [fall_cases(draws, parted, "recruits" in job.rows)]
    else:
        cases = [spawner_cases(estimates, parted, job.horizon)]
        if "recruits" in job.rows:
            cases += [recruit_cases(name, own, parted, job.rows) for name, own in estimates.items()]
    record = job.keys | {"populations": draws.sizes["population"]} | fit.attrs
    record |= {"fit_seconds": sampled - began, "score_seconds": time.process_time() - sampled}
    print(
        *(f"{each:.3g}" if isinstance(each, float) else each for each in record.values()),
        sep=" | ",
        flush=True,
    )
    return {"refits": pd.DataFrame([record]), "cases": pd.concat(cases).assign(**job.keys)}


def spawner_cases(estimates, parted, horizon):
    happened = parted.happened.sel(year=slice(parted.origin + 1, None))
    complete = happened["count"].count("year").to_series() == horizon
    if not complete.any():
        return pd.DataFrame()
    by_year = scored_cases(estimates["bayes"], parted, PATHS).rename(columns={"model": "estimate"})
    by_year = by_year[by_year["population"].map(complete)]
    cases = by_year.groupby(["estimate", "population"]).agg(
        lowest=("lowest", "last"),
        risk_counted=("risk", "last"),
        crps=("crps", "mean"),
        coverage=("coverage", "mean"),
    )

    years = parted.happened.sizes["year"]
    changes = {
        ("projection",): {
            "horizons": [years],
            "rates": [],
            "paths": PATHS,
            "implementation_cv": 0.0,
        },
        ("rules",): {},
    }
    for name, lowest in cases["lowest"]["bayes"].items():
        own = parted.happened.sel(population=name)
        rates = own["removal"].clip(0, 1).values.tolist()
        changes["rules", name] = {"kind": "schedule", "rates": rates, "populations": [name]}
        changes["populations", name, "quasi_extinction_threshold"] = float(lowest)
        if strays := float(own["strays"].median()):
            changes["populations", name, "strays"] = {"spawners": strays}
    risk = project_risk(estimates, changed(parted.earlier.study, changes, "The benchmark"))["risk"]
    risk = risk.sel(threshold="quasi-extinction", horizon=years).max("rule")  # each has one rule
    cases["risk"] = risk.to_series().swaplevel()
    return cases.reset_index().assign(test="spawners")


def recruit_cases(estimate, draws, parted, rows):
    study, happened, cases = parted.earlier.study, parted.happened, []
    growth = hindcast(draws, study, happened.drop_vars("count"), PATHS).growth
    used, random = thinned(draws, PATHS), np.random.default_rng(study.seed)
    by_path = used[["productivity", "capacity"]].isel(draw=np.arange(PATHS) % used.sizes["draw"])
    for name, offsets in zip(draws["population"].values, growth, strict=True):
        real = rows[(rows["population"] == name) & (rows["year"] > parted.origin)]
        real = real.set_index("year").reindex(happened["year"].values)
        if (known := real["recruits"].notna().to_numpy()).sum() < FEWEST_LATER_BROODS:
            continue
        own = by_path.sel(population=name)
        curve = own["productivity"].values, own["capacity"].values
        exact = offsets * recruits(study.model.curve, real[["spawners"]].to_numpy(), *curve)
        sd = np.resize(used.get("observation_sd", OBSERVATION_SD), PATHS)
        counted = exact * random.lognormal(0, sd, exact.shape)
        case, window = {}, generation_years(study.ages(name))
        for column, paths in {"risk": exact, "risk_counted": counted}.items():
            futures = np.column_stack([real["recruits"], paths])[known.argmax() :]
            futures[np.isnan(futures[:, 0])] = np.nan
            lowest = holdout.lowest_means(futures[window - 1 :], futures[: window - 1], window)[-1:]
            case |= {"lowest": lowest[0, 0], column: share_below(lowest[:, 1:], lowest[:, 0])[0]}
        floor = happened["floor"].sel(population=name).item()
        logs, truth = np.log(counted[known].clip(floor)), np.log(real["recruits"].to_numpy()[known])
        rank = share_below(logs, truth)
        case |= {
            "crps": crps(logs, truth).mean(),
            "coverage": ((rank >= LOWER) & (rank <= UPPER)).mean(),
        }
        cases.append({"test": "recruits", "estimate": estimate, "population": name} | case)
    return pd.DataFrame(cases)


def fall_cases(draws, parted, on_a_ramp):
    study, happened = parted.earlier.study, parted.decades
    harvest = happened["removal"].where(happened["run"].notnull()).clip(0, 1).mean("year")
    if on_a_ramp:
        past, generations = (
            holdout.past_runs(parted.earlier.counts, study),
            generations_of(draws, study),
        )
        runs = ramped_runs(draws, study, harvest, past.quantile(0.25), happened.sizes["year"])
        conditions = holdout.with_fitted_error(happened, draws)
        counted = holdout.counted(runs, conditions, np.random.default_rng(study.seed))
        cases = falls.fall_cases(counted, happened, past, generations)
    else:
        cases = scored_falls(draws, parted, PATHS).query("model == 'bayes'").drop(columns="model")
    cases = cases[cases["years"] >= FEWEST_LATER_BROODS]
    return cases.assign(test="falls", harvest=cases["population"].map(harvest.to_series()))


def ramped_runs(draws, study, rates, full_from, years):
    """Return runs by (population, year, path), each fished at its rate once it reaches `full_from`."""
    names, study = draws["population"].values.tolist(), as_fitted(study)
    scenario = scenario_of(thinned(draws, PATHS), study, dict.fromkeys(names, 1))
    futures, runs = futures_of(scenario, np.arange(PATHS, dtype=np.uint32), years), []
    for place, name in enumerate(names):
        rate, run = float(rates.fillna(0)[place]), float(full_from.fillna(1)[name])
        rule = Ramp(kind="ramp", runs=(0.0, run), rates=(0.0, rate), forecast_cv=0.0)
        runs.append(paths_of(scenario, policy_of(rule, scenario), futures).run[place])
    return np.nan_to_num(np.array(runs, float))


def resampled(values, groups):
    """Return a mean as a percentage, with its 80% interval from resampling groups."""
    low, high = resampled_means(100 * values, groups)
    return f"{values.mean():.1%} ({low:.0f}-{high:.0f})"


def falls_summary(cases):
    """Return the falls that came and were expected, in all and under heavy harvest."""
    rows, first = [], cases["model"].iloc[0]
    against = cases[cases["model"] == first].set_index(CASE)["crps"]
    for subset, part in {"all": cases, "fished": cases[cases["harvest"] >= HEAVY_HARVEST]}.items():
        for model, own in part.groupby("model", sort=False):
            table = falls.falls_table(own, "group")
            row = {"series": subset, "model": model, "cases": len(own)}
            for each in table.itertuples():
                row[f"{each.depth:.0%}"] = (
                    f"{each.observed} of {each.expected:.1f} (SE {each.se:.1f})"
                )
            paired = (own.set_index(CASE)["crps"] - against).dropna()
            change = clustered_mean(paired, paired.index.get_level_values("group"))
            row["5% came true"] = resampled(own["risk"] < 0.05, own["group"])
            row["20%"] = resampled(own["risk"] < 0.2, own["group"])
            row["CRPS"] = "{crps:.3f} ({crps_lower:.2f}-{crps_upper:.2f})".format(**table.iloc[0])
            rows.append(row | {"change (SE)": "{:+.3f} ({:.3f})".format(*change)})
    return pd.DataFrame(rows)


def summary(cases):
    """Return the scores of each test, estimate and model. CRPS is set against the first model's."""
    if (cases["test"] == "falls").all():
        return falls_summary(cases)
    rows, first = [], cases["model"].iloc[0]
    for (test, estimate), part in cases.groupby(["test", "estimate"]):
        against = part[part["model"] == first].set_index(CASE)["crps"]
        for model, own in part.set_index(CASE).groupby("model", sort=False):
            if estimate in holdout.NAIVE and model != first:
                continue
            groups, risk = (
                own.index.get_level_values("group"),
                own["risk"].fillna(own["risk_counted"]),
            )
            paired = (own["crps"] - against).dropna()
            change = clustered_mean(paired, paired.index.get_level_values("group"))
            rows.append(
                {"test": test, "estimate": estimate, "model": model, "cases": len(own)}
                | {
                    "5% came true": resampled(risk < 0.05, groups),
                    "20%": resampled(risk < 0.2, groups),
                }
                | {"80% did not": f"{(risk > 0.8).mean():.0%}"}
                | {
                    "5%, 20% counted": "{:.1%}, {:.1%}".format(
                        *((own["risk_counted"] < each).mean() for each in (0.05, 0.2))
                    )
                }
                | {"coverage": f"{own['coverage'].mean():.0%}", "CRPS": f"{own['crps'].mean():.3f}"}
                | {"change (SE)": f"{change.value:+.3f} ({change.se:.3f})" * (model != first)}
            )
    return pd.DataFrame(rows)


def settings_of(words):
    """Return the changes that words such as ``model.drift=off`` make to a study."""
    settings = {}
    for key, value in (word.split("=", 1) for word in words):
        with suppress(tomllib.TOMLDecodeError):  # bare text
            value = tomllib.loads(f"value = {value}")["value"]
        settings[tuple(key.split("."))] = value
    return settings


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", type=Path)
    parser.add_argument(
        "--model",
        nargs="+",
        action="append",
        metavar=("NAME", "KEY=VALUE"),
        help="a model and its study keys; repeatable. Default: drift off, then on",
    )
    parser.add_argument(
        "--groups", nargs="+", help="only groups whose names hold one of these texts"
    )
    parser.add_argument(
        "--falls", nargs="*", type=int, metavar="YEAR", help="the test of falls, from these years"
    )
    parser.add_argument(
        "--left-out", type=Path, help="give each group the priors that priors.py learned without it"
    )
    parser.add_argument("--largest", type=int, help="only groups of at most so many populations")
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--tune", type=int, default=400)
    parser.add_argument("--draws", type=int, default=750, help="from each chain")
    parser.add_argument("--workers", type=int)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/backtest"),
        help="the folder for TABLE-cases.csv and TABLE-refits.csv",
    )
    parser.add_argument(
        "--saved", nargs="+", type=Path, help="fit nothing, and score these files of cases together"
    )
    given = parser.parse_args()
    if given.saved:
        print(summary(pd.concat(map(pd.read_csv, given.saved))).to_string(index=False))
        return

    table = groups_in(given.table)
    if given.groups:
        table = table[table["group"].map(lambda name: any(text in name for text in given.groups))]
    if given.largest:
        table = table[table.groupby("group")["population"].transform("nunique") <= given.largest]
    models = given.model or [["off", "model.drift=off"], ["on", "model.drift=auto"]]
    models = {name: settings_of(words) for name, *words in models}
    sampler = {"chains": given.chains, "tune": given.tune, "draws": given.draws, "thin": 1}
    code = Path(__file__).read_text()
    left_out = given.left_out and json.loads(given.left_out.read_text())
    jobs = {
        repr((job.keys, job.rows.to_csv(), job.study, job.horizon, code)): job
        for job in jobs_of(table, models, sampler, given.falls, left_out)
    }
    found = run_refits(run_job, jobs, given.workers)

    given.out.mkdir(parents=True, exist_ok=True)
    for name, own in found.items():
        own.to_csv(given.out / f"{given.table.stem}-{name}.csv", index=False)
    refits = found["refits"]
    print(refits.round(3).to_string(index=False), end="\n\n")
    totals = refits.groupby("model", sort=False).agg(
        fits=("converged", "size"), converged=("converged", "sum"), seconds=("fit_seconds", "sum")
    )
    print(totals.round().to_string(), end="\n\n")
    print(summary(found["cases"]).to_string(index=False))


if __name__ == "__main__":
    # Workers do not run this script, so they must find its jobs under its module's name.
    import backtest

    backtest.main()

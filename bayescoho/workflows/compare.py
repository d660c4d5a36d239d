"""Rank curves or models by predictive skill, and show the risk under each."""

from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import pandas as pd

from bayescoho.errors import listed
from bayescoho.inference.fitting import design_for, fit_model
from bayescoho.inference.validation.comparison import (
    ELPD,
    HIGH_PARETO_K,
    clearly_worse,
    leave_one_out,
    loo_table,
    require_same_counts,
)
from bayescoho.pva.scenario.assumptions import projection_notes
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.fits import converged, saved_inputs
from bayescoho.results.inputs import Inputs
from bayescoho.results.summary import Summary
from bayescoho.study.flags import Flags
from bayescoho.workflows.candidates import (
    load_candidates,
    merged_notes,
    on_convergence,
    stacked,
)
from bayescoho.workflows.hindcast import hindcast
from bayescoho.workflows.outputs import Out, marked, results_folder
from bayescoho.workflows.scenario import checked_scenario
from bayescoho.workflows.sources import Source
from bayescoho.workflows.summaries import write_summary

_METHOD = (
    "Each count is predicted from all the others (elpd_loo; higher is better). That measures how "
    "well a model fills a gap, not how well it forecasts: for that, use --holdout-from YEAR."
)


def compare(
    source: Source, *, out: Out = None, holdout_from: int | None = None, **flags: Unpack[Flags]
) -> Summary:
    """Compare the models in a study's `[compare]`, or else the three curves.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame.
    out
        The folder for the results. Default: ``results/<study>/compare``.
    holdout_from
        Fit the years before this one and score forecasts of the rest. Default: fit all years, and
        score by leaving out one count at a time.
    **flags
        As for `load_study`. With no `[compare]`, `curve` picks that curve alone.
    """
    candidates = load_candidates(source, flags)
    folder = results_folder(out, candidates.inputs, "compare")
    if holdout_from is not None:
        return hindcast(candidates, holdout_from, folder)
    models, designs = {}, {}
    for name in candidates.models:
        with candidates.naming(name):
            models[name] = checked_scenario(candidates.read(name))
            designs[name] = design_for(models[name])
    require_same_counts(designs)
    return _cross_validate(candidates.inputs, models, folder)


def _cross_validate(inputs: Inputs, models: dict[str, Inputs], folder: Path) -> Summary:
    # These bring numba and matplotlib, which a refusal of bad input should not wait for.
    from bayescoho.inference.checks.checks import MOST_PARETO_K, MOST_SWAYING
    from bayescoho.pva.projection import project_estimates
    from bayescoho.pva.risk.summaries import risk_table
    from bayescoho.report.validation.comparison import comparison_figures

    pointwise, risks, notes, sampled = {}, {}, {}, {}
    for name, own in models.items():
        fit = fit_model(own)
        draws = posterior_draws(fit)
        projection = project_estimates({"point": point_estimate(draws), "bayes": draws}, own.study)
        pointwise[name], sampled[name] = leave_one_out(fit), converged(fit)
        risks[name] = marked({"risk": risk_table(projection)}, own, fit)["risk"]
        notes[name] = (
            *saved_inputs(fit).notes,
            *projection_notes(own.study, own.table, projection),
        )

    comparison = loo_table(pointwise, MOST_PARETO_K)
    tables = {
        name: table.assign(converged=table["model"].map(sampled))
        for name, table in {
            "comparison": comparison,
            "risk": stacked(risks),
            "pointwise": stacked(pointwise),
        }.items()
    }
    scores = comparison[comparison["score"] == ELPD].set_index("model")
    plausible = list(scores.index[~clearly_worse(scores)])
    high = comparison[comparison["score"] == HIGH_PARETO_K].set_index("model")["value"]
    summary = Summary(
        title=f"Models compared: {inputs.study.title or inputs.name}",
        findings=(
            *on_convergence(sampled),
            *_on_ranking(scores, plausible),
            *_on_risk(tables["risk"], plausible),
            *_on_pareto_k(high, len(tables["pointwise"]) // len(models), MOST_SWAYING),
        ),
        notes=(_METHOD, *merged_notes(notes)),
        tables=tables,
        folder=folder,
        converged=all(sampled.values()),
    )
    write_summary(summary, inputs, comparison_figures(tables), unprinted=("risk", "pointwise"))
    return summary


def _on_ranking(scores: pd.DataFrame, plausible: list[str]) -> Iterator[str]:
    def gaps(models: list[str]) -> str:
        return listed(
            f"{model} by {-gap:.1f} (SE {se:.1f})"
            for model, gap, se in scores.loc[models, ["difference", "difference_se"]].itertuples()
        )

    best, (value, se) = plausible[0], scores[["value", "se"]].iloc[0]
    if len(scores) == 1:
        yield f"There is one model, {best}, so nothing to rank. Its elpd_loo is {value:.1f} (SE {se:.1f})."
    elif len(plausible) > 1:
        yield (
            f"The data cannot choose among {listed(plausible)}. The best score is that of {best}, "
            f"but it leads {gaps(plausible[1:])}, which chance could explain."
        )
    if worse := [model for model in scores.index if model not in plausible]:
        yield f"The data favour {best}, which leads {gaps(worse)}."


def _on_risk(risk: pd.DataFrame, plausible: list[str]) -> Iterator[str]:
    """Name the cell in which the choice of model matters most."""
    models = plausible if len(plausible) > 1 else list(risk["model"].unique())
    risk = risk[(risk["estimate"] == "bayes") & risk["model"].isin(models)]
    cells = risk.pivot_table(
        "risk", ["population", "rule", "horizon", "threshold"], "model"
    ).dropna()
    if len(models) < 2 or cells.empty:
        return
    widest = int((cells.max(axis="columns") - cells.min(axis="columns")).argmax())
    (population, rule, horizon, threshold), row = cells.index[widest], cells.iloc[widest]
    which = "these models" if models is plausible else "the models"
    if row.max() - row.min() < 0.005:
        yield f"No risk differs by as much as a percentage point among {which}."
        return
    yield (
        f"Among {which}, risk differs most for {population} ({threshold} threshold, {horizon} years, "
        f'rule "{rule}"): from {row.min():.0%} under {row.idxmin()} to {row.max():.0%} under '
        f"{row.idxmax()}."
    )


def _on_pareto_k(high: pd.Series, counts: int, most_share: float) -> Iterator[str]:
    if len(rough := high[high > max(1, most_share * counts)]):
        which = listed(f"{number:.0f} under {model}" for model, number in rough.items())
        yield f"Of the {counts} counts, several sway the fit alone ({which}), so the scores are rough."

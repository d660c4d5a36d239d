"""Say in plain words what the fit assumed, and what of the input it could not use."""

from collections.abc import Iterator

import numpy as np

from bayescoho.errors import listed
from bayescoho.model.design import Design
from bayescoho.model.priors import OBSERVATION_SD
from bayescoho.model.terms import RESIDUAL, SHARED_DRIFT, YEAR_EFFECT
from bayescoho.model.terms.residual import FEWEST_PAIRS
from bayescoho.notes import Note
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study
from bayescoho.study.sections.model import AUTO, Priors


def fit_notes(design: Design, study: Study, attempts: int = 1) -> list[Note]:
    """Return a note for each choice that the data, not the study, settled."""
    notes = [*_zero_notes(design, study), *_term_notes(design, study), *_unused(design, study)]
    notes += _smolt_notes(design, study)
    if attempts > 1:
        finding = "The first sampling did not converge, so it was run again with finer steps."
        notes.append(Note("sampled_again", finding))
    return notes


def priors_in_use(design: Design) -> list[str]:
    """Return the keys of `[model.priors]` that bear on the fit."""
    return list(dict.fromkeys(key for prior in design.priors.values() for key in prior.key))


def unused_priors(design: Design, study: Study) -> list[str]:
    """Return the keys of `[model.priors]` that the study changes, and that the model lacks."""
    used, defaults = priors_in_use(design), Priors()
    changed = (key for key, value in study.model.priors if value != getattr(defaults, key))
    # A written study holds the median that its data settled, whatever the model.
    return [key for key in changed if key not in used and key != "mean_capacity"]


def _zero_notes(design: Design, study: Study) -> Iterator[Note]:
    names = list(design.series)
    zeros = dict.fromkeys(
        names[each] for each in design.grid.counts.query("censored")["population"]
    )
    limits = {name: design.series[name].spawner_limit for name in zeros}
    if limits:
        each = (f"{limit:,.{3 * (limit < 1)}f} in {name}" for name, limit in limits.items())
        yield Note(
            "detection_limit",
            f"A count of zero is taken to mean fewer spawners than a detection limit: {listed(each)}.",
            "Set detection_limit to change it.",
            populations=limits,
        )
    threshold = "quasi_extinction_threshold"
    if vague := [name for name in limits if limits[name] > study.setting(name, threshold) > 0]:
        yield Note(
            "high_detection_limit",
            f"For {listed(vague)} the detection limit is above the quasi-extinction threshold, so a "
            "zero may not count as a fall below it.",
            "Set detection_limit, or leave the cell blank if there was no survey.",
            "warning",
            vague,
        )


def _term_notes(design: Design, study: Study) -> Iterator[Note]:
    names, priors, model = np.array(list(design.series)), design.priors, study.model
    if model.drift != "off":
        yield Note(
            "drift_on",
            "Drift is on: productivity may change slowly over the decades, as it does in real populations.",
            'Set drift = "off" in [model] to hold each curve fixed.',
        )
    if model.observation_sd == AUTO and OBSERVATION_SD in priors:
        yield Note(
            "count_error_estimated",
            "The returns mix several ages, so the error of the counts was estimated.",
            "To fix it, set observation_sd in [model] or give spawners_cv.",
        )
    if len(late := names[design.grid.empty.any(axis=1)]):
        finding = f"The zeros before the first fish of {listed(late)} start no line, so they are not fitted."
        yield Note("founders", finding, populations=late)
    short = names[priors[RESIDUAL.carry].sd == 0] if RESIDUAL.carry in priors else names
    if model.autocorrelation == "auto" and len(short):
        yield Note(
            "no_autocorrelation",
            f"The residuals of {listed(short)} are taken as independent from year to year: an "
            f"autocorrelation takes {FEWEST_PAIRS} pairs of consecutive broods.",
            populations=short,
        )
    if model.year_effect and len(names) > 1 and YEAR_EFFECT.marker not in priors:
        finding = "No two populations of a region share a brood year, so there is no year effect."
        yield Note("no_year_effect", finding)
    lone = design.constants["population_region"].to_series().drop_duplicates(keep=False)
    if YEAR_EFFECT.marker in priors and not design.lent and len(lone):
        yield Note(
            "lone_region",
            f"A region of one population ({listed(lone)}) cannot tell its year effect from that "
            "population's own variation.",
            "Read sigma_total there, or merge regions.",
            populations=lone.index,
        )
    habitat = design.constants["habitat"].to_series()
    if habitat.notna().any() and len(lacking := habitat.index[habitat.isna()]):
        finding = f"There is no habitat for {listed(lacking)}, so capacity there is pooled apart from the rest."
        yield Note("no_habitat", finding, populations=lacking)
    if model.prior_fit is not None:
        pooled = "mean_capacity" in design.lent
        but = "" if pooled else ", but for capacity, which it measures in another way"
        unit = "Habitat must be in that fit's unit." if pooled and habitat.notna().any() else ""
        yield Note("prior_fit", f"The prior comes from {model.prior_fit.name}{but}.", unit)
        if (
            model.drift != "off"
            and YEAR_EFFECT.name in design.lent
            and SHARED_DRIFT.name not in design.lent
        ):
            finding = f"{model.prior_fit.name} was fitted without drift, so the region shares none."
            yield Note("no_shared_drift", finding, "Fit it again with drift on.")


def _smolt_notes(design: Design, study: Study) -> Iterator[Note]:
    if IN_SMOLTS in design.constants:
        yield Note(
            "in_smolts",
            "With no adults to fit, the fitted productivity, capacity and recruits are in smolts.",
            "A projection needs marine_survival in [projection].",
        )
        return
    used = design.scored_counts.query("stage == 'smolts'")
    for name, own in design.series.items():
        counts = own.rows.reindex(columns=["brood_smolts"])["brood_smolts"].dropna()
        fitted = counts.index.isin(used.loc[used["population"] == name, "year"])
        if not fitted.all():
            finding = (
                f"The smolts from {name}'s broods of {listed(counts.index[~fitted])} are not fitted: "
                "they come before the first count of their line, or their recruits are in other units."
            )
            yield Note("unused_smolts", finding, populations=[name])
        if len(zeros := counts.index[fitted & (counts == 0)]):
            yield Note(
                "zero_smolts",
                f"No smolts were counted from {name}'s broods of {listed(zeros)}. Each zero is "
                "fitted as a rough count of half the least.",
                "Leave the cell blank if the trap was not run.",
                "caution",
                [name],
            )
    if len(used) and (unsided := [name for name, own in study.covariates.items() if not own.side]):
        yield Note(
            "covariate_side",
            f"With no side given, {listed(unsided)} is fitted to the adults alone, so any effect on "
            "the smolts is missed.",
            'Set side = "freshwater" or "marine" in each [covariates.NAME].',
            "caution",
        )


def _unused(design: Design, study: Study) -> Iterator[Note]:
    if keys := unused_priors(design, study):
        yield Note(
            "unused_priors",
            f"This model has no use for {listed(keys, most=20)} in [model.priors].",
            "Remove each, or turn on the pooling or the term that it belongs to.",
            "warning",
        )
    for (name, own), used in zip(design.series.items(), design.grid.is_state[:, 0], strict=True):
        supplied = own.rows["recruits"].notna() & ~own.rows["recruits_rebuilt"]
        if own.by_return and supplied.any():
            finding = (
                f"For {name} the fit uses each year's return, and not the supplied recruits, which "
                "would count the same fish again."
            )
            yield Note("unused_recruits", finding, populations=[name])
        elif len(years := own.rows.index[supplied & ~own.rows.index.isin(design.grid.years[used])]):
            finding = f"The {'smolts' if own.in_smolts else 'recruits'} of {name} in {listed(years)} have no spawners, so are not fitted."
            yield Note("unused_recruits", finding, populations=[name])
    if unfitted := [
        name for name, own in study.populations.items() if own.priors and name not in design.series
    ]:
        finding = (
            f"The priors of {listed(unfitted)} are not used, since there are no counts to fit."
        )
        yield Note("unused_priors", finding, "Remove them.", "warning", unfitted)

"""Say in plain words what the fit assumed, and what of the input it could not use."""

from collections.abc import Iterator

import numpy as np

from bayescoho.errors import listed
from bayescoho.model.design import Design
from bayescoho.model.priors import OBSERVATION_SD
from bayescoho.model.terms import RESIDUAL, SHARED_DRIFT, YEAR_EFFECT
from bayescoho.model.terms.residual import FEWEST_PAIRS
from bayescoho.notes import Note, noted
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study
from bayescoho.study.sections.model import AUTO, LEARNED, Priors


def fit_notes(design: Design, study: Study, attempts: int = 1) -> list[Note]:
    """Return a note for each choice that the data, not the study, settled."""
    notes = [*_zero_notes(design, study), *_term_notes(design, study), *_unused(design, study)]
    notes += _smolt_notes(design, study)
    if attempts > 1:
        notes.append(noted("sampled_again"))
    return notes


def priors_in_use(design: Design) -> list[str]:
    """Return the keys of `[model.priors]` that bear on the fit."""
    return list(dict.fromkeys(key for prior in design.priors.values() for key in prior.key))


def unused_priors(design: Design, study: Study) -> list[str]:
    """Return the keys of `[model.priors]` that the study changes, and that the model lacks."""
    used, defaults = priors_in_use(design), Priors().for_curve(study.model.curve)
    # A median of 0 comes with `correlation_sd`, whether or not the study names it.
    changed = [key for key, value in study.model.priors if value not in (getattr(defaults, key), 0)]
    # A study that replaces half of the learned priors brings a whole set, to suit any model.
    if len(set(changed) & set(LEARNED)) >= len(LEARNED) / 2:
        changed = [key for key in changed if key not in LEARNED]
    # A written study holds the median that its data settled, whatever the model.
    return [key for key in changed if key not in used and key != "mean_capacity"]


def _zero_notes(design: Design, study: Study) -> Iterator[Note]:
    names = list(design.series)
    zeros = dict.fromkeys(
        names[each] for each in design.grid.counts.query("censored")["population"]
    )
    limits = {name: design.series[name].spawner_limit for name in zeros}
    if limits:
        each = [f"{limit:,.{3 if limit < 1 else 0}f} in {name}" for name, limit in limits.items()]
        yield noted("detection_limit", limits, limits=each)
    threshold = "quasi_extinction_threshold"
    if vague := [name for name in limits if limits[name] > study.setting(name, threshold) > 0]:
        yield noted("high_detection_limit", vague)


def _term_notes(design: Design, study: Study) -> Iterator[Note]:
    names, priors, model = np.array(list(design.series)), design.priors, study.model
    if model.drift != "off":
        yield noted("drift_on")
    if model.observation_sd == AUTO and OBSERVATION_SD in priors:
        yield noted("count_error_estimated")
    if len(late := names[design.grid.empty.any(axis=1)]):
        yield noted("founders", late)
    short = names[priors[RESIDUAL.carry].sd == 0] if RESIDUAL.carry in priors else names
    if model.autocorrelation == "auto" and len(short):
        yield noted("no_autocorrelation", short, pairs=FEWEST_PAIRS)
    if model.year_effect and len(names) > 1 and YEAR_EFFECT.marker not in priors:
        yield noted("no_year_effect")
    lone = design.constants["population_region"].to_series().drop_duplicates(keep=False)
    if YEAR_EFFECT.marker in priors and not design.lent and len(lone):
        yield noted("lone_region", lone.index, regions=list(lone))
    habitat = design.constants["habitat"].to_series()
    if habitat.notna().any() and len(lacking := habitat.index[habitat.isna()]):
        yield noted("no_habitat", lacking)
    if model.prior_fit is None:
        return
    file, lent = model.prior_fit.name, design.lent
    if "mean_capacity" not in lent:
        yield noted("prior_fit.but_capacity", file=file)
    else:
        yield noted("prior_fit.with_habitat" if habitat.notna().any() else "prior_fit", file=file)
    if model.drift != "off" and YEAR_EFFECT.name in lent and SHARED_DRIFT.name not in lent:
        yield noted("no_shared_drift", file=file)


def _smolt_notes(design: Design, study: Study) -> Iterator[Note]:
    if IN_SMOLTS in design.constants:
        yield noted("in_smolts")
        return
    used = design.scored_counts.query("stage == 'smolts'")
    for name, own in design.series.items():
        counts = own.rows.reindex(columns=["brood_smolts"])["brood_smolts"].dropna()
        fitted = counts.index.isin(used.loc[used["population"] == name, "year"])
        if not fitted.all():
            yield noted("unused_smolts", [name], years=list(counts.index[~fitted]))
        if zeros := list(counts.index[fitted & (counts == 0)]):
            yield noted("zero_smolts", [name], years=zeros)
    if len(used) and (unsided := [name for name, own in study.covariates.items() if not own.side]):
        yield noted("covariate_side", covariates=unsided)


def _unused(design: Design, study: Study) -> Iterator[Note]:
    if keys := unused_priors(design, study):
        yield noted("unused_priors.of_model", keys=listed(keys, most=20))
    for (name, own), used in zip(design.series.items(), design.grid.is_state[:, 0], strict=True):
        supplied = own.rows["recruits"].notna() & ~own.rows["recruits_rebuilt"]
        if own.by_return and supplied.any():
            yield noted("unused_recruits.by_return", [name])
        elif years := list(
            own.rows.index[supplied & ~own.rows.index.isin(design.grid.years[used])]
        ):
            young = "smolts" if own.in_smolts else "recruits"
            yield noted("unused_recruits.no_parents", [name], young=young, years=years)
    with_priors = [name for name, own in study.populations.items() if own.priors]
    if unfitted := [name for name in with_priors if name not in design.series]:
        yield noted("unused_priors.of_populations", unfitted)

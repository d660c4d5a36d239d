"""Say in plain words what the fit assumed."""

from bayescoho.errors import listed
from bayescoho.model.design import FEWEST_PAIRS, Design
from bayescoho.study.schema import Study


def fit_notes(design: Design, study: Study) -> list[str]:
    """Return a sentence for each choice that the data, not the study, settled."""
    terms, data, names = design.terms, design.data, list(design.series)
    notes = []
    if zeros := dict.fromkeys(
        names[each.population] for each in design.layout.counts if each.censored
    ):
        limits = (f"{design.series[name].spawner_limit:.3g} in {name}" for name in zeros)
        notes.append(
            f"A count of zero is taken to mean fewer spawners than a detection limit: {listed(limits)}. "
            "Set detection_limit to change it."
        )
        vague = [
            name
            for name in zeros
            if design.series[name].spawner_limit
            > study.setting(name, "quasi_extinction_threshold")
            > 0
        ]
        if vague:
            notes.append(
                f"WARNING: for {listed(vague)} the detection limit is above the quasi-extinction "
                "threshold, so a zero may not count as a fall below it. Set detection_limit, or "
                "leave the cell blank if there was no survey."
            )
    short = data["population"][data["population_autocorrelated"] == 0].to_numpy()
    if study.model.autocorrelation == "auto" and len(short):
        notes.append(
            f"The residuals of {listed(short)} are taken as independent from year to year: an "
            f"autocorrelation takes {FEWEST_PAIRS} pairs of consecutive broods."
        )
    if study.model.year_effect and len(names) > 1 and not terms.year_effect:
        notes.append(
            "No two populations of a region share a brood year, so there is no year effect."
        )
    regions = design.constants["population_region"].to_series()
    if (
        terms.year_effect
        and not terms.borrowed
        and len(lone := regions.drop_duplicates(keep=False))
    ):
        notes.append(
            f"A region of one population ({listed(lone)}) cannot tell its year effect from that "
            "population's own variation. Read sigma_total there, or merge regions."
        )
    habitat = design.constants["habitat"].to_series()
    if habitat.notna().any() and habitat.isna().any():
        notes.append(
            f"There is no habitat for {listed(habitat.index[habitat.isna()])}, so capacity there is "
            "pooled apart from the rest."
        )
    unused = [
        name
        for name, own in design.series.items()
        if own.by_return and (own.rows["recruits"].notna() & ~own.rows["recruits_rebuilt"]).any()
    ]
    if unused:
        notes.append(
            f"For {listed(unused)} the fit uses each year's return, and not the supplied recruits, "
            "which would count the same fish again."
        )
    if study.model.prior_fit is not None:
        notes.append(
            f"The prior comes from {study.model.prior_fit.name}"
            + (
                "."
                if terms.pooled_capacity
                else ", but for capacity, which it measures in another way."
            )
            + (
                " Habitat must be in that fit's unit."
                if terms.pooled_capacity and habitat.notna().any()
                else ""
            )
        )
    return notes

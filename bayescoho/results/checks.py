"""The checks of a fit: found as numbers, and worded last, so that new words need no new fit."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayescoho.notes import Note


class Check(NamedTuple):
    """What a check found. A check of the whole fit has no population.

    `fault` says how it failed, and is empty if it passed. `facts` are what its sentence quotes.
    """

    check: str
    population: str
    value: float
    fault: str = ""
    facts: Mapping[str, object] = {}


# These say that the results are probably wrong. Any other fault says that they could change.
_WARNINGS = ("outlier", "smolt_outlier", "lone_zero", "recent_broods", "productivity")
_HELD = "The {interval:.0%} prediction intervals hold {inside} of {counts} left-out counts"
_SWAY = "{value:.0f} of {counts} counts sway the fit alone (Pareto k above {limit})"
_PASSED = {
    "divergences": "The sampler never diverged.",
    "r_hat": "The chains agree: R-hat is at most {value:.3f}.",
    "ess": "Every parameter has at least {value:,.0f} effective draws.",
    "coverage": _HELD + ", as they should.",
    "pareto_k": _SWAY + ".",
    "autocorrelation": "The model can produce {name}'s runs of good and bad years.",
    "trend": "The model can produce {name}'s trend.",
    "lowest_generation": "The model can produce {name}'s worst generation.",
    "count_error": "The model can produce {name}'s changes in returns from year to year.",
    "bend": "{name} has broods on both sides of its curve's bend.",
    **dict.fromkeys(
        ("prior_productivity", "prior_capacity", "prior_sigma"),
        "{name}'s {parameter} holds when the prior's weight is halved or doubled.",
    ),
    "prior_risk": "The prior does not decide {name}'s risks: twice its weight moves none by more than {value:.0%}.",
    "recruits": "{name}'s recruits square with its later spawners.",
    "outlier": "None of {name}'s counts is far outside what the others predict.",
    "smolt_outlier": "None of {name}'s smolt counts is far outside what the other counts predict.",
    "survival": "{name}'s smolts square with its adults: about {value:.1%} survive.",
    "hatchery_success": "pHOS varied enough to show the success of hatchery fish: its SD is {value:.2f}.",
    "lone_zero": "None of {name}'s zeros stands alone among large counts.",
    "recent_broods": "{name}'s recent broods do not lie far below its curve.",
    "productivity": "{name}'s productivity is one that salmon can have.",
}
_SAMPLE_MORE = "Do not rely on these results. Raise draws, thin or tune in [model.sampler]"
_OTHER_PRIOR = 'Run again with another "{key}" in [{section}] to see whether the risk moves.'
_ESTIMATE_ERROR = (
    'Set observation_sd = "estimate" in [model], raise it, or give spawners_cv, and check the ages.'
)
_FIND_THE_CAUSE = (
    "Find the cause. If it will last, fit the recent years alone or set a production_scalar."
)
_CHECK_THE_COUNTS = "Check those counts and their units, and correct them or leave them blank."
# Each fault's finding and cure.
_FAULTS = {
    "diverged": (
        "The sampler diverged at {value:.0f} draws, so it may have missed some plausible values.",
        "Raise target_accept in [model.sampler], narrow a prior, or try another curve.",
    ),
    "chains_disagree": (
        "The chains disagree on the {parameter}: R-hat is {value:.3f}, above {limit}.",
        _SAMPLE_MORE + ", or simplify the model.",
    ),
    "few_draws": (
        "The {parameter} has only {value:,.0f} effective draws, and needs {limit}.",
        _SAMPLE_MORE + ".",
    ),
    "no_chains": (
        "It is not known whether the sampler converged, since the draws do not come in several chains.",
        'Check that yourself, or give two chains or more, named in a column "chain".',
    ),
    "too_wide": (
        _HELD + ": too many, so the model overstates the usual scatter.",
        "Look for a few extreme counts, or an observation_sd or a prior on sigma that is too high.",
    ),
    "too_narrow": (
        _HELD + ": too few, so the model understates the scatter and the risk.",
        "Widen the prior on sigma.",
    ),
    "swayed": (
        _SWAY + ", most of all {worst} in {year}.",
        "Check those counts, and treat a comparison of models as rough.",
    ),
    "runs": (
        "{name}'s good and bad years come in longer runs than the model makes, so its risk is "
        "probably too low.",
        "Add a covariate, and allow autocorrelation and drift if [model] turns them off.",
    ),
    "falling": (
        "{name}'s recruits have fallen faster than its spawners can explain, so its risk is "
        "probably too low.",
        "Add a covariate, fit recent years alone, or set a production_trend.",
    ),
    "rising": (
        "{name}'s recruits have risen faster than its spawners can explain, so the early years may "
        "no longer apply.",
        "Add a covariate, or fit recent years alone.",
    ),
    "rough": (
        "{name}'s returns jump from year to year more than its mix of ages and the error of its "
        "counts allow, so sigma and the risk are probably too high.",
        _ESTIMATE_ERROR,
    ),
    "still_rough": (
        "{name}'s returns jump from year to year more than the count error of the other "
        "populations allows, so its sigma and its risk are probably too high.",
        "Give its counts a spawners_cv, and check its ages.",
    ),
    "crash": (
        "{name}'s worst generation was worse than the model's crashes, so its risk is probably too low.",
        "Check those counts, and allow autocorrelation.",
    ),
    "never_low": (
        "{name}'s spawners hardly ever fell low enough to show its productivity, so the estimate "
        "leans on {source}.",
        "Try another prior, or fit it with similar populations.",
    ),
    "never_high": (
        "{name}'s spawners hardly ever rose high enough to show its capacity, so the estimate leans "
        "on {source}.",
        "Try another prior, or fit it with similar populations.",
    ),
    "prior_moves": (
        "{name}'s {parameter} rests on the prior. It changes {value:.1f}-fold as the weight given to that goes from "
        "half to double.",
        _OTHER_PRIOR,
    ),
    "prior_alone": (
        "{name}'s {parameter} rests on {source}: its own counts hardly narrow it.",
        _OTHER_PRIOR,
    ),
    "prior_decides": (
        "{name}'s counts leave its risk largely to the prior: a lighter or a heavier prior gives from "
        '{low:.0%} to {high:.0%} ({threshold} threshold, {horizon} years, rule "{rule}").',
        "Try other plausible priors, and the fit with and without pooling.",
    ),
    "too_few_smolts": (
        "{name} has {value:.2g} adults for each smolt, which is too many to be their survival.",
        "Give smolts as numbers, for the same stream and sexes as the adults. If the trap catches "
        "a steady share of them, the curve in adults holds, but survival does not.",
    ),
    "steady_phos": (
        "pHOS varied too little to show the success of hatchery fish: its SD within populations "
        "is {value:.2f}. The estimate rests on the priors.",
        "Set hatchery_success to a number, and try others in [[sensitivity]].",
    ),
    "success_unseen": (
        "pHOS varied too little, in years with few spawners, to show the success of hatchery fish: "
        "its interval is {width:.0%} as wide as the prior's.",
        "Set hatchery_success to a number, and try others in [[sensitivity]].",
    ),
    "other_units": (
        "{name}'s natural spawners are typically {value:.2g} times the recruits that they came from.",
        "If the recruits are smolts, or in other units, the curve holds but the risk does not: give "
        "adults, in the units of the spawners.",
    ),
    "outlier": (
        "{name}'s {counts} far outside what the other counts predict, by a factor of {value:.0f}.",
        "Check the source for a typing error or a change of units, and correct it or leave it blank. "
        "If it is real, keep it.",
    ),
    "lone_zero": (
        "{name} has a count of zero in {years}, among counts of about {typical:,.0f}.",
        "If there was no survey, leave the cell blank: a zero is fitted as a failed run, and raises "
        "the risk.",
    ),
    "below_curve": (
        "{name}'s broods of {first} to {last} lie far below its curve: they gave {value:.0%} of the "
        "recruits that its earlier broods predict. A projection that climbs back may be far too hopeful.",
        _FIND_THE_CAUSE,
    ),
    "few_smolts": (
        "{name}'s broods of {first} to {last} gave {value:.0%} of the smolts that its earlier "
        "broods predict. A projection that climbs back may be far too hopeful.",
        _FIND_THE_CAUSE,
    ),
    "few_spawners": (
        "{name}'s counts of {first} to {last} are {value:.0%} of its earlier ones, and the fit "
        "cannot learn from them. A projection that climbs back may be far too hopeful.",
        "Check the recruits of their parents. Or give harvest rates, and let the recruits be rebuilt.",
    ),
    "too_many_smolts": (
        "{name}'s broods of {years} have up to {value:,.0f} smolts for each spawner, which is more "
        "than their eggs could give. Its productivity rests on them.",
        _CHECK_THE_COUNTS,
    ),
    "too_many_recruits": (
        "{name}'s productivity, {value:,.0f} adults for each spawner, is more than salmon can have. "
        "It rests most on the broods of {years}.",
        _CHECK_THE_COUNTS,
    ),
}
FROM_ROUGH_COUNTS = ("diverged", "chains_disagree", "few_draws", "too_narrow", "swayed")
_FAULTS |= {
    f"{fault}_when_rough": (_FAULTS[fault][0], _ESTIMATE_ERROR) for fault in FROM_ROUGH_COUNTS
}
_FAULTS["too_narrow_when_rough"] = (
    _HELD + ": too few, as the count error is too small.",
    _ESTIMATE_ERROR,
)


def worded(checks: pd.DataFrame) -> pd.DataFrame:
    """Return `checks.csv` for a table of `Check`s. A `message` is the finding and then the `cure`."""
    rows = []
    for check, name, value, fault, facts in checks.itertuples(index=False):
        finding, cure = (
            text.format(name=name, value=value, **facts)
            for text in (_FAULTS[fault] if fault else (_PASSED[check], ""))
        )
        rows.append((check, name, value, not fault, f"{finding} {cure}".strip(), cure))
    return pd.DataFrame(rows, columns=["check", "population", "value", "passed", "message", "cure"])


def failed_notes(checks: pd.DataFrame) -> list[Note]:
    """Return a note for each failed row of `checks.csv`, with the check's name as its code."""
    failed = checks.loc[
        ~checks["passed"].astype(bool), ["check", "population", "message", "cure"]
    ].astype(object)
    return [
        Note(
            check,
            message.removesuffix(cure).strip(),
            cure,
            "warning" if check in _WARNINGS else "caution",
            filter(None, [name]),
        )
        for check, name, message, cure in failed.fillna("").itertuples(index=False)
    ]

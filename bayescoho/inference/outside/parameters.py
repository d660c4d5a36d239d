"""The parameters among outside draws: matched to the study's populations, and refused if impossible."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.model.design import ONE_REGION
from bayescoho.model.terms import COVARIATES, MARINE, RANDOM_TERMS, YEAR_EFFECT, unclaimed
from bayescoho.notes import Note, noted
from bayescoho.study.base import MAX_AGE
from bayescoho.study.schema import Study
from bayescoho.tables.cells import quoted
from bayescoho.tables.draws import OutsideDraws

REQUIRED = ("productivity", "capacity", "sigma")
_SERIES = [term for term in RANDOM_TERMS if term.name != MARINE.name]
DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(REQUIRED, ("population",)),
    **{term.marker: (term.over,) for term in _SERIES},
    **{term.carry: () if term.default_carry else (term.over,) for term in _SERIES},
    YEAR_EFFECT.between: (),
    "age_shares": ("population", "age"),
    "sigma_age": (),
    "hatchery_success": (),
    COVARIATES.marker: ("population", "covariate"),
}
RICKER = {"alpha": "productivity", "lnalpha": "productivity", "beta": "capacity"}
"""The parameters of R = alpha S exp(-beta S), with the one of ours that each stands in for."""
ROLES = DIMENSIONS | {role: DIMENSIONS[ours] for role, ours in RICKER.items()}
"""What the user can say that a variable is."""
_LARGEST, _LARGEST_SD = 1e15, 20
# These only propose a flag in a refusal, since one model's alpha is another's log of alpha.
_USUAL_NAMES = {
    "lnalpha": r"(ln|log)[._]?a(lpha)?",
    "alpha": r"a(lpha)?",
    "beta": r"b(eta)?",
    "sigma": r"(sigma|sd)[._]?(r|rec|proc)",
}
_SHARES_ROUNDING = 0.02


def with_roles(draws: OutsideDraws, roles: Mapping[str, str], notes: list[Note]) -> OutsideDraws:
    """Return the draws under our names, with a Ricker's parameters turned into ours.

    `roles` gives the name in the draws of each of `ROLES` that the user has pointed out.
    """
    known = [*draws.variables, *draws.unread]
    for role, name in roles.items():
        if name not in draws.variables:
            raise InputError(
                f"{draws.place}: there are no draws of {quoted(name)}, for --column {role}. "
                + suggestion(name, known)
            )
    ours = [RICKER.get(role, role) for role in roles]
    if len(set(ours)) < len(ours) or len(set(roles.values())) < len(roles):
        raise InputError(f"--column: two of {listed(roles)} are the same thing. Give one.")
    variables = {name: own for name, own in draws.variables.items() if name not in roles.values()}
    variables |= {RICKER.get(role, role): draws.variables[name] for role, name in roles.items()}
    draws = replace(draws, variables=variables)
    for role in roles.keys() & {"alpha", "beta"}:
        if not ((values := _with_dimensions(RICKER[role], draws)) > 0).all():
            cure = (
                "If it is a log, give it as lnalpha"
                if role == "alpha"
                else "Sample with beta above 0, in R = alpha S exp(-beta S)"
            )
            raise InputError(
                f"{draws.place}: {quoted(roles[role])} falls to {values.min():.3g}, and a Ricker's "
                f"{role} must be above 0. {cure}."
            )
    if "lnalpha" in roles:
        logs = _with_dimensions("productivity", draws)
        if (logs > np.log(_LARGEST)).any():
            raise InputError(
                f"{draws.place}: {quoted(roles['lnalpha'])} reaches {logs.max():.3g}. If it is no log, give it as alpha."
            )
        variables["productivity"] = xr.DataArray(np.exp(logs))
    if "beta" in roles and "productivity" in variables:
        alpha, beta = (_with_dimensions(name, draws) for name in ("productivity", "capacity"))
        try:
            alpha, beta = xr.align(alpha, beta, join="outer")
        except ValueError:
            raise InputError(
                f"{draws.place}: alpha and beta are of different populations."
            ) from None
        variables["capacity"] = alpha / (np.e * beta)
        draws = replace(draws, curves=(*draws.curves, "ricker"))
    if roles:
        taken = listed((f"{quoted(name)} was taken as {role}" for role, name in roles.items()), 20)
        notes.append(
            noted("outside_roles.ricker" if "beta" in roles else "outside_roles", taken=taken)
        )
    return draws


def parameters_of(
    draws: OutsideDraws, study: Study, regions: dict[str, str], notes: list[Note]
) -> xr.Dataset:
    """Return the parameters that a projection can use, by draw, with each `population_region`.

    `regions` holds the region of each population that has counts.
    """
    if lacking := [name for name in REQUIRED if name not in draws.variables]:
        raise InputError(
            f"{draws.place}: there are no draws of {listed(lacking)}. "
            + _cure_for_lacking(lacking, [*draws.variables, *draws.unread])
        )
    usable = [name for name in DIMENSIONS if name in draws.variables]
    usable = [name for name in usable if name not in unclaimed(usable)]
    if not (study.covariates and regions):
        usable = [name for name in usable if name != COVARIATES.marker]
    if "age_shares" not in usable:
        usable = [name for name in usable if name != "sigma_age"]
    variables = {name: _with_dimensions(name, draws) for name in usable}

    def label(dimension: str, known: Iterable[object], others: Sequence[str] | None = ()) -> None:
        for name, values in variables.items():
            if dimension in values.dims:
                labels = _names(values[dimension], [*map(str, known)], others, draws.place, notes)
                variables[name] = values.assign_coords({dimension: labels})

    # Sections that hold only thresholds do not say which populations there are.
    closed = bool(regions) or any(own.given for own in study.populations.values())
    known = list(regions or study.populations)
    label("population", known, list(study.populations) if closed else None)
    names = _populations(variables, known, draws.place)
    region = [
        draws.regions.get(name) or study.population(name).region or regions.get(name, ONE_REGION)
        for name in names
    ]
    variables = {name: _without_lone_region(own) for name, own in variables.items()}
    label("region", dict.fromkeys(region))
    label("covariate", study.covariates)
    label("age", sorted({age for name in names for age in study.ages(name)}), None)

    frame = xr.Dataset(
        {"population_region": ("population", region)},
        {"draw": range(len(draws.chain)), "population": names, "region": [*dict.fromkeys(region)]},
    )
    if COVARIATES.marker in variables:
        frame.coords["covariate"] = list(study.covariates)
    if "age_shares" in variables:
        variables["age_shares"] = _by_age(variables["age_shares"], draws.place)
        frame.coords["age"] = variables["age_shares"]["age"]
    found = frame.assign({name: _on(frame, name, own, draws) for name, own in variables.items()})
    return _with_region_correlation(found, draws.place, notes)


def _cure_for_lacking(lacking: list[str], names: list[str]) -> str:
    found = {
        role: next((name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)), None)
        for role, pattern in _USUAL_NAMES.items()
        if RICKER.get(role, role) in lacking
    }
    if found.get("lnalpha"):
        del found["alpha"]
    if not (flags := [f"--column {role}={name}" for role, name in found.items() if name]):
        return (
            f"Give {listed(REQUIRED)} on their natural scales, or say which they are, as in --column "
            "sigma=NAME. A Ricker's alpha or lnalpha, and beta, can be named in the same way. If "
            "these are counts, call `fit` first, or use `assess`."
        )
    cure = f"Say which variables to take, as in {' '.join(flags)}."
    if found.get("alpha") or found.get("lnalpha") or found.get("beta"):
        cure += (
            " That means a Ricker curve, R = alpha S exp(-beta S), with S in fish: productivity is "
            "alpha, and capacity is alpha / (e beta). If the draws hold the log of alpha, give it "
            "as lnalpha."
        )
    return cure


def _with_dimensions(name: str, draws: OutsideDraws) -> xr.DataArray:
    """Give a variable's dimensions our names, such as `population` for `productivity_dim_0`."""
    values, wanted = draws.variables[name], DIMENSIONS[name]
    ours = {"draw", "population", *wanted}
    theirs = [each for each in values.dims if each not in ours]
    free = [each for each in wanted if each not in values.dims]
    if len(theirs) > len(free):
        values = values.squeeze([each for each in theirs if values.sizes[each] == 1], drop=True)
        theirs = [each for each in values.dims if each not in ours]
    if len(theirs) > len(free) or values.dtype.kind not in "fiu":
        raise InputError(
            f"{draws.place}: {name} has {values.dtype} values by {listed(values.dims)}. Give numbers "
            f"by {listed(('draw', *wanted))}."
        )
    return values.astype(float).rename(
        dict(zip(theirs, free[len(free) - len(theirs) :], strict=True))
    )


def _names(
    labels: xr.DataArray,
    known: list[str],
    others: Sequence[str] | None,
    place: str,
    notes: list[Note],
) -> list[str]:
    """Return the study's name for each label, which is a name or a number.

    Numbers count the `known` in order. A name may also be among the `others`, or be anything if that is None.
    """
    kind, given = str(labels.name), [str(label) for label in labels.values]
    allowed = {name.casefold(): name for name in (*known, *(others or ()))}
    if len(set(given)) < len(given):
        raise InputError(f"{place}: a {kind} is there twice, among {listed(given)}. Keep one.")
    if set(given) <= set(allowed.values()):
        return given
    for first in (1, 0):
        if known and set(given) == {str(number + first) for number in range(len(given))}:
            if len(given) != len(known):
                raise InputError(
                    f"{place}: the draws number {len(given)} of {kind}, and the study has "
                    f"{len(known)}: {listed(known)}. Put names in place of the numbers."
                )
            if len(known) > 1:
                order = ", ".join(f"{k} is {name}" for k, name in enumerate(known, first))
                notes.append(noted(f"outside_numbered_{kind}", order=order))
            return [known[int(label) - first] for label in given]
    unknown = [label for label in given if label.casefold() not in allowed]
    if unknown and others is not None:
        raise InputError(
            f"{place}: the study has no {kind} {listed(map(quoted, unknown))}. "
            + suggestion(unknown[0], allowed.values())
        )
    return [allowed.get(label.casefold(), label) for label in given]


def _populations(variables: dict[str, xr.DataArray], known: Sequence[str], place: str) -> list[str]:
    """Return the populations that have draws, in the study's order."""
    by_population = [own for own in variables.values() if "population" in own.dims]
    names = dict.fromkeys(str(name) for own in by_population for name in own["population"].values)
    if not names and len(known) > 1:
        raise InputError(
            f"{place}: the draws are of one population, and the study has {len(known)}. Add a "
            'column "population" that names it.'
        )
    return [*dict.fromkeys(name for name in (*known, *names) if name in names)] or [*known] or ["1"]


def _without_lone_region(values: xr.DataArray) -> xr.DataArray:
    return values.isel(region=0, drop=True) if values.sizes.get("region") == 1 else values


def _by_age(shares: xr.DataArray, place: str) -> xr.DataArray:
    ages = shares["age"].values if "age" in shares.dims else [""]
    if not all(age.isdecimal() and 1 <= int(age) <= MAX_AGE for age in ages):
        raise InputError(
            f"{place}: age_shares needs ages from 1 to {MAX_AGE}, as in age_shares[Rogue,3]."
        )
    if (abs(shares.sum("age") - 1) > _SHARES_ROUNDING).any():
        raise InputError(f"{place}: age_shares do not sum to 1 in every draw. Give every age.")
    return shares.assign_coords(age=list(map(int, ages))).sortby("age")


def _on(frame: xr.Dataset, name: str, values: xr.DataArray, draws: OutsideDraws) -> xr.DataArray:
    """Return a variable over all its dimensions. One value stands for every entry."""
    dims = ("draw", *DIMENSIONS[name])
    values = values.reindex({each: frame[each] for each in values.dims if each != "draw"})
    _require_possible(name, values, draws.place)
    if "population" in values.dims and "population" not in dims:
        # A long table repeats what populations share in each one's row.
        group = [
            region if "region" in dims else ""
            for region in frame["population_region"].values.tolist()
        ]
        first = values.isel(population=[group.index(each) for each in group])
        differs = (values.variable != first.variable).any(set(values.dims) - {"population"})
        if differs.any():
            raise InputError(
                f"{draws.place}: {name} is shared, yet within a draw it differs for "
                f"{listed(frame['population'].values[differs.values])}. Give one value"
                + (', or a column "region".' if "region" in dims else ".")
            )
        values = values.isel(population=[*map(group.index, dict.fromkeys(group))])
        values = values.drop_vars("population").rename(population="region")
        values = values if "region" in dims else values.isel(region=0)
    sizes = {each: frame.sizes[each] for each in dims}
    return xr.DataArray(values.variable.set_dims(sizes).copy())  # type: ignore[no-untyped-call]


def _require_possible(name: str, values: xr.DataArray, place: str) -> None:
    if name in ("productivity", "capacity"):
        possible, wanted = (values > 0) & (values <= _LARGEST), "positive numbers, not their logs"
    elif name in {"sigma_age", *(term.marker for term in _SERIES)}:
        possible = (values >= 0) & (values <= _LARGEST_SD)
        wanted = f"SDs from 0 to {_LARGEST_SD}, not logs, variances or precisions"
    elif name == "hatchery_success":
        possible, wanted = (values >= 0) & (values <= _LARGEST), "numbers of 0 or more, not logs"
    elif name == "age_shares":
        possible, wanted = (values >= 0) & (values <= 1), "shares from 0 to 1"
    elif name == COVARIATES.marker:
        possible, wanted = abs(values) <= _LARGEST_SD, "the change in log recruits for one SD"
    else:
        possible = (abs(values) < 1) | ((values == 1) & (name == YEAR_EFFECT.between))
        wanted = "correlations between -1 and 1"
    if possible.all():
        return
    first = dict(zip(values.dims, np.argwhere(~possible.values)[0], strict=True))
    value, entry = values[first].item(), {each: first[each] for each in first if each != "draw"}
    whose = "".join(f" of {quoted(str(values[each].item(at)))}" for each, at in entry.items())
    when = f" in draw {first['draw'] + 1}" if "draw" in first else ""
    others = int((~possible).sum()) - 1
    more = f", and {others:,} more of its values are impossible" if others else ""
    raise InputError(
        f"{place}: {name}{whose} is {'missing' if np.isnan(value) else f'{value:.4g}'}{when}"
        f"{more}. Give {wanted}."
    )


def _with_region_correlation(found: xr.Dataset, place: str, notes: list[Note]) -> xr.Dataset:
    """Settle how the year effects of several regions move together, if the draws do not say."""
    regions, between = found.sizes["region"], YEAR_EFFECT.between
    if YEAR_EFFECT.marker not in found or regions == 1:
        return found
    if between in found:
        if (found[between] < -1 / (regions - 1)).any():
            raise InputError(
                f"{place}: {between} falls to {found[between].min():.3g}, and among {regions} regions "
                f"it cannot be under {-1 / (regions - 1):.3g}. Correct it."
            )
        return found
    sd = found[YEAR_EFFECT.marker]
    one = bool((sd == sd.isel(region=0)).all())
    notes.append(noted(f"outside_region_correlation.{'shared' if one else 'independent'}"))
    return found.assign({between: ("draw", np.full(found.sizes["draw"], float(one)))})

"""The studies that scenarios and sensitivity runs ask for: the study, with some settings changed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bayescoho.errors import InputError, suggestion
from bayescoho.runtime.limits import MAX_VARIANTS
from bayescoho.study.files import named_files
from bayescoho.study.schema import Changes, Study, changed, validate
from bayescoho.study.sections.projection import steps_of

# What a study says of a population or a covariate that bears on the fit.
FITTED_KEYS = {
    "populations": {"region", "units", "habitat", "ages", "detection_limit", "priors"},
    "covariates": {"year", "ocean_entry_age", "side", "log", "varies"},
}
# Sections whose entries the user names: a misspelt name would make a new entry and change nothing.
_NAMED = ("rules", "covariates")
# Each of these keys chooses one form of a table, whose other keys depend on it.
_FORMS = {"strays": ("spawners", "releases", "phos")}

# A general change in one of these is a factor on recruits, once this number is added to the value.
_FACTORS = {"production_scalar": 0, "marine_survival": 0, "production_trend": 1}


class Variant(NamedTuple):
    """A scenario or a sensitivity run."""

    labels: dict[str, float | str]
    """The columns that name its rows: `scenario`, or `setting` and `value`."""
    changes: Changes
    study: Study

    @property
    def place(self) -> str:
        """Names it in a message."""
        if "scenario" in self.labels:
            return f"[scenarios.{self.labels['scenario']}]"
        return "The sensitivity run with {setting} = {value}".format_map(self.labels)


def variants_of(study: Study) -> list[Variant]:
    """Return the scenarios and then the sensitivity runs, or refuse the first that is impossible."""
    if not (study.scenarios or study.sensitivity):
        return []
    count = len(study.scenarios) + sum(len(run.values) for run in study.sensitivity)
    if count > MAX_VARIANTS:
        raise InputError(
            f'Key "sensitivity": there are {count:,} scenarios and sensitivity runs in all, and the '
            f"limit is {MAX_VARIANTS}. Try fewer values, or split the study."
        )
    plain = written_out(study)
    settings = plain.model_dump(exclude_none=True)
    scenarios = [
        Variant({"scenario": name}, _scenario_changes(own, settings), plain)
        for name, own in study.scenarios.items()
    ]
    runs = {
        (run.keys, _shown(value)): Variant(
            {"setting": run.setting, "value": _shown(value)}, {run.keys: value}, plain
        )
        for run in study.sensitivity
        for value in run.values
    }
    return [_applied(variant) for variant in (*scenarios, *runs.values())]


def written_out(study: Study) -> Study:
    """Return a study without its variants, and with every default set, so that a part can change."""
    settings = study.model_dump(exclude={"scenarios", "sensitivity"}, exclude_none=True)
    return validate(settings, "The study")


def refitted_key(study: Study, varied: Study) -> str | None:
    """Return a key in which two studies differ and that bears on the fit, if there is one."""
    before, after = (dict(_fitted_settings(each)) for each in (study, varied))
    return next((key for key in after | before if before.get(key) != after.get(key)), None)


def _fitted_settings(study: Study) -> Iterator[tuple[str, Any]]:
    yield "projection.least_squares", study.projection.least_squares
    for section in ("data", "model"):
        yield from ((f"{section}.{key}", value) for key, value in getattr(study, section))
    for section, keys in FITTED_KEYS.items():
        for name, own in getattr(study, section).items():
            for key, value in own.model_dump(include=keys, exclude_defaults=True).items():
                yield f"{section}.{name}.{key}", value


def _scenario_changes(scenario: Mapping[str, Any], settings: dict[str, Any]) -> Changes:
    changes: Changes = {}
    for setting, value in scenario.items():
        changes |= _merged(steps_of(setting), value, settings)
    return changes


def _merged(keys: tuple[str, ...], value: Any, settings: dict[str, Any]) -> Changes:
    """Return a change for each value inside a table, unless the table only makes sense whole."""
    old: Any = settings
    for key in keys:
        old = old.get(key) if isinstance(old, dict) else None
    if not (isinstance(value, dict) and isinstance(old, dict)):
        return {keys: value}
    new_form = any(key in value and key not in old for key in _FORMS.get(keys[-1], ()))
    if keys[-1] == "ages" or new_form or value.get("kind", old.get("kind")) != old.get("kind"):
        return {keys: value}
    return {
        path: leaf
        for key, inner in value.items()
        for path, leaf in _merged((*keys, key), inner, settings).items()
    }


def _applied(variant: Variant) -> Variant:
    study = variant.study
    for section, *rest in variant.changes:
        if homes := [
            name for name in ("projection", "model") if section in dict(getattr(study, name))
        ]:
            raise InputError(
                f'{variant.place}, key "{section}": name its section too, as "{homes[0]}.{section}".'
            )
        if section in _NAMED and rest and rest[0] not in (known := getattr(study, section)):
            raise InputError(
                f'{variant.place}, key "{section}.{rest[0]}": the study has no '
                f"[{section}.{rest[0]}]. {suggestion(rest[0], known)}"
            )
    varied = changed(study, variant.changes, variant.place)
    if set(named_files(varied)) - set(named_files(study)):
        raise InputError(f"{variant.place}: a file cannot be varied. Write a second study.")
    if passed_on := _passed_on(study, varied, variant.changes):
        varied = changed(varied, passed_on, variant.place)
    return variant._replace(study=varied, changes=variant.changes | passed_on)


def _passed_on(study: Study, varied: Study, changes: Changes) -> Changes:
    """Return the changes that move each population's own production by the same factor as all."""
    passed: Changes = {}
    for key, shift in _FACTORS.items():
        before, after = (getattr(each.projection, key) for each in (study, varied))
        if before is None or after is None or before == after:
            continue
        for name, population in study.populations.items():
            own, keys = getattr(population, key), ("populations", name, key)
            if (
                own is not None
                and own == getattr(varied.population(name), key)
                and keys not in changes
            ):
                passed[keys] = (own + shift) * (after + shift) / (before + shift) - shift
    return passed


def _shown(value: Any) -> float | str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(str(_shown(item)) for item in value) + "]"
    return value if isinstance(value, int | float) else str(value)

"""Studies drawn at random from the schema, and studies at each stated limit, through to the report."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit
from hypothesis import event, given, settings
from hypothesis import strategies as st

import bayescoho
from bayescoho.runtime import limits
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import (
    MAX_CEILINGS,
    MAX_PATHS,
    MAX_SCENARIOS,
    MAX_VALUES,
    MAX_WINDOW,
)
from bayescoho.study.sections.rules import MAX_TIERS
from bayescoho.workflows.scenario import checked_scenario
from bayescoho.workflows.sources import load_inputs

SCHEMA = Study.model_json_schema()
GIVEN = {"productivity": 3.0, "capacity": 400.0, "sigma": 0.6}
NAMES = ["Alder", "Île <Verte>", "all"]
TIERS = {"runs": [0, 200], "rates": [0.1, 0.4]}
RULES = {
    "Constant": {"kind": "constant", "rate": 0.2},
    "Schedule": {"kind": "schedule", "rates": [0.4, 0.1]},
    "Ramp": {"kind": "ramp", **TIERS},
    "Steps": {"kind": "steps", **TIERS},
    "Escapement": {"kind": "escapement", "goal": 200},
    "Matrix": {"kind": "matrix", "spawners": [0, 200], "survival": [0], "rates": [[0.1], [0.3]]},
}


def values_of(schema, names):
    """Return a strategy for whatever a part of the JSON schema allows, its ends included."""
    schema = SCHEMA["$defs"][schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return st.one_of(values_of(own, names) for own in options if own.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return st.sampled_from(schema.get("enum") or [schema["const"]])
    low = schema.get("minimum", schema.get("exclusiveMinimum", -1e18))
    high = schema.get("maximum", schema.get("exclusiveMaximum", 1e18))
    match schema.get("type"):
        case "integer":
            return st.integers(int(low), int(high))
        case "number":
            usual = [each for each in (0.05, 0.5, 1, 3, 150, 1e6) if low < each < high]
            return st.sampled_from([*usual, high]) | st.floats(low, high)
        case "boolean":
            return st.booleans()
        case "array":
            items = values_of(schema.get("items", {}), names)
            return st.lists(items, min_size=schema.get("minItems", 0), max_size=3)
        case "object" if "properties" in schema:
            keys = {key: values_of(own, names) for key, own in schema["properties"].items()}
            required = {key: keys.pop(key) for key in schema.get("required", ())}
            return st.fixed_dictionaries(required, optional=keys)
        case "object":
            own = values_of(schema["additionalProperties"], names)
            return st.dictionaries(st.sampled_from(names), own, min_size=1)
    return st.sampled_from(names)


@st.composite
def changes(draw, study):
    """Draw a key of one of a study's sections, and a value for it."""
    names = list(study["populations"])
    sections = [("Projection", "projection")] * 4 + [("Advice", "advice"), ("Model", "model")]
    for name in names:
        sections += [("Population", "populations", name)] * 2
        sections += [("Given", "populations", name, "given")]
        sections += [("Strays", "populations", name, "strays")]
    sections += [(kind, "rules", kind) for kind in study["rules"]]
    kind, *keys = draw(st.sampled_from(sections))
    fields = SCHEMA["$defs"][kind]["properties"]
    key = draw(st.sampled_from([key for key in fields if key != "paths"]))
    if key == "ages":
        ages = draw(st.sets(st.integers(1, 9), min_size=1))
        return (*keys, key), {str(age): 1 / len(ages) for age in ages}
    return (*keys, key), draw(values_of(fields[key], names))


@st.composite
def studies(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, unique=True))
    study = {
        "projection": {"paths": draw(st.sampled_from([64, 1, 5])), "horizons": [12]},
        "populations": {name: {"given": dict(GIVEN)} for name in names},
        "rules": {kind: dict(RULES[kind]) for kind in draw(st.sets(st.sampled_from(list(RULES))))},
    }
    for (*keys, key), value in draw(st.lists(changes(study), min_size=1, max_size=6)):
        section = study
        for step in keys:
            section = section.setdefault(step, {"spawners": 9} if step == "strays" else {})
        section[key] = value
    varied = draw(st.lists(changes(study), max_size=2))
    dotted = [(".".join(f'"{key}"' for key in keys), value) for keys, value in varied]
    study["scenarios"] = {"Other": dict(dotted[:1])} if dotted else {}
    study["sensitivity"] = [{"setting": key, "values": [value]} for key, value in dotted[1:]]
    return study


def saved(study, folder):
    file = Path(folder) / "study.toml"
    file.write_text(tomlkit.dumps(study), encoding="utf-8")
    return file


def ends_in_results_or_one_refusal(study):
    with tempfile.TemporaryDirectory() as folder:
        try:
            results = bayescoho.assess(saved(study, folder), out=Path(folder) / "out")
        except bayescoho.InputError as refusal:
            event("refused")
            assert "\n" not in str(refusal)
            assert re.search(r'[Kk]ey "|\[scenarios\.|sensitivity run', str(refusal))
            assert not (Path(folder) / "out" / "report.html").exists()
        else:
            event("results")
            assert results.risk["risk"].between(0, 1).all()
            assert (results.folder / "report.html").stat().st_size


@settings(max_examples=25)
@given(studies())
def test_any_study_ends_in_results_or_one_refusal(study):
    ends_in_results_or_one_refusal(study)


@pytest.mark.slow
@settings(max_examples=400)
@given(studies())
def test_many_studies_end_in_results_or_one_refusal(study):
    ends_in_results_or_one_refusal(study)


def goals(count):
    return {f"Goal {n}": {"kind": "escapement", "goal": n} for n in range(count)}


def scalars(count):
    values = [0.5 + n / 1000 for n in range(count)]
    return {"setting": "projection.production_scalar", "values": values}


def steps(count):
    return {"kind": "steps", "runs": list(range(0, 30 * count, 30)), "rates": [0.2] * count}


LIMITS = {
    "rules": (limits.MAX_RULES, lambda n: {"rules": goals(n), "projection": {"rates": []}}),
    "rates": (limits.MAX_RULES, lambda n: {"projection": {"rates": [k / n for k in range(n)]}}),
    "populations": (
        limits.MAX_POPULATIONS,
        lambda n: {"populations": {f"Creek {k}": {"given": GIVEN} for k in range(n)}},
    ),
    "years": (limits.MAX_PROJECTED_YEARS, lambda n: {"projection": {"horizons": [n]}}),
    "horizons": (
        limits.MAX_PROJECTED_YEARS,
        lambda n: {"projection": {"horizons": list(range(1, n + 1))}},
    ),
    "window": (MAX_WINDOW, lambda n: {"projection": {"window": n}}),
    "tiers": (MAX_TIERS, lambda n: {"rules": {"Steps": steps(n)}}),
    "schedule": (
        limits.MAX_PROJECTED_YEARS,
        lambda n: {"rules": {"Plan": {"kind": "schedule", "rates": [0.1] * n}}},
    ),
    "ceilings": (
        MAX_CEILINGS,
        lambda n: {"advice": {"ceilings": [k / 50 for k in range(1, n + 1)]}},
    ),
    "scenarios": (MAX_SCENARIOS, lambda n: {"scenarios": {f"Future {k}": {} for k in range(n)}}),
    "values": (MAX_VALUES, lambda n: {"sensitivity": [scalars(n)]}),
    "variants": (
        limits.MAX_VARIANTS,
        lambda n: {
            "sensitivity": [
                {"setting": "projection.production_scalar", "values": [0.5 + k / 1000]}
                for k in range(n)
            ]
        },
    ),
}
_LONG = ("populations", "variants", "scenarios")


def at(name, beyond=0):
    limit, settings_of = LIMITS[name]
    own = settings_of(limit + beyond)
    projection = {"paths": 64, "horizons": [12], "rates": [0.0, 0.3]} | own.get("projection", {})
    return {"populations": {"Alder": {"given": GIVEN}}} | own | {"projection": projection}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] if name in _LONG else []) for name in LIMITS],
)
def test_a_study_at_a_limit_gets_its_report(name, tmp_path):
    results = bayescoho.assess(saved(at(name), tmp_path), out=tmp_path / "out")
    assert results.summary.findings
    assert "Alder" in (tmp_path / "out" / "report.html").read_text("utf-8") or name == "populations"


@pytest.mark.parametrize("name", LIMITS)
def test_a_study_just_past_a_limit_is_refused_with_that_limit(name, tmp_path):
    limit = LIMITS[name][0]
    with pytest.raises(bayescoho.InputError, match=f"{limit}|{limit:,}"):
        bayescoho.assess(saved(at(name, 1), tmp_path), out=tmp_path / "out")


def test_the_total_work_is_limited(tmp_path):
    def checked(populations, paths):
        own = {f"Creek {k}": {"given": GIVEN} for k in range(populations)}
        study = {"projection": {"paths": paths}, "populations": own}
        return checked_scenario(load_inputs(saved(study, tmp_path)))

    # Each path has 100 years under 6 rates, with the work of 24 more for its noise and the advice.
    most = limits.MAX_SIMULATED_YEARS // (100 * 30 * 10)
    assert checked(10, most).study.projection.paths == most
    assert checked(1, MAX_PATHS).study.projection.paths == MAX_PATHS
    for populations, paths in ((10, most + 1), (1, MAX_PATHS + 1)):
        with pytest.raises(bayescoho.InputError, match=r"projection\.paths"):
            checked(populations, paths)


@pytest.mark.slow
def test_the_longest_series_of_counts_gets_its_report(tmp_path):
    random, years = np.random.default_rng(0), limits.MAX_DATA_YEARS
    spawners = random.lognormal(7, 0.7, years).round()
    recruits = 4 * spawners * np.exp(random.normal(-spawners / 1500, 0.5))
    counts = {"year": range(2020 - years, 2020), "spawners": spawners, "recruits": recruits.round()}
    study = {
        "model": {
            "curve": "ricker",
            "sampler": {"chains": 2, "tune": 200, "draws": 100, "thin": 1},
        },
        "projection": {"paths": 400},
        "advice": {"alternatives": False},
    }
    results = bayescoho.assess(
        saved(study, tmp_path), data=pd.DataFrame(counts), out=tmp_path / "out"
    )
    assert results.tables["forecast"]["year"].min() == 2020
    assert (results.folder / "details.html").stat().st_size

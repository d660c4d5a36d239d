"""Assessments and verdicts made by hand, so that every number on a page is known beforehand."""

from collections.abc import Sequence
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.notes import Note, from_text
from bayescoho.pva.advice.answer import answer_table
from bayescoho.report.council import council_page
from bayescoho.report.details import details_page
from bayescoho.report.page import page_files
from bayescoho.results.fits import new_fit, with_inputs
from bayescoho.results.result import Assessment, Inputs, Verdicts
from bayescoho.study.schema import Study
from tests.pva.answers import robustness

HOSTILE = ("<script>alert(1)</script>", "$x$", "[bold]$\\frac{$", "\u9bad\U00013000 Creek\x1b[31m")
RATES = (0.0, 0.2, 0.4)
RULES = ("constant 0%", "constant 20%", "constant 40%")
YEARS = np.arange(2000, 2012)


def assessment_files(assessment):
    details = details_page(assessment)
    council = page_files(council_page(assessment, details)) if "risk" in assessment.tables else {}
    return page_files(details) | council


def risk_of(place: int, estimate: str, rate: float) -> float:
    """Later populations are more at risk, and the point estimate sees half of it."""
    return (0.02 + 0.01 * place + rate) * (1 if estimate == "bayes" else 0.5)


def example_assessment(
    names: Sequence[str] = ("Alder", "Birch"),
    *,
    converged: bool = True,
    basis: str = "total",
    units: Sequence[str] | None = None,
    notes: tuple[str, ...] = ("All fish return at age 3.",),
) -> Assessment:
    names, units = list(names), list(units or ["fish"] * len(names))
    counts = 100.0 + 10 * (YEARS - YEARS[0])
    table = pd.concat(
        pd.DataFrame(
            {
                "population": name,
                "year": YEARS,
                "spawners": counts,
                "phos": 0.25,
                "recruits": 2 * counts,
            }
        )
        for name in names
    ).reset_index(drop=True)
    notes = tuple(each if isinstance(each, Note) else from_text(each) for each in notes)
    inputs = Inputs(
        "example", Study.model_validate({"seed": 77, "projection": {"rates": RATES}}), table, notes
    )
    risk = pd.DataFrame(
        {
            "population": name, "estimate": estimate, "rule": rule, "horizon": horizon,
            "threshold": "quasi-extinction", "rate": rate, "level": 50.0, "units": units[place],
            "risk": (value := risk_of(place, estimate, rate) * horizon / 100), "mcse": 0.001,
            "lower": value / 2 if estimate == "bayes" else np.nan,
            "upper": min(1.5 * value, 1) if estimate == "bayes" else np.nan,
            "risk_without_depensation": np.nan, "rate_basis": basis,
        }
        for (place, name), estimate, (rule, rate), horizon in product(
            enumerate(names), ("point", "bayes"), zip(RULES, RATES, strict=True), (20, 100)
        )
    )  # fmt: skip
    fan = np.broadcast_to(np.array([60.0, 90, 150, 220, 400])[:, None], (len(names), 2, 3, 5, 10))
    projection = xr.Dataset(
        {
            "spawners": (("population", "estimate", "rule", "percentile", "year"), fan),
            "level": (("population", "threshold"), [[np.nan, 50.0]] * len(names)),
            "units": ("population", units),
        },
        {
            "population": names,
            "estimate": ["point", "bayes"],
            "rule": list(RULES),
            "percentile": [10, 25, 50, 75, 90],
            "year": YEARS[-1] + 1 + np.arange(10),
            "threshold": ["critical", "quasi-extinction"],
        },
        {"paths": 1000, "start_year": YEARS[-1]},
    )
    parameters = pd.DataFrame(
        {
            "parameter": key, "region": "all", "population": name, "median": value, "lower": value / 2,
            "upper": 2 * value, "r_hat": 1.0, "ess": 900.0, "units": unit, "note": "", "rate_basis": basis,
        }
        for name, unit in zip(names, units, strict=True)
        for key, value in {"productivity": 3.0, "capacity": 400.0, "sigma_total": 0.6}.items()
    )  # fmt: skip
    checks = pd.DataFrame(
        {
            "check": "bend",
            "population": name,
            "value": 0,
            "passed": False,
            "message": f"{name}'s spawners never fell low. Try another prior.",
            "cure": "Try another prior.",
        }
        for name in names
    )
    tables = {"risk": risk, "parameters": parameters, "checks": checks}
    fit = with_inputs(_fit(names, units, converged), inputs)
    return Assessment.of(inputs, fit, projection, tables, Path("results", "example"))


def _fit(names: list[str], units: list[str], converged: bool) -> xr.DataTree:
    noise = np.exp(0.3 * np.random.default_rng(1).normal(size=(2, 20, len(names))))
    dimensions, coords = ("chain", "draw", "population"), {"population": names}
    medians = {"productivity": 3.0, "capacity": 400.0, "sigma": 0.6}
    effect = np.broadcast_to(np.sin(YEARS), (2, 20, 1, len(YEARS)))
    by_year = np.ones((len(names), len(YEARS)))
    groups = {
        "posterior": xr.Dataset(
            {key: (dimensions, at * noise) for key, at in medians.items()}, coords
        ),
        "prior": xr.Dataset(
            {key: (dimensions, at * noise**3) for key, at in medians.items()}, coords
        ),
        "states": xr.Dataset(
            {"year_effect": (("chain", "draw", "region", "year"), effect)},
            {"region": ["all"], "year": YEARS},
        ),
        "constant_data": xr.Dataset(
            {
                "population_region": ("population", ["all"] * len(names)),
                "curve": ("population", ["hockey-stick"] * len(names)),
                "units": ("population", units),
                "fitted_brood": (("population", "year"), by_year.astype(bool)),
                "effective_share": (("population", "year"), by_year),
            },
            coords | {"year": YEARS},
        ),
    }
    return new_fit(groups, "key", converged, 1)


def with_drift(assessment: Assessment, **states: np.ndarray) -> Assessment:
    """Give the fit `drift` or `shared_drift`, each of which broadcasts against (chain, draw, series, year)."""
    fit = assessment.fit.copy()
    for name, values in states.items():
        over = "population" if name == "drift" else "region"
        shape = (2, 20, {**fit["posterior"].sizes, **fit["states"].sizes}[over], len(YEARS))
        values = xr.DataArray(np.broadcast_to(values, shape), dims=("chain", "draw", over, "year"))
        fit[f"states/{name}"], fit[f"posterior/sigma_{name}"] = values, values.isel(year=0)
    return replace(assessment, fit=fit)


def answered(own, *, advice=None, conditions=None, others=None, **changes) -> Assessment:
    """Return an assessment with an answer, from each model's (unfished risk, ceiling rate, added rate)."""
    assessment = example_assessment(list(own), **changes)
    settings = assessment.inputs.study.model_dump(exclude_unset=True) | {"advice": advice or {}}
    study, models = Study.model_validate(settings), robustness(own=own, **(others or {}))
    answer = answer_table(models, study, conditions or {})
    risk, rate = answer["unfished_risk"], answer[f"{answer['lead'][0]}_rate"].iloc[-1]
    answer = answer.assign(
        fished_rate=rate if rate > 0 else 0.2,
        fished_risk=risk + 0.02,
        point_unfished_risk=risk / 2,
        point_fished_risk=risk / 2 + 0.01,
    )
    rows = models.query("model == 'own'")
    rates = rows.assign(
        estimate="bayes", kind="absolute", ceiling=0.05, status=rows["ceiling_status"],
        advised_rate=rows["ceiling_rate"], rate_lower=rows["ceiling_rate"] - 0.02,
        rate_upper=rows["ceiling_rate"] + 0.02, umsy=0.95, highest_past_rate=np.nan,
        set_by_error=False, rate_basis=changes.get("basis", "total"),
    )  # fmt: skip
    tables = {**assessment.tables, "answer": answer, "robustness": models, "advice": rates}
    return replace(assessment, inputs=replace(assessment.inputs, study=study), tables=tables)


def with_tables(assessment, **tables):
    return Assessment.of(
        assessment.inputs,
        assessment.fit,
        assessment.projection,
        {**assessment.tables, **tables},
        assessment.folder,
    )


def example_verdicts(names: Sequence[str] = ("Alder", "Birch")) -> Verdicts:
    first, second, *others = names
    columns = [
        "scope",
        "name",
        "criterion",
        "estimate",
        "value",
        "status",
        "probability",
        "units",
        "reason",
    ]
    rows = [
        ("population", first, "1", "point", 1250.0, "green", 0.9, "fish", ""),
        ("population", first, "1", "bayes", 580.0, "red", 0.9, "fish", ""),
        ("population", first, "overall", "point", np.nan, "fail", 0.54, "", ""),
        (
            "population",
            second,
            "1",
            "point",
            np.nan,
            "not assessed",
            np.nan,
            "fish per mile",
            "No miles.",
        ),
        ("population", second, "overall", "point", np.nan, "endangered", 0.7, "", ""),
        *(
            ("population", name, "overall", "point", np.nan, "pass", np.nan, "", "")
            for name in others
        ),
        ("esu", "ESU", "overall", "point", 0.0, "fail", 0.1, "populations", "None passes."),
    ]
    descriptions = {"1": "Spawners. Red below 600.", "overall": "Nothing is red."}
    return Verdicts(
        "Example criteria",
        ("The ESU fails.",),
        criteria=pd.DataFrame(rows, columns=columns),
        descriptions=descriptions,
    )


class Read(HTMLParser):
    """A page as a reader meets it: its text, tags, table rows and images."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.tags: list[str] = []
        self.pieces: list[str] = []
        self.rows: list[list[str]] = []
        self.images: list[dict[str, str]] = []
        self.in_row = False
        self.feed(html[html.index("<body") :])
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        if tag == "img":
            self.images.append(dict(attrs))
        elif tag == "tr":
            self.rows.append([])
            self.in_row = True

    def handle_endtag(self, tag):
        self.in_row &= tag != "tr"

    def handle_data(self, data):
        self.pieces.append(data)
        if self.in_row and data.strip():
            self.rows[-1].append(data.strip())

"""The result in plain sentences, each computed from the tables."""

from collections.abc import Iterator

import pandas as pd

from bayescoho.errors import listed
from bayescoho.report.focus import Focus, evenly, focus_of, fullest, records, table_of, with_data
from bayescoho.report.parts import Finding
from bayescoho.report.sections.advice import advice_findings
from bayescoho.report.words import counted, curve_name, exact_percent, number, percent
from bayescoho.results.assessment import Assessment
from bayescoho.results.intervals import INTERVAL, LOWER

# A gap in risk that is smaller than this would not change a decision.
_WORTH_TELLING = 0.01


def findings(assessment: Assessment, *, brief: bool = False) -> list[Finding]:
    """Return the findings, the main one first. `brief` keeps only the advice, where there is some."""
    if "risk" not in assessment.tables:
        return [Finding(text) for text in _fit_findings(assessment)]
    focus, advice = focus_of(assessment), table_of(assessment, "advice")
    found = [] if advice is None else list(advice_findings(advice, focus))
    if not (brief and found):
        found += [Finding(text, "Effect of harvest") for text in _harvest_effect(focus)]
        found += [Finding(text, "Uncertainty") for text in _uncertainty(focus)]
    return found


def _harvest_effect(focus: Focus) -> Iterator[str]:
    best = with_data(focus.best)
    rules = evenly([rule for rule in focus.constant if rule in set(best["rule"])], 2)
    risk = best.pivot(index="population", columns="rule", values="risk")[rules].dropna()
    if len(rules) < 2 or risk.empty:
        rows = best[best["rule"] == focus.reference]
        rows = rows if len(rows) else best
        worst = records(rows.nlargest(1, "risk"))[0]
        where = f"highest for {worst.population}: " * (len(rows) > 1)
        yield f"The {focus.measure} {focus.under(worst.rule)} is {where}{percent(worst.risk)}."
        return
    rise = risk[rules[1]] - risk[rules[0]]
    name = str(rise.idxmax())
    low, high = (f"{percent(risk[rule][name])} {focus.under(rule)}" for rule in rules)
    if rise[name] < _WORTH_TELLING and len(risk) > 1:
        yield (
            f"Harvest up to {exact_percent(focus.rules[rules[1]])} adds less than one percentage "
            f"point to any population's {focus.measure}."
        )
    elif len(risk) > 1:
        yield f"Harvest matters most for {name}, whose {focus.measure} goes from {low} to {high}."
    else:
        yield f"The {focus.measure} is {low}, and {high}."


def _uncertainty(focus: Focus) -> Iterator[str]:
    rows = focus.risk[focus.risk["rule"] == focus.reference]
    risk = rows.pivot(index="population", columns="estimate", values="risk")
    if not {"point", "bayes"} <= set(risk):
        return
    gap = (risk["bayes"] - risk["point"]).dropna()
    if gap.abs().max() < _WORTH_TELLING:
        yield (
            f"Allowing for what the data leave uncertain changes the risk "
            f"{focus.under(focus.reference)} by less than one percentage point."
        )
        return
    # Hidden risk is the error that a council most needs to hear of.
    name = str(gap.idxmax() if gap.max() >= _WORTH_TELLING else gap.idxmin())
    point, bayes = (percent(risk[estimate][name]) for estimate in ("point", "bayes"))
    yield (
        f"A single best-fit curve {'understates' if gap[name] > 0 else 'overstates'} the risk"
        f"{f' most for {name}' * (len(gap) > 1)}: {focus.under(focus.reference)} it gives {point}, "
        f"against {bayes} once the uncertainty in the curve is counted."
    )


def joint_finding(joint: pd.DataFrame, focus: Focus) -> Iterator[str]:
    """Yield the risk to the populations as a group, if several were fitted together."""
    joint = fullest(focus.rows(joint), by="group")
    joint = joint[(joint["group"] == "all") & (joint["rule"] == focus.reference)]
    if len(joint) < 2 or set(joint["estimate"]) == {"given"}:
        return
    size, risk = len(joint), joint.set_index("at_least")["risk"]
    half = size // 2 + 1
    many = "both do" if size == 2 else f"{half} or more do"
    under = focus.under(focus.reference)
    yield (
        f"{under[0].upper()}{under[1:]}, the chance that at least one of the {size} populations "
        f"with data falls below its threshold is {percent(risk[1])}, and the chance that {many} is "
        f"{percent(risk[half])}."
    )


def _fit_findings(assessment: Assessment) -> Iterator[str]:
    """Yield what was fitted, and what it says of productivity."""
    parameters = assessment.tables.get("parameters")
    if parameters is None:
        return
    rows = parameters[parameters["parameter"] == "productivity"].sort_values("median")
    low, high = records(rows)[0], records(rows)[-1]
    if len(rows) == 1:
        yield (
            f"When spawners are few, each produces about {number(low.median)} adults "
            f"({INTERVAL:.0%} interval {number(low.lower)} to {number(low.upper)})."
        )
    else:
        yield (
            f"When spawners are few, each produces from about {number(low.median)} adults in "
            f"{low.population} to {number(high.median)} in {high.population}."
        )
    if len(doubtful := rows.loc[rows["lower"] < 1, "population"]):
        each = " each of" * (len(doubtful) > 1)
        yield f"There is at least a {LOWER:.0%} chance that{each} {listed(doubtful)} cannot replace itself."
    yield "This run only fitted the curves. For risk and harvest advice, run bayescoho assess."


def scope(assessment: Assessment) -> str:
    """Return what the run covers, in one line."""
    table, projection = assessment.inputs.table, assessment.projection
    pieces = []
    if projection is not None:
        pieces.append(counted(projection.sizes["population"], "population"))
    if table is None:
        pieces.append("given parameters, with no data")
    else:
        years, fitted = table.loc[table["spawners"].notna(), "year"], table["population"].nunique()
        some = projection is not None and fitted < projection.sizes["population"]
        pieces += [counted(fitted, "population")] * (projection is None)
        pieces.append(
            f"counts from {years.min()} to {years.max()}{f' for {fitted} of them' * some}"
        )
        pieces.append(f"{curve_name(assessment.inputs.study.model.curve)} curve")
    if projection is not None:
        pieces.append(f"{projection.attrs['paths']:,} simulated futures each")
    return "; ".join(pieces)

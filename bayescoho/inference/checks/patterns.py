"""Look for patterns over the years that the model cannot produce, by predictive p-values."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from bayescoho.inference.groups import OBSERVED, by_count
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.priors import OBSERVATION_SD
from bayescoho.model.simulate import Draws, count_sds, true_counts
from bayescoho.model.terms import random_terms
from bayescoho.results.checks import Check

# Among the populations that one check flags, the share that chance alone may put there.
FALSE_DISCOVERY_RATE = 0.1
FEWEST_COUNTS = 8

_CHECKS = ("autocorrelation", "trend", "lowest_generation", "count_error")


def pattern_checks(
    design: Design, fit: xr.DataTree, draws: Draws, replicates: Draws
) -> Iterator[Check]:
    """Set each population among replicates that were simulated forward with new process noise.

    The value is the p-value: the share of replicates that are as extreme. Autocorrelation and the
    lowest generation are tested on the side that would make the risk too low, and trend on both.
    """
    from scipy.stats import false_discovery_control

    found = {name: _p_values(design, fit, draws, replicates, name) for name in design.series}
    for check in _CHECKS:
        tested = {name: each[check] for name, each in found.items() if check in each}
        p_values = [p_value for p_value, _ in tested.values()]
        adjusted = np.atleast_1d(false_discovery_control(p_values) if tested else [])
        for (name, (p_value, fault)), chance in zip(tested.items(), adjusted, strict=True):
            yield Check(check, name, p_value, "" if chance > FALSE_DISCOVERY_RATE else fault)


def _p_values(
    design: Design, fit: xr.DataTree, draws: Draws, replicates: Draws, name: str
) -> dict[str, tuple[float, str]]:
    """Return each check's p-value, and the fault that a small one points to."""
    found = {}
    broods = design.data["brood_population"].to_numpy() == list(design.series).index(name)
    if broods.sum() >= FEWEST_COUNTS:
        years = design.data["brood_year"].to_numpy()[broods]
        real, new = (_departures(design, each, broods) for each in (draws, replicates))
        runs = _share(_autocorrelation(new, years) >= _autocorrelation(real, years))
        steeper = _share((new - real) @ (years - years.mean()) >= 0)
        found["autocorrelation"] = runs, "runs"
        found["trend"] = 2 * min(steeper, 1 - steeper), "rising" if steeper < 0.5 else "falling"

    observed = fit["observed_data"].to_dataset()
    counts = (
        (observed["observed_population"] == name) & (observed["observed_stage"] == "recruits")
    ).values
    if counts.sum() >= FEWEST_COUNTS:
        logs = np.vstack([observed[OBSERVED].to_numpy(), by_count(fit, "forward_predictive")])
        generation = min(generation_years(design.series[name].ages), FEWEST_COUNTS)
        windows = np.lib.stride_tricks.sliding_window_view(logs[:, counts], generation, axis=1)
        lowest = np.logaddexp.reduce(windows, axis=-1).min(axis=1)
        found["lowest_generation"] = _share(lowest[1:] <= lowest[0]), "crash"

        if design.series[name].by_return:
            found["count_error"] = (
                _count_error(design, draws, name),
                "still_rough" if OBSERVATION_SD in draws else "rough",
            )
    return found


def _count_error(design: Design, draws: Draws, name: str) -> float:
    """Return the chance of counts as far from the fitted returns as these are.

    Several ages smooth the returns. If the counts are rougher than that, the fit must strain both
    their error and the differences among broods.
    """
    counts = design.grid.counts
    own = counts["population"] == list(design.series).index(name)
    counts = counts[own & design.grid.of_run & ~counts["censored"]]
    errors = true_counts(draws, counts).T - counts["log_count"].to_numpy()
    squares = ((errors / count_sds(design, draws, counts).T) ** 2).sum(axis=-1)
    return float(chdtrc(len(counts), squares).mean())


def _departures(design: Design, draws: Draws, broods: np.ndarray) -> Floats:
    """Return how far log recruits lie from the curve, by draw and brood."""
    return np.transpose(
        sum(term.by_brood(draws, design.arrays)[broods] for term in random_terms(draws))
    )


def _autocorrelation(values: Floats, years: np.ndarray) -> Floats:
    centred, gaps = values - values.mean(axis=1, keepdims=True), np.diff(years)
    neighbours = (centred[:, 1:] * centred[:, :-1])[:, gaps == gaps.min()]
    return np.asarray(neighbours.sum(axis=1) / (centred**2).sum(axis=1))


def _share(events: np.ndarray) -> float:
    """Return the share of events, kept off 0 and 1, which finitely many draws cannot show."""
    return float((events.sum() + 0.5) / (events.size + 1))

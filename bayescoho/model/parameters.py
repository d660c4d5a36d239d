"""From the model's own quantities to the parameters and states that a biologist reads."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.priors import common_correlation
from bayescoho.model.states import Brood, Spawning

_LOGGED = (
    "mean_productivity",
    "productivity_spread",
    "mean_capacity",
    "capacity_spread",
    "sigma_shared",
)


def named_parameters(design: Design, outputs: xr.Dataset) -> xr.Dataset:
    """Return the parameters on their natural scales, with labelled dimensions."""
    named = xr.Dataset(
        {name: np.exp(outputs[f"log_{name}"]) for name in ("productivity", "capacity", "sigma")}
    )
    shared = {str(name).removeprefix("unbounded_"): values for name, values in outputs.items()}
    named.update({name: np.exp(shared[name]) for name in _LOGGED if name in shared})
    if design.terms.own_autocorrelation:
        named["autocorrelation"] = outputs["autocorrelation"]
    if design.terms.shared_autocorrelation:
        named["shared_autocorrelation"] = np.tanh(shared["shared_autocorrelation"])
    if "region_correlation" in shared:
        growth = np.exp(2 * shared["region_correlation"])
        named["region_correlation"] = common_correlation(growth, design.data.sizes["region"])
    if design.terms.covariates:
        named["mean_covariate_effect"] = common = shared["mean_covariate_effect"]
        named["covariate_effect"] = outputs.get(
            "effects", common.expand_dims(population=len(design.series), axis=2)
        ).copy()
    if design.terms.estimated_ages:
        named["age_shares"] = outputs["shares"].isel(mix=slice(-1)).rename(mix="population")
    return labelled(design, named)


def named_states(design: Design, outputs: xr.Dataset) -> xr.Dataset:
    """Return spawners, recruits and residuals by population and year; NaN where not fitted."""
    layout, years = design.layout, design.constants["year"].to_numpy()
    states = outputs["states"].to_numpy()

    def by_year(values: Floats, places: list[tuple[int, int]], rows: int) -> np.ndarray:
        row, year = np.transpose(places)
        table = np.full((*values.shape[:2], rows, len(years)), np.nan, dtype=np.float32)
        table[:, :, row, year - years[0]] = values
        return table

    spawning_totals = [spawning.total for spawning in layout.spawnings]
    offsets = [spawning.offset for spawning in layout.spawnings]
    fitted = [brood for brood in layout.broods if brood.fitted]
    columns: dict[str, tuple[Floats, Sequence[Brood | Spawning]]] = {
        "spawners": (np.exp(totals(design, outputs, spawning_totals) + offsets), layout.spawnings),
        "recruits": (np.exp(states[..., [brood.state for brood in layout.broods]]), layout.broods),
        "residual": (outputs["residuals"].to_numpy(), fitted),
    }
    named = xr.Dataset(coords={"year": years})
    for name, (values, rows) in columns.items():
        places = [(row.population, row.year) for row in rows]
        named[name] = (
            ("chain", "draw", "population", "year"),
            by_year(values, places, len(design.series)),
        )
    if design.terms.year_effect:
        data = design.data
        cells = list(
            zip(
                data["cell_region"].to_numpy(),
                data["step"].to_numpy()[data["cell_step"]],
                strict=True,
            )
        )
        effect = by_year(outputs["unbounded_year_effect"].to_numpy(), cells, data.sizes["region"])
        named["year_effect"] = ("chain", "draw", "region", "year"), effect
    return labelled(design, named)


def log_terms(design: Design, outputs: xr.Dataset, which: list[int] | np.ndarray) -> Floats:
    """Return the log of the fish of each age in some totals, by chain, draw, total and age."""
    shares = outputs.get("shares", design.data["mix_shares"]).to_numpy()
    with np.errstate(divide="ignore"):
        log_shares = np.log(shares[..., design.data["total_mix"].to_numpy()[which], :])
    parents = design.data["total_states"].to_numpy()[which]
    return np.asarray(outputs["states"].to_numpy()[..., parents] + log_shares)


def totals(design: Design, outputs: xr.Dataset, which: list[int] | np.ndarray) -> Floats:
    """Return some totals, as logs, by chain and draw."""
    return np.asarray(np.logaddexp.reduce(log_terms(design, outputs, which), axis=-1))


def labelled(design: Design, values: xr.Dataset) -> xr.Dataset:
    """Label the dimensions of draws."""
    return values.assign_coords(
        {
            name: design.data[name].to_numpy() if name in design.data.coords else np.arange(size)
            for name, size in values.sizes.items()
            if name not in values.coords
        }
    )

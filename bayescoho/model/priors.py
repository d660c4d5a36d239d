"""Priors, and those of the curve's productivity and capacity.

Every prior is normal on an unbounded scale: the log of a positive parameter, or Fisher's transform
of a correlation. A prior is declared once. The PyMC model, the sampler's density and the NumPy
draws all read that declaration.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.study.schema import Study
from bayescoho.study.sections import model as settings

# A NumPy array whose last axis runs over draws, or a PyTensor variable. NumPy's functions take both.
Array = Any
# Stands for no bound on a log scale, where infinity would spoil a gradient.
_NO_BOUND = 200.0
OBSERVATION_SD, HATCHERY_SUCCESS = "observation_sd", "hatchery_success"
AGE_LOG_ODDS, SIGMA_AGE, AGE_DEVIATION = "age_log_odds", "sigma_age", "age_deviation"
LATENT_RATES = "latent_rates"


@dataclass(frozen=True)
class Normal:
    """A normal prior. Two are equal if they make the same graph, whatever their constants.

    Attributes
    ----------
    name, dims
        The parameter, and the dimensions that it runs over.
    centre, sd
        The mean and SD on the unbounded scale. An SD of 0 holds the parameter at its centre.
    about, spread
        For a pooled parameter, the one that is added to its centre and the one that scales its SD.
    parent, pooled
        The entry of `about` that each entry takes, and 0 for an entry that is not pooled.
    bounded, lower, upper
        Whether it is truncated, and where on the unbounded scale.
    key
        The keys of `[model.priors]` that set it.
    """

    name: str
    dims: tuple[str, ...] = ()
    centre: Array = field(default=0.0, compare=False, repr=False)
    sd: Array = field(default=1.0, compare=False, repr=False)
    about: str | None = None
    spread: str | None = None
    parent: Array = field(default=0, compare=False, repr=False)
    pooled: Array = field(default=1.0, compare=False, repr=False)
    bounded: bool = False
    lower: Array = field(default=-_NO_BOUND, compare=False, repr=False)
    upper: Array = field(default=_NO_BOUND, compare=False, repr=False)
    key: tuple[str, ...] = field(default=(), compare=False, repr=False)

    constants: ClassVar[tuple[str, ...]] = ("centre", "sd", "parent", "pooled", "lower", "upper")

    def with_constants(self, change: Callable[[str, Array], Array]) -> Self:
        """Return the prior with `change(name, value)` in place of each constant."""
        changed = {name: change(name, getattr(self, name)) for name in self.constants}
        return replace(self, **changed)

    def moments(self, unbounded: Mapping[str, Array]) -> tuple[Array, Array]:
        """Return the mean and SD, given other parameters on their unbounded scales."""
        centre, sd = self.centre, self.sd
        if self.about:
            centre = centre + self.pooled * unbounded[self.about][self.parent]
        if self.spread:
            sd = sd * np.exp(self.pooled * unbounded[self.spread])
        return centre, sd

    def natural(self, unbounded: Array) -> Array:
        """Return the parameter from its unbounded scale."""
        return unbounded

    def unbounded(self, natural: Array) -> Array:
        """Invert `natural`."""
        return natural

    def pymc(self, unbounded: Mapping[str, Array]) -> Array:
        """Add the parameter to the PyMC model that is being built, and return it."""
        import pymc as pm

        centre, sd = self.moments(unbounded)
        standard = pm.Normal(f"{self.name}_raw", dims=self.dims)
        return pm.Deterministic(self.name, self.natural(centre + sd * standard), dims=self.dims)


@dataclass(frozen=True)
class Positive(Normal):
    """A positive parameter, whose log is normal."""

    def natural(self, unbounded: Array) -> Array:
        """Return the parameter from its log."""
        return np.exp(unbounded)

    def unbounded(self, natural: Array) -> Array:
        """Return the log."""
        return np.log(natural)

    def pymc(self, unbounded: Mapping[str, Array]) -> Array:
        """Add the parameter to the PyMC model that is being built, and return it."""
        import pymc as pm

        if not self.bounded:
            return pm.LogNormal(self.name, *self.moments(unbounded), dims=self.dims)
        whole = pm.Normal.dist(*self.moments(unbounded))
        log = pm.Truncated(f"log_{self.name}", whole, self.lower, self.upper, dims=self.dims)
        return pm.Deterministic(self.name, np.exp(log), dims=self.dims)


@dataclass(frozen=True)
class Correlation(Normal):
    """The correlation of any two among `members`, whose Fisher transform is normal.

    It is tanh(x) for two, and stays above -1 / (members - 1) for more, as it must.
    """

    members: Array = field(default=2.0, compare=False, repr=False)

    constants: ClassVar[tuple[str, ...]] = (*Normal.constants, "members")

    def natural(self, unbounded: Array) -> Array:
        """Return the correlation from its Fisher transform."""
        growth = np.exp(2 * unbounded)
        return (growth - 1) / (growth + self.members - 1)

    def unbounded(self, natural: Array) -> Array:
        """Return the Fisher transform."""
        return 0.5 * np.log((1 + (self.members - 1) * natural) / (1 - natural))


@dataclass(frozen=True)
class Share(Normal):
    """A share, whose logit is normal."""

    def natural(self, unbounded: Array) -> Array:
        """Return the share from its logit."""
        return 1 / (1 + np.exp(-unbounded))

    def unbounded(self, natural: Array) -> Array:
        """Return the logit."""
        return np.log(natural / (1 - natural))


def log_normal(name: str, dims: tuple[str, ...], study: Study, key: str = "") -> Positive:
    """Return the prior that `[model.priors]` sets under `key`, by default the parameter's name."""
    key = key or name
    return Positive(name, dims, key=(key,), **_on_log_scale(getattr(study.model.priors, key)))


def age_priors(data: xr.Dataset, study: Study) -> list[Normal]:
    """Return the priors of the ages that are estimated, and of each brood's departure from them.

    Both are on the log of an age's share over the commonest age's, about that of the pooled samples.
    """
    if not data.sizes["free_age"]:
        return []
    usual = Normal(AGE_LOG_ODDS, ("free_age",), sd=2.0)
    if study.model.age_variation == "off":
        return [usual]
    deviation = Normal(AGE_DEVIATION, ("brood_age",), spread=SIGMA_AGE)
    return [usual, log_normal(SIGMA_AGE, (), study), deviation]


def rate_priors(latent: pd.DataFrame) -> list[Normal]:
    """Return the prior of the harvest rates and pHOS that are not known, if there are any."""
    if latent.empty:
        return []
    centre, sd = latent["centre"].to_numpy(), latent["sd"].to_numpy()
    return [Share(LATENT_RATES, ("latent_rate",), centre=centre, sd=sd)]


def estimated_settings(study: Study) -> list[Normal]:
    """Return the priors of the settings of `[model]` that say "estimate"."""
    keys = (OBSERVATION_SD, HATCHERY_SUCCESS)
    return [log_normal(k, (), study) for k in keys if getattr(study.model, k) == settings.ESTIMATE]


def with_own_priors(prior: Positive, populations: xr.DataArray, study: Study) -> Positive:
    """Put each population's own prior, where it has one, in place of the common or pooled one."""
    values: dict[str, Array] = {
        name: np.full(len(populations), getattr(prior, name)) for name in prior.constants
    }
    bounded = prior.bounded
    for place, name in enumerate(populations.to_numpy()):
        if own := getattr(study.population(str(name)).priors, prior.name, None):
            constants: dict[str, Any] = _on_log_scale(own) | {"pooled": 0.0}
            bounded |= constants.pop("bounded")
            for key, value in constants.items():
                values[key][place] = value
    return replace(prior, bounded=bounded, **values)


def _on_log_scale(prior: settings.LogNormal | settings.CapacityPrior) -> dict[str, Any]:
    return {
        "centre": np.log(prior.median or 1.0),
        "sd": prior.log_sd,
        "bounded": bool(prior.lower or prior.upper),
        "lower": np.log(prior.lower) if prior.lower else -_NO_BOUND,
        "upper": np.log(prior.upper) if prior.upper else _NO_BOUND,
    }


def productivity_priors(data: xr.Dataset, study: Study, pooled: bool) -> list[Normal]:
    """Return the priors of productivity, each after those that it depends on."""
    if not pooled:
        prior = log_normal("productivity", ("population",), study)
        return [with_own_priors(prior, data["population"], study)]
    means = [log_normal("mean_productivity", ("region",), study)]
    if data.sizes["region"] > 1:
        means = _about_overall(means[0], "whole", 0, study)
    productivity = Positive(
        "productivity",
        ("population",),
        about="mean_productivity",
        spread="productivity_spread",
        parent=data["population_region"].to_numpy(),
    )
    spread = log_normal("productivity_spread", (), study)
    return [*means, spread, with_own_priors(productivity, data["population"], study)]


def capacity_priors(data: xr.Dataset, study: Study, pooled: bool) -> list[Normal]:
    """Return the priors of capacity, which is pooled per unit of habitat."""
    pool, measure = data["population_pool"].to_numpy(), data["pool_measure"].to_numpy()
    log_habitat = data["log_habitat"].to_numpy()
    mean = log_normal("mean_capacity", ("pool",), study)
    median = np.log(data["mean_capacity_median"].to_numpy())
    if not pooled:
        prior = replace(
            mean,
            name="capacity",
            dims=("population",),
            centre=median[measure[pool]] + log_habitat,
            lower=mean.lower + log_habitat,
            upper=mean.upper + log_habitat,
        )
        return [with_own_priors(prior, data["population"], study)]
    means = [replace(mean, centre=median[measure])]
    if data.sizes["region"] > 1:
        means = _about_overall(replace(mean, centre=median), "measure", measure, study)
    capacity = Positive(
        "capacity",
        ("population",),
        centre=log_habitat,
        about="mean_capacity",
        spread="capacity_spread",
        parent=pool,
    )
    spread = log_normal("capacity_spread", (), study)
    return [*means, spread, with_own_priors(capacity, data["population"], study)]


def _about_overall(mean: Positive, dimension: str, parent: Array, study: Study) -> list[Positive]:
    """Let each region's mean scatter about an overall mean, which takes the prior of `mean`."""
    parameter = mean.name.removeprefix("mean_")
    overall, key = f"overall_{parameter}", f"region_{parameter}_sd"
    sd = getattr(study.model.priors, key)
    return [
        replace(mean, name=overall, dims=(dimension,)),
        Positive(mean.name, mean.dims, sd=sd, about=overall, parent=parent, key=(key,)),
    ]


def capacity_pools(constants: xr.Dataset) -> pd.DataFrame:
    """Return each population's `region`, `measure` and `pool`: capacity pools only among the alike."""
    pools = pd.DataFrame({"region": constants["population_region"].to_series()})
    per_habitat = np.where(constants["habitat"] > 0, " per unit of habitat", "")
    pools["measure"] = constants["units"].to_series() + per_habitat
    several = pools["measure"].nunique() > 1
    return pools.assign(pool=pools["region"] + (": " + pools["measure"] if several else ""))


def count_sd(
    sd: Array, assumed: Array, parameters: Mapping[str, Array], data: Mapping[str, Array]
) -> Array:
    """Return counts' SDs, with an estimated `observation_sd` in place of the usual one."""
    if OBSERVATION_SD not in parameters:
        return sd
    return sd + assumed * (parameters[OBSERVATION_SD] - data["usual_observation_sd"])


def lent_values(names: tuple[str, ...], data: Mapping[str, Array]) -> dict[str, Array]:
    """Add the joint normal that stands for a saved fit, and return what it lends, unbounded."""
    import pymc as pm

    if not names:
        return {}
    standard = pm.Normal("borrowed_raw", dims="borrowed")
    joint = data["borrowed_centre"] + (data["borrowed_factor"] * standard).sum(axis=1)
    return {name: joint[data[f"{name}_place"]] for name in names}

"""What every term offers, and the autoregressive term that most of them are."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
import xarray as xr

from bayescoho.lifecycle.noise import autoregress, equicorrelated
from bayescoho.model.priors import Array, Normal
from bayescoho.study.schema import Study

Arrays = Mapping[str, Array]


class Term(Protocol):
    """Something that adds to log recruits.

    `draws` holds parameters and states by name, and `data` the arrays of the design.
    """

    name: str
    """The name of its values in a fit."""
    marker: str
    """The parameter that draws hold if they have this term."""

    @property
    def variables(self) -> set[str]:
        """All that it claims among the variables of a fit."""

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return its priors, or none if the study or the data leave it out."""

    def pymc(self, parameters: Arrays, data: Arrays) -> Array:
        """Add its values to the PyMC model that is being built, and return them by brood."""

    def by_brood(self, draws: Arrays, data: Arrays) -> Array:
        """Return what it adds to each fitted brood's log recruits."""


class Autoregressive:
    """A stationary AR(1) series for each population, or for each region::

        value[t] = carry * value[t - 1] + sd * sqrt(1 - carry**2) * innovation[t]

    A subclass names its parameters and gives their `priors`.
    """  # noqa: D400

    name: str
    stream: str
    """The name of its random numbers in a projection."""
    over: str
    """Whether it has a series for each "population" or each "region"."""
    marker: str
    """The parameter that is its stationary SD."""
    carry: str
    """The parameter that is its lag-1 correlation."""
    default_carry = 0.0
    """The lag-1 correlation where none is estimated."""
    between = ""
    """The parameter, if any, that is the correlation of any two series' innovations."""

    @property
    def variables(self) -> set[str]:
        """All that it claims among the variables of a fit."""
        return {self.name, self.marker, self.carry, self.between} - {""}

    def sd_and_carry(self, draws: Arrays) -> tuple[Array, Array]:
        """Return the stationary SD and the lag-1 correlation of each series."""
        sd = draws[self.marker]
        return sd, draws.get(self.carry, self.default_carry) + 0 * sd

    def pymc(self, parameters: Arrays, data: Arrays) -> Array:
        """Add its values to the PyMC model that is being built, and return them by brood."""
        import pymc as pm
        import pytensor.tensor as pt

        sd, carry = (each[:, None, None] for each in self.sd_and_carry(parameters))
        dims = (self.over, "step")
        innovations = pm.Normal(f"{self.name}_innovation", dims=dims)
        if self.between in parameters:
            innovations = equicorrelated(innovations, parameters[self.between])
        # The recursion unrolled: each year is a weighted sum of the innovations up to it.
        steps = pt.arange(innovations.shape[1])
        lag = steps[:, None] - steps
        fading = pt.switch(lag > 0, carry ** pt.maximum(lag, 1), pt.eq(lag, 0))
        weights = sd * fading * pt.switch(steps > 0, pt.sqrt(1 - carry**2), 1)
        values = pm.Deterministic(self.name, (weights * innovations[:, None]).sum(-1), dims=dims)
        return self.by_brood({self.name: values}, data)

    def by_brood(self, draws: Arrays, data: Arrays) -> Array:
        """Return what it adds to each fitted brood's log recruits."""
        return draws[self.name][data[f"brood_{self.over}"], data["brood_step"]]

    def simulate(
        self,
        draws: Arrays,
        normals: Array,
        known: Array = None,
        recursion: Callable[..., Array] = autoregress,
    ) -> Array:
        """Turn standard normals by (series, year, path) into its values, which go on from `known`.

        The projection passes the kernel's compiled copy of the `recursion`.
        """
        if self.between in draws and len(normals) > 1:
            normals = equicorrelated(normals, draws[self.between])
        return recursion(normals, *self.sd_and_carry(draws), known)

    def precision(self, draws: Arrays, series: int, steps: Array) -> Array:
        """Return the diagonal of one series' precision at `steps`, and the band beside it, by draw and step."""
        sd, carry = (each[series][:, None] for each in self.sd_and_carry(draws))
        link = np.pad(carry ** np.diff(steps), [(0, 0), (1, 1)])
        weight = 1 / (sd**2 * (1 - link**2))
        return np.stack([weight[:, :-1] + (weight * link**2)[:, 1:], -(weight * link)[:, 1:]])

    def covariance(self, draws: Arrays, series: list[int], steps: Array) -> Array:
        """Return the covariance of some series, end to end, at `steps`: by draw, value and value."""
        sd, carry = (each[series].T[..., None, None] for each in self.sd_and_carry(draws))
        lag = steps[:, None] - steps
        fading = (carry[..., 0] ** np.arange(lag.max() + 1))[..., abs(lag)]
        if len(series) == 1:
            return sd[:, 0] ** 2 * fading[:, 0]
        rows = []
        for a in range(len(series)):
            # Two series that start together at step 0 move toward their long-run covariance.
            joint = carry[:, a, None] * carry
            settled = np.sqrt((1 - carry[:, a, None] ** 2) * (1 - carry**2)) / (1 - joint)
            same_year = settled + (1 - settled) * joint ** np.arange(steps.max() + 1)
            same_year = same_year[:, :, 0, np.minimum.outer(steps, steps)]
            together = np.where(
                np.arange(len(series)) == a, 1.0, np.reshape(draws.get(self.between, 0.0), (-1, 1))
            )
            scale = together[..., None, None] * sd[:, a, None] * sd
            blocks = scale * same_year * np.where(lag > 0, fading[:, a, None], fading)
            rows.append(np.concatenate(np.swapaxes(blocks, 0, 1), axis=-1))
        return np.concatenate(rows, axis=-2)


def innovations(standard: Array, carry: Array, previous: Array) -> tuple[Array, Array]:
    """Return the innovations of AR(1) values with an SD of 1, and the log Jacobian of taking them.

    `previous` places each value's forerunner, and `carry` is its correlation with it.
    """
    variance = 1 - carry**2
    return (standard - carry * standard[previous]) / np.sqrt(variance), -0.5 * np.log(
        variance
    ).sum()

"""The `[compare.NAME]`, `[calibrate]` and `[backtest]` sections: the refits that test a model."""

from typing import Annotated, Any

from pydantic import Field, SerializationInfo, field_serializer

from bayescoho.lifecycle.curves import Curve
from bayescoho.runtime.limits import MAX_DATA_YEARS
from bayescoho.study.base import Fraction, Settings, Whole
from bayescoho.study.sections.data import Covariate
from bayescoho.study.sections.model import Model, Sampler

MAX_MODELS = 20


class Candidate(Settings):
    """One model to compare, as changes to the study's own. An empty section is the study's own."""

    model: Model = Model()
    """Keys of `[model]` to set anew. The others stay as the study has them."""
    covariates: dict[str, Covariate] | None = None
    """Its covariates, in place of the study's; `{}` for none. Default: the study's."""

    @field_serializer("model")
    def _changes_only(self, model: Model, info: SerializationInfo) -> dict[str, Any]:
        # A default that was written out would, when read back, override the study's own setting.
        return model.model_dump(mode=info.mode, exclude_unset=True, exclude_none=True)

    def changes(self) -> dict[tuple[str, ...], Any]:
        """Return each key of the study that it sets, as a path, with the new value."""
        changes: dict[tuple[str, ...], Any] = {}
        for key, value in self.model.model_dump(exclude_unset=True).items():
            if key in ("priors", "sampler"):
                changes |= {("model", key, inner): each for inner, each in value.items()}
            else:
                changes["model", key] = value
        if self.covariates is not None:
            changes["covariates",] = self.covariates
        return changes


MAX_DATASETS = 10_000


class Refits(Settings):
    """Short chains, for a command that fits many times."""

    chains: Annotated[Whole, Field(ge=2, le=64)] = 2
    """Chains in each refit."""
    tune: Annotated[Whole, Field(ge=10, le=100_000)] = 400
    """Tuning steps in each chain."""
    draws: Annotated[Whole, Field(ge=20, le=100_000)] = 500
    """Draws from each chain, with no thinning."""
    workers: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """Local processes. Default: one for each core."""

    def shortened(self, sampler: Sampler) -> Sampler:
        """Return a sampler's settings with these chains in place of its own."""
        chains = self.model_dump(include={"chains", "tune", "draws"})
        return sampler.model_copy(update=chains | {"thin": 1})


class Calibrate(Refits):
    """Simulated data sets, each refitted with the study's model and priors."""

    datasets: Annotated[Whole, Field(ge=2, le=MAX_DATASETS)] = 200
    """Data sets to simulate and refit."""
    truth_curve: Curve | None = None
    """The curve that makes the data. Default: the one that is fitted."""
    rate: Fraction | None = None
    """The constant harvest rate at which risk is scored. Default: `[advice] reference_rate`."""
    paths: Annotated[Whole, Field(ge=100, le=10_000_000)] = 20_000
    """Futures behind each refit's Bayesian risk. Its point risk and the true risk have a fifth as many."""


class Backtest(Refits):
    """Refits of the earlier years, each scored on the years that followed."""

    origins: Annotated[tuple[Whole, ...], Field(min_length=1, max_length=MAX_DATA_YEARS)] | None = (
        None
    )
    """The starting years: each is the last that one refit sees. Default: up to 20, evenly spaced."""
    horizon: Annotated[Whole, Field(ge=1, le=MAX_DATA_YEARS)] = 15
    """The most years after a starting year that are scored."""
    paths: Annotated[Whole, Field(ge=100, le=10_000_000)] = 4000
    """Futures behind each refit's advice. The scores use up to 4,000 of them."""

"""The study: all that a result depends on."""

from statistics import median_low
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from bayescoho.study.base import DEFAULT_AGES, Section, Whole
from bayescoho.study.sections.criteria import Analytic, Lakes, OregonCoast, Steelhead
from bayescoho.study.sections.data import Covariate, Data
from bayescoho.study.sections.model import Model
from bayescoho.study.sections.populations import Population
from bayescoho.study.sections.projection import Advice, Projection, Scenarios, Sensitivity
from bayescoho.study.sections.refits import Backtest, Calibrate, Candidate
from bayescoho.study.sections.rules import AnyRule

STUDY_FORMAT = 3
# What a study of format 1 meant by leaving these keys out.
FORMAT_1_DEFAULTS = {
    ("data", "smolt_year"): "unused",
    ("model", "drift"): "off",
    ("projection", "implementation_error"): "normal",
}
_NO_SETTINGS = Population()


class Study(Section):
    """A study file."""

    format: Literal[1, 2, 3] = 3
    """The version of this file's format. Format 1 keeps its old defaults: no drift, and normal implementation error."""
    title: str | None = None
    """The heading of the report. Default: the name of the study or data file."""
    notes: tuple[str, ...] = ()
    """Sentences to show among the assumptions of every run."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The seed of every random number."""
    data: Data = Data()
    model: Model = Model()
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    projection: Projection = Projection()
    populations: dict[str, Population] = Field(default_factory=dict)
    rules: dict[str, AnyRule] = Field(default_factory=dict)
    advice: Advice = Advice()
    scenarios: Scenarios = Field(default_factory=dict)
    """Named futures. Each `[scenarios.NAME]` holds dotted keys that are merged into the study, such as `projection.production_scalar = 0.8`."""
    sensitivity: tuple[Sensitivity, ...] = ()
    compare: dict[str, Candidate] | None = None
    calibrate: Calibrate | None = None
    backtest: Backtest | None = None
    oregon_coast: OregonCoast | None = None
    lakes: Lakes | None = None
    steelhead: Steelhead | None = None
    analytic: Analytic | None = None

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("format") == 1:
            for (name, key), value in FORMAT_1_DEFAULTS.items():
                if isinstance(section := settings.get(name, {}), dict):
                    settings = settings | {name: {key: value} | section}
        return settings

    def population(self, name: str) -> Population:
        """Return a population's own settings, which are empty if it has no section."""
        return self.populations.get(name, _NO_SETTINGS)

    def setting(self, population: str, key: str) -> Any:
        """Return a population's own value of `key`, or else that of `[model]` or `[projection]`."""
        own = getattr(self.population(population), key)
        section = self.model if key in Model.model_fields else self.projection
        return getattr(section, key, None) if own is None else own

    @property
    def reference_rate(self) -> float:
        """The constant rate at which one result stands for all: `[advice]`'s, or the middle rate."""
        wanted = self.advice.reference_rate
        return median_low(self.projection.rates or [0.0]) if wanted is None else wanted

    def ages(self, population: str) -> dict[int, float]:
        """Return the fixed share of a population's broods that returns at each age."""
        return self.setting(population, "ages") or DEFAULT_AGES

"""The `[compare.NAME]` sections: the models that `compare` sets side by side."""

from typing import Any

from pydantic import SerializationInfo, field_serializer

from bayescoho.study.base import Section
from bayescoho.study.sections.covariates import Covariate
from bayescoho.study.sections.model import Model

MAX_MODELS = 20


class Candidate(Section):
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

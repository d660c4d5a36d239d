"""The terms that add to log recruits. The fit, its checks and the projection loop over `TERMS`."""

from collections.abc import Container

from bayescoho.model.terms.covariates import Covariates
from bayescoho.model.terms.drift import Drift, SharedDrift
from bayescoho.model.terms.residual import Residual
from bayescoho.model.terms.term import Autoregressive, Term
from bayescoho.model.terms.year_effect import YearEffect

RESIDUAL, YEAR_EFFECT, COVARIATES = Residual(), YearEffect(), Covariates()
DRIFT, SHARED_DRIFT = Drift(), SharedDrift()
TERMS: tuple[Term, ...] = (RESIDUAL, YEAR_EFFECT, DRIFT, SHARED_DRIFT, COVARIATES)


def terms_in(variables: Container[str]) -> list[Term]:
    """Return the terms that draws with these variables have."""
    return [term for term in TERMS if term.marker in variables]


def random_terms(variables: Container[str], over: str | None = None) -> list[Autoregressive]:
    """Return those of the terms that are random series: all, or those `over` one dimension."""
    found = (term for term in terms_in(variables) if isinstance(term, Autoregressive))
    return [term for term in found if over in (None, term.over)]

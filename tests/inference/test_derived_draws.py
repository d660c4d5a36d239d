"""What a fit holds for ArviZ beside its parameters."""

import numpy as np

import bayescoho
from bayescoho.inference.summary import with_derived
from bayescoho.results.draws import DERIVED, posterior_draws
from tests.commands import SAMPLES


def test_derived_draws_have_their_closed_forms_and_never_reach_the_projection():
    plain = bayescoho.load_fit(SAMPLES / "format-1" / "fit.nc")
    plain["constant_data/curve"][:] = "hockey-stick"
    fit = with_derived(plain)
    posterior = fit["posterior"].to_dataset()
    slope, most = (
        posterior[name].where(posterior["productivity"] > 1)
        for name in ("productivity", "capacity")
    )
    expected = {
        "equilibrium": most,
        "smsy": most / slope,
        "umsy": 1 - 1 / slope,
        "sgen": most / slope**2,
    }
    expected |= {f"log_{name}": np.log(posterior[name]) for name in ("productivity", "capacity")}
    for name in DERIVED:
        group = fit["posterior" if name.startswith("log_") else "derived"]
        np.testing.assert_allclose(group[name], expected[name])
    assert not posterior.isnull().any().to_dataarray().any()
    assert posterior_draws(fit).equals(posterior_draws(plain))


def test_the_top_level_priors_leave_out_what_is_pooled():
    priors = bayescoho.fit("soncc")["log_prior"]
    assert set(priors.data_vars) - set(priors.attrs["top_level"]) == {"capacity"}

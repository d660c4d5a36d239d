import numpy as np
import pytest

from bayescoho import InputError
from bayescoho.inference.fitting import fit_model
from bayescoho.results.fits import fit_bytes
from tests.inference.truth import Stock, counts, design_of, inputs_of

MODEL = {"autocorrelation": "off", "sampler": {"chains": 2, "tune": 500, "draws": 1000, "thin": 2}}


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    stocks = {
        name: Stock(8 * random.lognormal(0, 0.3), 1000 * random.lognormal(0, 0.5))
        for name in ["new", *"abcdefgh"]
    }
    return counts(stocks, 25, sigma_shared=0.7).query("population != 'new' or year >= 1987")


@pytest.fixture(scope="module")
def coast(table, tmp_path_factory):
    file = tmp_path_factory.mktemp("coast") / "fit.nc"
    file.write_bytes(
        fit_bytes(fit_model(inputs_of(table.query("population != 'new'"), model=MODEL)))
    )
    return file


def test_a_short_series_with_a_saved_prior_gets_nearly_the_joint_answer(table, coast):
    joint = fit_model(inputs_of(table, model=MODEL))
    alone = fit_model(
        inputs_of(table.query("population == 'new'"), model=MODEL | {"prior_fit": coast})
    )
    for name in ("productivity", "capacity", "sigma"):
        together, borrowed = (
            np.log(fit["posterior"][name].sel(population="new")) for fit in (joint, alone)
        )
        assert abs(borrowed.mean() - together.mean()) < 0.25 * together.std()
        assert borrowed.std().item() == pytest.approx(together.std().item(), rel=0.2)
    assert alone["states"]["year_effect"].notnull().any()


def test_the_year_effect_beyond_the_saved_years_is_unknown_again(table, coast):
    later = table.query("population == 'new'").assign(year=lambda rows: rows["year"] + 30)
    data = design_of(later, model=MODEL | {"prior_fit": coast}).data
    place = data["year_effect_place"].values.ravel()
    assert np.abs(data["borrowed_centre"][place]).max() < 0.1
    assert np.sqrt((data["borrowed_factor"][place] ** 2).sum("borrowed_source")).min() > 0.5


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("a", {}, "already holds a.*twice"),
        ("new", {"model": {"curve": "ricker"}}, 'Set curve = "hockey-stick"'),
        ("new", {"covariates": {"ocean": {"year": "brood"}}}, "other covariates"),
        ("new", {"populations": {"new": {"region": "lake"}}}, "has the regions coast"),
    ],
)
def test_a_saved_fit_that_does_not_suit_is_refused(table, coast, name, settings, message):
    model = settings.get("model", {}) | {"prior_fit": coast}
    with pytest.raises(InputError, match=message):
        design_of(table[table["population"] == name], **settings | {"model": model})

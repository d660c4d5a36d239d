import os
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayescoho import InputError, load_fit
from bayescoho.results import fits
from bayescoho.results.fits import (
    cached_fit,
    fit_bytes,
    keep_fit,
    new_fit,
    saved_inputs,
    with_inputs,
)
from bayescoho.runtime import cache
from bayescoho.runtime.cache import cached_tables, keep_tables
from tests.commands import SAMPLES

SAMPLE = SAMPLES / "format-1" / "fit.nc"


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_fit_that_was_cut_short_is_refused(tmp_path, share):
    content = SAMPLE.read_bytes()
    (tmp_path / "fit.nc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"fit\.nc: not a saved fit, or one that was cut short"):
        load_fit(tmp_path / "fit.nc")


def fit_of(values, group="posterior_predictive"):
    draws = xr.Dataset({"fish": (("chain", "draw", "year"), values.astype(np.float32))})
    return new_fit({group: draws}, "key", converged=True, attempts=1)


@given(st.floats(-1e6, 1e6), st.floats(0, 1e3), st.booleans())
def test_rounding_moves_no_draw_by_much_of_its_spread_or_its_size(mean, sd, skewed):
    normals = np.random.default_rng(1).standard_normal((2, 200, 3))
    values = np.exp(3 * normals) if skewed else mean + sd * normals
    values = values.astype(np.float32).astype(float)
    for group, share in {"posterior_predictive": 1 / 128, "states": 2e-5}.items():
        moved = abs(fit_of(values, group)[f"{group}/fish"].values - values)
        most = np.minimum(values.std(axis=(0, 1)) / 64, abs(values) * share)
        assert (moved <= 1.0001 * most).all()


def test_exact_counts_gaps_and_infinities_are_not_rounded():
    values = np.tile(np.float32([15321.3, 0, np.nan, 7.123]), (2, 500, 1))
    values[0, 0, -1] = -np.inf
    np.testing.assert_array_equal(fit_of(values, "states")["states/fish"], values)


def test_predictive_draws_are_saved_in_under_half_their_size():
    fit = fit_of(np.random.default_rng(1).normal(7, 0.6, (4, 1000, 40)))
    content, draws = fit_bytes(fit), fit["posterior_predictive/fish"]
    assert len(content) < draws.nbytes / 2
    with xr.open_datatree(content, engine="h5netcdf") as saved:
        xr.testing.assert_identical(saved["posterior_predictive/fish"], draws)


def test_a_foreign_file_is_refused(tmp_path):
    xr.Dataset({"tide": ("hour", [1.0])}).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="not a whole fit saved by bayescoho"):
        load_fit(tmp_path / "fit.nc")


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "fit.nc").write_bytes(SAMPLE.read_bytes())
    with h5py.File(tmp_path / "fit.nc", "a") as file:
        file.attrs["bayescoho_format"] = 4
    with pytest.raises(InputError, match=r"format, 4, is newer.*Upgrade"):
        load_fit(tmp_path / "fit.nc")


def test_the_cache_gives_back_only_a_whole_fit_with_the_same_key(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCOHO_CACHE", str(tmp_path))
    fit = load_fit(SAMPLE)
    key = fit.attrs["key"]
    assert cached_fit(key) is None
    assert cached_fit("another key", earlier=SAMPLE) is None
    assert cached_fit(key, earlier=SAMPLE) is None  # it has no checksum
    keep_fit(fit)
    xr.testing.assert_equal(cached_fit(key), fit)
    (tmp_path / "fits" / f"{key}.nc").write_bytes(b"damaged")
    assert cached_fit(key) is None


def test_a_fit_whose_draws_were_overwritten_is_never_reused(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCOHO_CACHE", str(tmp_path))
    keep_fit(fit := load_fit(SAMPLE))
    key, earlier = fit.attrs["key"], tmp_path / "fit.nc"
    renamed = with_inputs(fit, replace(saved_inputs(fit), name="another"))
    earlier.write_bytes(fits.saved_fit_content(renamed))
    for file, reused in ((tmp_path / "fits" / f"{key}.nc", True), (earlier, False)):
        with h5py.File(file, "a") as opened:
            opened["posterior/capacity"][0, 0, 0] = 1.0
        found = cached_fit(key, earlier)
        assert (found is not None) == reused
        assert found is None or found["posterior"].equals(fit["posterior"])


@given(st.floats(0, 1), st.sampled_from([1, 64, 65_536]), st.booleans())
def test_damage_anywhere_in_a_fit_is_found_before_it_is_opened(place, length, is_cut):
    content = bytearray(cache.sealed(SAMPLE.read_bytes()))
    start = int(place * (len(content) - length))
    content[start : start + length] = bytes(255 - byte for byte in content[start : start + length])
    with TemporaryDirectory() as folder, patch.object(fits, "read_fit") as opened:
        (file := Path(folder, "fit.nc")).write_bytes(content[:start] if is_cut else content)
        assert cached_fit("key", earlier=file) is None
    opened.assert_not_called()


def test_the_oldest_refits_are_dropped_when_there_is_no_room(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCOHO_CACHE", str(tmp_path))
    for time, key in enumerate("abc"):
        keep_tables(key, {"cases": pd.DataFrame({"risk": [0.5]})})
        os.utime(tmp_path / "refits" / key, (time, time))
    monkeypatch.setitem(cache.MOST_BYTES, "refits", 2.5 * (tmp_path / "refits/a").stat().st_size)
    cache.trim("refits")
    assert [cached_tables(key) is not None for key in "abc"] == [False, True, True]


def test_a_cache_that_cannot_be_written_gives_way_to_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESCOHO_CACHE", str(tmp_path / "file"))
    keep_fit(fit := load_fit(SAMPLE))
    assert cached_fit(fit.attrs["key"]) is not None


def test_a_changed_scenario_is_saved_without_encoding_the_draws_again(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCOHO_CACHE", str(tmp_path))
    fit = load_fit(SAMPLE)
    keep_fit(fit)
    inputs = saved_inputs(fit)
    changed = with_inputs(
        fit, replace(inputs, study=inputs.study.model_copy(update={"title": "Río"}))
    )
    changed["record/added"] = xr.DataArray("text").astype(object)
    changed.attrs = fit.attrs | {"priors": "sigma"}
    with patch.object(fits, "fit_bytes", side_effect=AssertionError):
        (tmp_path / "fit.nc").write_bytes(fits.saved_fit_content(changed))
    xr.testing.assert_identical(load_fit(tmp_path / "fit.nc"), changed)
    assert saved_inputs(load_fit(tmp_path / "fit.nc")).study.title == "Río"


@pytest.mark.parametrize("name", cache._OF_GRAPH)
def test_no_module_has_moved_out_of_the_hash_of_compiled_models(name):
    assert list(cache._PACKAGE.glob(f"model/{name}.py"))

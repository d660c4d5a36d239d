from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from bayescoho.errors import InputError
from bayescoho.runtime import cache
from bayescoho.study.files import read_study
from bayescoho.study.schema import changed
from bayescoho.workflows import calibrate as workflow
from bayescoho.workflows import refits
from bayescoho.workflows.calibrate import calibrate
from bayescoho.workflows.sources import load_study

LIGHT = {"datasets": 3, "tune": 200, "draws": 200, "paths": 2000, "workers": 1}


def light(changes=None):
    return changed(load_study("soncc"), {("calibrate",): dict(LIGHT)} | (changes or {}), "test")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return calibrate(light(), out=tmp_path_factory.mktemp("local"))


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    """Start with no finished refits, but keep the compiled code. Draw no report."""

    def folder(name):
        (tmp_path / name).mkdir(parents=True, exist_ok=True)
        return tmp_path / name

    monkeypatch.setattr(cache, "cache_folder", folder)
    monkeypatch.setattr(refits, "write_result", lambda *_, **__: None)
    return tmp_path / "refits"


@pytest.fixture
def replayed(monkeypatch, local, own_cache):
    """Run trials in a thread, from the results of `local`, and list those that were run."""
    ran = []

    def trial(plan, number):
        ran.append(number)
        own = (number - 1) % 3 + 1
        rows = {name: local.tables[name] for name in ("refits", "cases")}
        rows["cases"] = rows["cases"].astype({"horizon": float})
        return {
            name: each[each["dataset"] == own].assign(dataset=number) for name, each in rows.items()
        }

    monkeypatch.setattr(workflow, "run_trial", trial)
    monkeypatch.setattr(refits, "executor_for", lambda *_: ThreadPoolExecutor(1))
    return ran


def test_a_calibration_scores_every_parameter_and_risk_of_every_data_set(local):
    table = pd.read_csv(local.folder / "calibration.csv").set_index("quantity")
    counts = {"productivity": 18, "capacity": 18, "sigma": 18, "risk": 72, "sigma_shared": 3}
    assert table["cases"][list(counts)].to_dict() == counts
    assert (table["coverage"][["productivity", "capacity", "sigma", "risk"]] >= 0.5).all()
    risks = local.tables["cases"].query("quantity == 'risk'")
    assert risks["bayes"].corr(risks["truth"]) > 0.8
    assert "3 data sets can show only a gross fault" in " ".join(local.findings)
    assert {"ranks.png", "reliability.png"} <= {
        file.name for file in local.folder.glob("figures/*")
    }
    assert read_study(local.folder / "study.toml").calibrate.rate == 0.13


def test_a_dask_cluster_gives_what_local_processes_give(local, own_cache, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path),
    ) as cluster:  # fmt: skip
        remote = calibrate(light(), out=tmp_path / "out", scheduler=cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 3
    ours, theirs = local.tables["cases"], remote.tables["cases"]
    # A chain can differ between freshly compiled and cached code, so allow Monte Carlo error.
    is_risk = ours["quantity"] == "risk"
    assert theirs["truth"][~is_risk].tolist() == pytest.approx(ours["truth"][~is_risk].tolist())
    assert (theirs["rank"] - ours["rank"])[~is_risk].abs().mean() < 0.05
    assert (theirs["bayes"] - ours["bayes"]).abs().mean() < 0.02


def test_an_interrupted_run_loses_no_finished_refit(replayed, monkeypatch, tmp_path):
    replay = workflow.run_trial

    def interrupted(plan, number):
        if number > 4:
            raise KeyboardInterrupt
        return replay(plan, number)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workflow, "run_trial", interrupted)
        calibrate(light(), out=tmp_path / "out", datasets=6)
    assert replayed == [1, 2, 3, 4]
    resumed = calibrate(light(), out=tmp_path / "out", datasets=6)
    assert replayed == [1, 2, 3, 4, 5, 6]
    assert resumed.tables["refits"]["dataset"].tolist() == [1, 2, 3, 4, 5, 6]


def test_only_a_damaged_refit_is_run_again(replayed, own_cache, tmp_path):
    first = calibrate(light(), out=tmp_path / "out")
    file = next(own_cache.iterdir())
    file.write_bytes(file.read_bytes().replace(b"0.", b"1.", 1))  # still sound JSON
    again = calibrate(light({("calibrate", "workers"): 2}), out=tmp_path / "out")
    assert len(replayed) == 4
    pd.testing.assert_frame_equal(again.tables["cases"], first.tables["cases"])


class Planned(Exception):
    pass


def key_of(study, monkeypatch, out):
    def stop(work, jobs, *_):
        raise Planned(next(iter(jobs)))

    monkeypatch.setattr(workflow, "run_refits", stop)
    with pytest.raises(Planned) as planned:
        calibrate(study, out=out)
    return planned.value.args[0]


def test_refits_are_never_reused_after_a_change_that_matters(own_cache, monkeypatch, tmp_path):
    changes = [
        {},
        {("seed",): 2},
        {("calibrate", "truth_curve"): "ricker"},
        {("calibrate", "rate"): 0.3},
        {("calibrate", "draws"): 300},
        {("data", "through"): 2017},
        {("model", "priors", "sigma"): {"median": 0.5, "log_sd": 0.5}},
        {("projection", "start"): "recent"},
        {("populations", "Scott", "critical_threshold"): 100},
    ]
    keys = {key_of(light(each), monkeypatch, tmp_path / "out") for each in changes}
    assert len(keys) == len(changes)


def test_a_worker_with_another_release_is_refused(replayed, monkeypatch, tmp_path):
    monkeypatch.setattr(refits, "package_digest", iter(["here", *["there"] * 3]).__next__)
    with pytest.raises(InputError, match="Install the same release"):
        calibrate(light(), out=tmp_path / "out")
    assert not replayed


def test_failed_and_unconverged_refits_are_counted_and_the_latter_scored(
    replayed, monkeypatch, tmp_path
):
    replay = workflow.run_trial

    def faulty(plan, number):
        trial = replay(plan, number)
        if number == 1:
            return {"refits": trial["refits"].assign(sampled=False, converged=False, attempts=None)}
        return trial | {"refits": trial["refits"].assign(converged=number == 3)}

    monkeypatch.setattr(workflow, "run_trial", faulty)
    summary = calibrate(light(), out=tmp_path / "out")
    assert not summary.converged
    assert "could not start on 1 of 3" in " ".join(summary.findings)
    assert "1 of 3 refits did not converge" in " ".join(summary.findings)
    assert summary.tables["cases"]["dataset"].unique().tolist() == [2, 3]


@pytest.mark.parametrize(
    ("flags", "message"),
    [({"datasets": 0}, "--datasets"), ({"truth_curve": "rikker"}, "--truth-curve.*ricker")],
)
def test_a_bad_flag_is_refused_by_name(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        calibrate("soncc", out=tmp_path, **flags)


@pytest.mark.slow
def test_intervals_cover_four_truths_in_five_over_200_data_sets(tmp_path):
    summary = calibrate("soncc", out=tmp_path)
    table = summary.tables["calibration"].set_index("quantity")
    assert summary.converged
    assert table["holds"][["productivity", "capacity", "sigma", "risk", "risk_in_doubt"]].all()

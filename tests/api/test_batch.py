import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import combsig
from combsig.api.batch import Job, run_job
from combsig.io.batch_folder import store
from combsig.io.examples import copy_example


def scenarios(folder, **factors):
    folder.mkdir(exist_ok=True)
    for name, factor in factors.items():
        (folder / f"{name}.toml").write_text(f"[[scale_demand]]\nfactor = {factor}\norigin = 1")
    return folder


@pytest.fixture
def model(tmp_path):
    copy_example("paper", tmp_path / "model")
    return tmp_path / "model"


def test_a_failure_loses_nothing_and_a_rerun_does_only_what_is_missing_or_changed(model, tmp_path):
    folder, out = scenarios(tmp_path / "options", bad=-1, broken="= 1", high=1.5, low=0.5, same=1), tmp_path / "out"

    def run(**options):
        table = combsig.batch(model, folder, out, maps=False, **options).set_index("scenario")
        return table, table.index[~table["reused"]].tolist()

    first, _ = run()
    assert first["status"].tolist() == ["done", "failed", "failed", "done", "done", "done"]
    assert "not valid TOML" in first["message"]["broken"]
    assert first["total_time_h_change"]["same"] == 0
    assert first["total_time_h"]["high"] == combsig.solve(model, scenario=folder / "high.toml").summary["total_time_h"]
    assert pd.read_csv(out / "results.csv")["scenario"].tolist() == first.index.tolist()

    (folder / "broken.toml").unlink()
    scenarios(folder, bad=1.2, same="1  # only a remark is new")
    (out / "low" / "links.csv").unlink()
    second, redone = run(threads=1)
    assert redone == ["bad", "low"]
    assert second["total_time_h"]["high"] == first["total_time_h"]["high"]

    for name in ("bad", "low", "same"):
        (folder / f"{name}.toml").unlink()
    assert run(gap=1e-7)[1] == ["base", "high"]
    (model / "demand.csv").write_text("origin,destination,trips\n1,5,300\n2,6,400")
    assert run(gap=1e-7)[1] == ["base", "high"]


def test_names_that_would_share_a_folder_are_refused_before_any_work(model, tmp_path):
    folders = [scenarios(tmp_path / "a", high=2, base=1), scenarios(tmp_path / "b", High=3)]
    with pytest.raises(combsig.InputError) as caught:
        combsig.batch(model, folders, tmp_path / "out")
    assert len(caught.value.faults) == 2
    assert not (tmp_path / "out").exists()


def test_a_folder_of_the_users_is_not_written_into(model, tmp_path):
    with pytest.raises(combsig.InputError, match="did not write"):
        combsig.batch(model, scenarios(tmp_path / "a", high=2), scenarios(tmp_path / "mine", notes=1))


def test_a_worker_of_another_version_or_with_stray_files_is_refused(tmp_path):
    assert "Install 0.0" in run_job(Job("a", None, None, False, "0.0"), {}).row["message"]
    with pytest.raises(combsig.InputError, match="outside"):
        store(tmp_path / "a", {"../stray.csv": b""}, "", {}, maps=False)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and two worker processes that each run in an empty folder of their own."""
    distributed = pytest.importorskip("distributed", reason="needs the extra `cluster`")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, local_directory=tmp_path / "scheduler", **settings) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += [
            "--host=127.0.0.1",
            "--dashboard-address=127.0.0.1:0",
            "--no-dashboard",
            "--no-nanny",
            "--nthreads=1",
        ]
        workers = []
        try:
            for name in ("one", "two"):
                (home := tmp_path / name).mkdir()
                places = {"PYTHONPATH": str(Path(combsig.__file__).parent.parent), "TMPDIR": str(home)}
                workers.append(subprocess.Popen([*command, f"--name={name}"], cwd=home, env=os.environ | places))
            with distributed.Client(scheduler, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
                yield client, dict(zip(("one", "two"), workers, strict=True))
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_results_of_a_local_run(model, tmp_path, cluster):
    client, workers = cluster
    folder = scenarios(tmp_path / "options", **{f"s{n}": 0.5 + n / 4 for n in range(6)})
    local = combsig.batch(model, folder, tmp_path / "local", maps=False)
    killed = []

    def interfere(text):
        if text.startswith("Sent"):  # from here on there is nothing on disk that a worker could read
            shutil.rmtree(model)
            shutil.rmtree(folder)
        if "(1 of 6)" in text:
            busy = next(address for address, tasks in client.processing().items() if tasks)
            killed.append(workers[client.scheduler_info()["workers"][busy]["name"]])
            killed[0].kill()

    remote = combsig.batch(
        model, folder, tmp_path / "remote", scheduler=client.scheduler.address, maps=False, progress=interfere
    )
    assert killed[0].wait() != 0
    assert len(client.nthreads()) == 1
    assert (remote["status"] == "done").all()
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
    for name in remote["scenario"]:
        for file in ("links.csv", "stages.csv"):
            assert (tmp_path / "remote" / name / file).read_bytes() == (tmp_path / "local" / name / file).read_bytes()

import dataclasses
import multiprocessing
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import fwcode
from fwcode import FwcodeError
from fwcode.compare import runner, workers

RATES = [0.05, 1, 2, 3]


def test_any_executor_gives_the_rows_of_a_serial_run(crops, untimed, monkeypatch):
    monkeypatch.setattr(runner, "_QUEUED_BYTES", 0)
    with ThreadPoolExecutor(3) as pool:
        rows = fwcode.compare(crops, ["jpeg", "webp"], RATES, executor=pool)
        assert pool.submit(int).result() == 0
    assert untimed(rows) == untimed(fwcode.compare(crops, ["jpeg", "webp"], RATES))
    [refused] = fwcode.compare(crops["grey"], "jpeg", 1, executor=pool)
    assert (refused["status"], "shutdown" in refused["note"]) == ("failed", True)


def test_workers_need_no_files_but_the_same_versions(crops, tmp_path):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, work, task):
            (tmp_path / "x.png").unlink(missing_ok=True)
            if task.bpp == 2:
                task = dataclasses.replace(task, versions=task.versions | {"pillow": "1.0"})
            return super().submit(work, task)

    fwcode.write_image(tmp_path / "x.png", crops["grey"])
    with Elsewhere() as pool:
        same, other = fwcode.compare(tmp_path, "jpeg", [1, 2], executor=pool)
    assert (same["status"], other["status"]) == ("ok", "failed")
    assert "install 1.0 there too" in other["note"]


def test_a_crash_in_one_job_costs_one_row(crops, toys, untimed):
    others = set(multiprocessing.active_children())
    rows = fwcode.compare(crops["grey"], {"toy": toys.Toy("crashes")}, RATES, jobs=2)
    expected = fwcode.compare(crops["grey"], {"toy": toys.Toy()}, RATES)
    crashed = rows.pop(2)
    del expected[2]
    assert (crashed["status"], crashed["note"]) == (
        "failed",
        "the worker process died with status 9",
    )
    assert untimed(rows) == untimed(expected)
    assert set(multiprocessing.active_children()) <= others


def test_a_dask_cluster_gives_the_same_rows_even_when_it_loses_a_worker(
    crops, toys, untimed, tmp_path
):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "crashed"
    codecs = {"jpeg": "jpeg", "toy": toys.Toy("crashes", str(marker))}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health endpoint has to bind
        local_directory=tmp_path,
        silence_logs=50,
    ) as cluster:
        before = set(cluster.scheduler.workers)
        calm = fwcode.compare(crops, "jpeg", RATES, scheduler=cluster.scheduler_address)
        rows = fwcode.compare(crops, codecs, RATES, scheduler=cluster.scheduler_address)
        assert marker.exists()
        assert len(before - set(cluster.scheduler.workers)) >= 1
    assert not toys.calls
    assert untimed(calm) == untimed(fwcode.compare(crops, "jpeg", RATES))
    assert untimed(rows) == untimed(fwcode.compare(crops, codecs, RATES))


def test_an_unreachable_scheduler_is_one_line(crops, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(FwcodeError, match=f"^cannot reach the Dask scheduler at {address}.*$"):
            fwcode.compare(crops, "jpeg", 1, scheduler=address)


def test_without_dask_the_extra_is_named(crops, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(FwcodeError, match=r"\[cluster\]"):
        fwcode.compare(crops, "jpeg", 1, scheduler="unused")

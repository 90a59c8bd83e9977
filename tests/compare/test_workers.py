import dataclasses
import multiprocessing
import os
import socket
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import fwcode
from fwcode import FwcodeError
from fwcode.compare import PostProcessed, dispatch, workers

RATES = [0.05, 1, 2, 3]


def test_any_executor_gives_the_rows_of_a_serial_run(crops, untimed, monkeypatch):
    monkeypatch.setattr(dispatch, "_QUEUED_BYTES", 0)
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
            if task.target.bpp == 2:
                task = dataclasses.replace(task, versions=task.versions | {"pillow": "1.0"})
            if task.target.bpp == 3:
                task = dataclasses.replace(task, package="another commit of this version")
            return super().submit(work, task)

    fwcode.write_image(tmp_path / "x.png", crops["grey"])
    with Elsewhere() as pool:
        same, other, older = fwcode.compare(tmp_path, "jpeg", [1, 2, 3], executor=pool)
    assert (same["status"], other["status"], older["status"]) == ("ok", "failed", "failed")
    assert "runs other code of fwcode" in older["note"]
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


def test_a_post_processor_that_kills_a_standard_pool_costs_one_row(crops):
    codecs = ["jpeg", PostProcessed("jpeg", postfilter=lambda image: os._exit(9)), "webp"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows = fwcode.compare(crops["grey"], codecs, 2, executor=pool)
    assert [row["status"] for row in rows] == ["ok", "failed", "ok"]


def test_tasks_that_dask_blames_along_with_a_killer_get_their_own_trial(crops):
    class KilledWorker(Exception):
        pass

    class Cluster(ThreadPoolExecutor):
        """Its worker dies of the rate 2, and takes the tasks that were sent before with it."""

        has_died = False

        def submit(self, work, task):
            is_lost, self.has_died = (
                not self.has_died or task.target.bpp == 2,
                self.has_died or task.target.bpp == 2,
            )
            return super().submit(die if is_lost else work, task)

    def die(task):
        raise KilledWorker

    with Cluster(1) as cluster:
        rows = fwcode.compare(crops["grey"], "jpeg2000", [1, 1.5, 2, 3], executor=cluster)
    assert [row["status"] for row in rows] == ["ok", "ok", "failed", "ok"]
    assert "killed" in rows[2]["note"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health endpoint has to bind
        local_directory=tmp_path_factory.mktemp("dask"),
        silence_logs=50,
    ) as running:
        yield running


def test_a_worker_that_lives_on_runs_the_code_of_each_comparison(
    cluster, own_codec, crops, untimed
):
    """Its helper is imported inside a function, and the workers cannot see its folder."""
    for shift in (2, 5):
        codec = own_codec("import helper; bits = helper.BITS", helper=f"BITS = {shift}")()
        remote = fwcode.compare(crops, codec, [1, 2], scheduler=cluster.scheduler_address)
        assert untimed(remote) == untimed(fwcode.compare(crops, codec, [1, 2]))
        assert remote[0]["mae"] == (crops["grey"] % 2**shift).mean()


def test_the_files_that_options_name_travel(cluster, own_codec, crops, tmp_path, monkeypatch):
    codec = own_codec("bits = int(open(self.options['weights']).read())")
    monkeypatch.chdir(tmp_path)  # the workers stay where they are
    (tmp_path / "bits.txt").write_text("3")
    address = cluster.scheduler_address
    [row] = fwcode.compare(crops["grey"], codec(weights="bits.txt"), 1, scheduler=address)
    assert row["mae"] == (crops["grey"] % 8).mean(), row["note"]


def test_a_worker_refuses_other_contents_in_a_named_file(cluster, own_codec, crops, tmp_path):
    (path := tmp_path / "bits.txt").write_text("3")
    codec = own_codec(f"bits = int(open({str(path)!r}).read())")()
    [row] = fwcode.compare(
        crops["grey"],
        codec,
        1,
        scheduler=cluster.scheduler_address,
        progress=lambda *_: path.write_text("4"),
    )
    assert "other contents in" in row["note"]


def test_a_worker_without_our_patches_gets_a_warning(cluster, crops, monkeypatch):
    monkeypatch.setattr("fwcode.codecs.peers.formats._MONOCHROME", 0)
    with pytest.warns(UserWarning, match="peers.formats is not the same here"):
        fwcode.compare(crops["grey"], "jpeg", 2, scheduler=cluster.scheduler_address)


def test_code_that_cannot_travel_is_refused_by_a_worker_that_lacks_it(cluster, own_codec, crops):
    codec = own_codec("bits = next(helper.BITS)", helper="BITS = (2 for _ in range(99))")()
    [row] = fwcode.compare(crops["grey"], codec, 1, scheduler=cluster.scheduler_address)
    assert (row["status"], "use one job" in row["note"]) == ("failed", True)


def test_a_crash_on_a_cluster_costs_one_row_and_no_worker(cluster, crops):
    codecs = ["jpeg", PostProcessed("jpeg", postfilter=lambda image: os._exit(9)), "webp"]
    before = set(cluster.scheduler.workers)
    rows = fwcode.compare(crops["grey"], codecs, 2, scheduler=cluster.scheduler_address)
    assert [row["note"] for row in rows] == ["", "the worker process died with status 9", ""]
    assert set(cluster.scheduler.workers) == before


def test_a_dask_cluster_gives_the_same_rows_even_when_it_loses_a_worker(
    cluster, crops, toys, untimed, tmp_path
):
    marker = tmp_path / "crashed"
    codecs = {"jpeg": "jpeg", "toy": toys.Toy("crashes", str(marker))}
    before = set(cluster.scheduler.workers)
    rows = fwcode.compare(crops, codecs, RATES, scheduler=cluster.scheduler_address)
    assert marker.exists()
    assert len(before - set(cluster.scheduler.workers)) >= 1
    assert not toys.calls
    assert untimed(rows) == untimed(fwcode.compare(crops, codecs, RATES))


@pytest.mark.slow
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

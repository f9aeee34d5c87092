import csv
import json
import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import pytest

import posevi
from posevi.evaluation import comparison
from posevi.runtime import workers

ODD_NAME = "=SUM(1) <b>&[red]$x$" if os.name == "posix" else "=SUM(1) &[red]$x$"


@pytest.fixture
def compare(cli, excerpt):
    def run(*flags):
        done = cli("compare", "--data", excerpt, "--out", "out", "--json", *flags)
        done.runs = json.loads(done.out)["runs"] if done.out else None
        return done

    return run


@pytest.fixture
def in_this_process(monkeypatch):
    """Avoids starting a worker process, in the tests that are not about workers."""

    def run(function, tasks, jobs):
        with ThreadPoolExecutor(1) as pool:
            for task in tasks:
                future = pool.submit(function, task)
                yield task, future.exception() or future.result()

    monkeypatch.setattr(comparison, "run_locally", run)


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback: its client, and the workers by name."""
    distributed = pytest.importorskip("distributed")
    paths = os.pathsep.join([str(Path(posevi.__file__).parents[1]), *sys.path])
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", tmp_path / "scheduler.json"]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path, "--name"]
    commands = {"scheduler": ["scheduler", "--port", "0"], "a": [*worker, "a"], "b": [*worker, "b"]}
    processes = {
        name: subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *shared],
            env={**os.environ, "PYTHONPATH": paths},
        )
        for name, command in commands.items()
    }
    try:
        with distributed.Client(
            scheduler_file=shared[-1], timeout=120, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def scores(done):
    return [run | {"ms_per_frame": None, "reused": None} for run in done.runs]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    compare, cluster, tmp_path, monkeypatch
):
    client, processes = cluster
    local = compare("--solver", "elgvi,opencv", "--solver", "lm", "--out", "local")
    assert [run["solver"] for run in local.runs] == ["elgvi", "opencv", "lm"]
    assert all(run["position_rmse_m"] < 0.01 for run in local.runs)

    measure, victim = comparison.measure, tmp_path / "victim"

    def measure_or_die(trial):
        """The first worker to start a task dies in it, however fast or slow the machine is."""
        from distributed import get_worker

        with suppress(FileExistsError), victim.open("x") as file:
            print(get_worker().name, end="", file=file, flush=True)
            os._exit(9)
        return measure(trial)

    monkeypatch.setattr(comparison, "measure", measure_or_die)
    remote = compare("--solver", "elgvi,opencv,lm", "--scheduler", client.scheduler.address)
    assert processes[victim.read_text()].wait() == 9
    assert (remote.status, scores(remote)) == (0, scores(local))

    again = compare(
        "--depth", "stereo,lidar", "--solver", "lm", "--scheduler", client.scheduler.address
    )
    assert [(run["status"], run["reused"]) for run in again.runs] == [
        ("ok", True),
        ("failed", False),
    ]
    assert "Velodyne" in again.runs[1]["message"]


def test_only_runs_whose_input_changed_are_repeated(compare, excerpt, in_this_process, monkeypatch):
    monkeypatch.setattr("posevi.cli.compare.format_report", lambda outcomes: b"")

    def reused(*flags):
        return [run["reused"] for run in compare("--solver", "lm", *flags).runs]

    assert reused() == [False]
    assert reused("--solver", "elgvi") == [True, False]
    assert reused("--seed", 1) == reused("--frames", ":11") == [False]
    for kept in (excerpt.parent / "out/runs").iterdir():
        kept.write_text(kept.read_text()[:100])
    assert reused() + reused() == [False, True]
    truth, right = excerpt / "poses/00.txt", excerpt / "sequences/00/image_1/000010.png"
    rows = truth.read_text().splitlines(keepends=True)
    truth.write_text("".join([*rows[:10], rows[9], *rows[11:]]))
    assert reused() == [False]
    right.unlink()
    assert reused() == [False]


def test_a_newer_result_is_refused(compare, tmp_path, in_this_process):
    compare("--solver", "lm")
    next((tmp_path / "out/runs").iterdir()).write_text('{"format_version": 2}')
    done = compare("--solver", "lm")
    assert done.status == 2
    assert "newer posevi" in done.err


def test_failures_are_marked_rows_and_names_stay_text(cli, excerpt, tmp_path, in_this_process):
    sequences = excerpt / "sequences"
    for name in (ODD_NAME, f"{ODD_NAME} broken"):
        shutil.copytree(sequences / "00", sequences / name)
    (sequences / name / "calib.txt").write_text("P0: 1 2")
    done = cli("compare", "--data", excerpt, "--solver", "elgvi", "--out", "out")
    assert done.status == 1
    assert "1 of 3 runs failed" in done.err
    assert f"Failed on {name}" in done.out

    with (tmp_path / "out/comparison.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["ok", "ok", "failed"]
    assert [row["sequence"] for row in rows] == ["00", f"'{ODD_NAME}", f"'{name}"]
    assert rows[0]["position_rmse_m"]
    assert not rows[1]["position_rmse_m"]  # it has no ground truth

    page = Page(tmp_path / "out/report.html")
    assert ODD_NAME in page.texts
    assert any(text.startswith("Failed") and "calib.txt" in text for text in page.texts)
    assert not {"b", "script", "link"} & set(page.tags)
    assert len(page.links) == 2 * 3  # the plots and two overlays for each finished sequence
    assert all(link.startswith("data:image/") for link in page.links)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--seq", "00,07"], "no sequence 07"),
        (["--solver", "elgvi,newton"], "newton"),
        (["--out", "kitti/poses/00.txt"], "Cannot write"),
        (["--jobs", 2, "--scheduler", "unused"], "--jobs"),
    ],
)
def test_bad_usage_starts_no_run(compare, tmp_path, flags, words):
    done = compare(*flags)
    assert (done.status, done.out) == (2, "")
    assert words in done.err
    assert not (tmp_path / "out").exists()


def test_an_absent_scheduler_is_one_message(compare, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        done = compare("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "dask scheduler" in done.err


def test_a_cluster_needs_its_extra(compare, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in compare("--scheduler", "unused").err

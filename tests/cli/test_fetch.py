import json
import zipfile

import pytest

from posevi.datasets import open_sequence
from posevi.datasets.downloads import remote_zip as remote
from tests.datasets import made_up
from tests.datasets.loopback import serving

GRAY, CALIB, POSES = (f"data_odometry_{part}.zip" for part in ("gray", "calib", "poses"))
ARCHIVES = made_up.odometry_archives(frames=range(40))


@pytest.fixture
def server(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(remote, "PAUSES_S", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folder = made_up.pack(ARCHIVES, tmp_path_factory.mktemp("site"), zipfile.ZIP_STORED)
    with serving(folder) as running:
        yield running


@pytest.fixture
def fetch(cli, server):
    def run(*names, frames="2:5", seq="4"):
        return cli("fetch", *map(server.link, names), "--seq", seq, "--frames", frames, "--json")

    return run


def files_in(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def expected_files(frames=(2, 3, 4)):
    names = [f"image_{camera}/{frame:06d}.png" for frame in frames for camera in (0, 1)]
    paths = [f"sequences/04/{name}" for name in (*names, "calib.txt", "times.txt")]
    return {f"data/{path}": ARCHIVES[GRAY][f"dataset/{path}"] for path in paths}


def test_only_the_chosen_frames_are_requested(fetch, server, tmp_path):
    done = fetch(f"moved/{GRAY}")
    assert done.status == 0 and json.loads(done.out)["frames"] == [2, 3, 4]
    assert files_in(tmp_path) == expected_files()
    assert sum(map(len, server.bodies)) < (server.folder / GRAY).stat().st_size / 2


def test_zip64_with_members_beyond_four_gigabytes(fetch, server, tmp_path):
    with (server.folder / "big.zip").open("wb") as file:
        file.seek(5 * 2**30)  # a hole, which takes no space
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in ARCHIVES[GRAY].items():
                archive.writestr(name, content)
    done, local = fetch("big.zip"), open_sequence(server.folder / "big.zip", "04").left(7)
    (server.folder / "big.zip").unlink()
    assert done.status == 0 and files_in(tmp_path) == expected_files() and local[0, 0] == 7


@pytest.mark.parametrize("runs", [[(GRAY, CALIB, POSES)], [(CALIB,), (POSES,), (GRAY,)]])
def test_archives_merge_and_the_lidars_calibration_survives(fetch, tmp_path, runs):
    assert all(fetch(*names).status == 0 for names in runs)
    assert (tmp_path / "data/sequences/04/calib.txt").read_bytes() == made_up.calibration()
    sequence = open_sequence(None, None)
    assert sequence.frames == (2, 3, 4) and sequence.truth(4).translation[2] == 4


def test_raw_drives_are_fetched_too(fetch, server):
    archives = made_up.raw_archives()
    made_up.pack(archives, server.folder)
    assert all(fetch(name, seq="9", frames="1:3").status == 0 for name in archives)
    sequence = open_sequence(None, "9")
    assert sequence.frames == (1, 2) and sequence.truth(2).translation[2] == pytest.approx(1)


@pytest.mark.parametrize("request_number", [2, 5])
def test_a_dropped_connection_is_tried_again(fetch, server, tmp_path, request_number):
    server.drops = lambda body: len(server.bodies) + 1 == request_number
    assert fetch(GRAY).status == 0 and files_in(tmp_path) == expected_files()


def test_a_failed_run_leaves_whole_files_and_resumes(fetch, server, tmp_path):
    server.drops = lambda body: made_up.png(4, 0) in body and len(body) < 5000
    failed = fetch(GRAY)
    assert failed.status == 2 and "resumes" in failed.err
    assert files_in(tmp_path) == expected_files((2, 3))
    server.drops = lambda body: False
    (tmp_path / "data/sequences/04/image_0/000002.png").write_bytes(made_up.png(9, 0))
    report = json.loads(fetch(GRAY).out)
    assert (report["fetched"], report["already_there"]) == (3, 5)
    assert files_in(tmp_path) == expected_files()


def test_a_member_that_fails_its_checksum_is_not_written(fetch, server, tmp_path):
    archive, image = server.folder / GRAY, made_up.png(2, 0)
    archive.write_bytes(archive.read_bytes().replace(image, image[::-1]))
    done = fetch(GRAY)
    assert done.status == 2 and "checksum" in done.err
    assert files_in(tmp_path) == expected_files(())


def test_a_server_without_ranges_is_explained(fetch, server, tmp_path):
    server.ranges = False
    done = fetch(GRAY)
    assert done.status == 2 and "range requests" in done.err and "--data" in done.err
    assert not files_in(tmp_path)


def test_no_member_is_written_outside_the_target(fetch, server, tmp_path):
    escapes = ["../x.txt", "/x.txt", "dataset/sequences/../calib.txt", "..\\..\\000002.png"]
    escapes.append("dataset/sequences/04/image_0/../../../../../000002.png")
    made_up.pack({"odd.zip": ARCHIVES[GRAY] | dict.fromkeys(escapes, b"x")}, server.folder)
    assert fetch("odd.zip").status == 0 and fetch("odd.zip", seq="..").status == 2
    assert files_in(tmp_path) == expected_files()


def test_links_out_of_the_target_are_not_followed(fetch, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "data/sequences").symlink_to(tmp_path / "elsewhere")
    assert "outside" in fetch(GRAY).err and not files_in(tmp_path / "elsewhere")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gone.zip", {}, "404"),
        ("login", {}, "web page"),
        ("text.zip", {}, "no valid zip archive"),
        ("other.zip", {}, "neither KITTI"),
        (GRAY, {"seq": "7"}, "Choose among 00, 04"),
        (GRAY, {"frames": "90:"}, "Choose among 0-39"),
    ],
)
def test_mistakes_get_one_message_without_the_token(fetch, server, name, options, message):
    (server.folder / "text.zip").write_text("not an archive" * 9)
    made_up.pack({"other.zip": {"notes.txt": b"x"}}, server.folder)
    done = fetch(f"{name}?token=hush", **options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err and "hush" not in done.err


def test_the_summary_names_the_frames_and_the_folder(cli, server, tmp_path):
    done = cli("fetch", server.link(GRAY), "--frames", "38:", "--out", "my kitti")
    assert "Sequence 00, frames 38-39" in done.out and "my kitti: 6 fetched" in done.out
    assert open_sequence(tmp_path / "my kitti", "00").frames == (38, 39)


def test_a_file_name_is_no_link(cli):
    done = cli("fetch", GRAY)
    assert done.status == 2 and "--data" in done.err


def test_without_seq_a_sequence_with_those_frames_is_chosen(cli, fetch, server):
    scans = made_up.odometry_archives(sequences=["04"])["data_odometry_velodyne.zip"]
    made_up.pack({"scans.zip": scans}, server.folder)
    links = server.link("scans.zip"), server.link(POSES)
    assert "Sequence 04, frames 2-3" in cli("fetch", *links, "--frames", "2:4").out
    assert cli("fetch", *links, "--frames", "50:").status == 2
    assert "Choose among 04" in fetch("scans.zip", POSES, seq="00").err

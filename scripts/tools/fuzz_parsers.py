"""Feed damaged files to posevi's parsers for a bounded time.

A parser must return or raise InputError, quickly and without warnings. Anything else is a fault:
its input is saved, and the exit status is 1.

    python -m scripts.tools.fuzz_parsers --seconds 60 --seed 0
"""

import argparse
import io
import json
import random
import struct
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import cv2
import numpy as np

from posevi import InputError, Pose
from posevi.formats.cameras.files import parse_tree
from posevi.formats.cameras.kitti import parse_calibration
from posevi.formats.cameras.reading import parse_camera
from posevi.formats.cameras.stereo import rig_in
from posevi.formats.points import parse_points
from posevi.formats.trajectories import format_kitti, format_tum, parse_times, parse_trajectory

SLOW_S = 2.0
K = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
DIST = np.array([[0.1, -0.02, 0.001, 0.002, 0.0]])
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|\"'#%.-+:=[]{}<>&*!/\\_()eEd019\0\x0b\x0c\x1c\xff"),
    *b"nan inf 1e308 -1e308 1e999 1e-320 null true [] {} &a *a --- // /* */ X x u weight".split(),
    *(text.encode() for text in ("\ufeff", "\u2212", "\u2028", "\u0663", "\x85", "\u0130")),
    *(b"P0: ", b"Tr: ", b"\nfx: ", b"\ndata: ", b"\nmodel: ", b"\nK: ", b"\\ud800", b'"K": '),
]


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def opencv_file(suffix):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    storage.write("image_width", 640)
    storage.write("camera_matrix", K)
    storage.write("distortion_coefficients", DIST)
    return storage.releaseAndGetString()


def lines(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def point_files():
    rows = np.random.default_rng(0).uniform(0, 50, (6, 6)).round(3)
    arrays = {"points3d": rows[:, :3], "points2d": rows[:, 3:5], "weights": rows[:, 5]}
    return [
        lines(rows[:, :5]),
        lines(np.column_stack([range(6), rows[:, :5]]), "\t"),
        "# survey\nX,Y,Z,x,y,weight\n" + lines(rows, ","),
        'Title\n"id";u [px];v [px];X;Y;Z\n' + lines(rows, ";").replace(".", ","),
        json.dumps({key: array.tolist() for key, array in arrays.items()}),
        json.dumps([dict(zip("XYZuvw", row, strict=True)) for row in rows.tolist()]),
        json.dumps([{"xyz": {"x": 1, "y": 2, "z": 3}, "uv": [4, 5]}] * 4),
        json.dumps(rows[:, :5].tolist()),
        npz(**arrays),
    ]


def other_tools_files():
    """Single cameras, and stereo pairs."""
    flat, size = K.ravel().tolist(), {"width": 640, "height": 480}
    roi = {"x_offset": 8, "y_offset": 8, "width": 320, "height": 240}
    nerf = {"fl_x": 500, "cx": 320, "cy": 240, "w": 640, "h": 480, "frames": [{"k1": 0.1}]}
    kalibr = "cam{}:\n intrinsics: [500, 510, 320, 240]\n resolution: [640, 480]\n T_cam_imu: {}\n"
    ost = "[image]\nwidth\n640\nheight\n480\n[{}]\ncamera matrix\n{}projection\n{}"
    cameras = [
        "1 SIMPLE_RADIAL 640 480 500 320 240 0.1\n",
        struct.pack("<QIiQQ3d", 1, 1, 0, 640, 480, 500, 320, 240),
        json.dumps(size | {"K": flat, "binning_x": 2, "roi": roi}),
        json.dumps(size | {"fx": 5e2, "fy": 5e2, "ppx": 320, "ppy": 240, "model": 4, "coeffs": []}),
        json.dumps(nerf),
        f"[cam]\nmatrix = {K.tolist()}\nradial = [0.1, 0.2]\n",
    ]
    pairs = [
        json.dumps({"M1": flat, "M2": flat, "R": [0, 0.1, 0], "T": [-0.1, 0, 0]}),
        "".join(kalibr.format(i, Pose(np.eye(3), [i, 0, 0]).matrix.tolist()) for i in (0, 1)),
        "".join(ost.format(i, lines(K), lines(np.c_[K, [-50 * i, 0, 0]])) for i in (0, 1)),
        "Camera.fx: 500\nCamera.fy: 500\nCamera.cx: 320\nCamera.cy: 240\nCamera.bf: 50\n",
    ]
    return cameras, pairs


def targets():
    """Each parser, and valid files for it."""
    calib = "".join(f"P{i}: " + lines([np.c_[K, [-270 * i, 0, 0]].ravel()]) for i in range(4))
    calib += "Tr: " + lines([np.eye(3, 4).ravel()])
    poses = np.array([Pose.from_opencv([0, 0.1 * i, 0], [0, 0, i]).matrix for i in range(4)])
    numbered = lines(np.column_stack([range(4), poses.reshape(4, 16)]))
    tum = "# timestamp tx ty tz qx qy qz qw\n" + format_tum(poses, range(4))
    euroc = "#t [ns],p_x [mm],p_y,p_z,q_w,q_x,q_y,q_z,v\n1403636580000000000,1,2,3,1,0,0,0,0\n"
    others, pairs = other_tools_files()
    cameras = [
        *others,
        *map(opencv_file, (".yaml", ".xml", ".json")),
        f"distortion_model: equidistant\nD: [0.1, 0, 0, 0]\nK: {K.ravel().tolist()}\n---\n",
        "Camera.fx: 500\nCamera.fy: 510\nCamera.cx: 320\nCamera.cy:240\nk1: 0.1\nfisheye: 0\n",
        *(calib, lines(K), str(K), npz(mtx=K, dist=DIST)),
    ]
    return [
        (lambda data: parse_points(io.BytesIO(data), "points"), point_files()),
        (lambda data: parse_camera(io.BytesIO(data), "camera"), cameras),
        (lambda data: rig_in(parse_tree(io.BytesIO(data), "rig"), "rig"), [*pairs, calib]),
        (lambda data: parse_calibration(data, "calib").rig(colour=True), [calib]),
        (lambda data: parse_trajectory(data, "poses"), [format_kitti(poses), numbered, tum, euroc]),
        (lambda data: parse_times(data, "times"), ["0.0\n1.037e-01\n2.073e-01\n"]),
    ]


def damaged(data, chance):
    """``data`` with a few pieces inserted, repeated, moved or removed."""
    if data.startswith(b"PK") and chance.random() < 0.7:
        return damaged_inside(data, chance)
    for _ in range(chance.choice([1, 1, 2, 4, 8])):
        start, source = chance.randint(0, len(data)), chance.randint(0, len(data))
        piece = chance.choice([b"", data[source : source + 20], *chance.sample(PIECES, 4)])
        repeats = chance.choices([1, 3, 300, 30_000], [200, 10, 3, 1])[0]
        removed = chance.choices([0, 1, 3, 20, len(data)], [10, 10, 5, 3, 1])[0]
        data = data[:start] + piece * repeats + data[start + removed :]
    return data.decode("latin-1").encode("utf-16") if chance.random() < 0.02 else data


def damaged_inside(archive, chance):
    """An archive whose checksums are valid, so that the damage reaches NumPy's reader."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, damaged(content, chance) if chance.random() < 0.5 else content)
    return buffer.getvalue()


def fault_of(parse, data):
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="error"):
            parse(data)
    except InputError:
        pass
    except Exception as error:
        ours = [f for f in traceback.extract_tb(error.__traceback__) if "posevi" in f.filename]
        return f"{type(error).__name__} in {Path(ours[-1].filename).name}:{ours[-1].lineno}"
    return "slow" if time.process_time() - started > SLOW_S else None


def cases(seed):
    """An endless stream of parsers and damaged files for them."""
    chance = random.Random(seed)
    sound = [
        (parse, file.encode() if isinstance(file, str) else file)
        for parse, files in targets()
        for file in files
    ]
    for parse, data in sound:
        parse(data)  # or damaging it would test nothing
    while True:
        parse, data = chance.choice(sound)
        yield parse, damaged(data, chance)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results/fuzz"))
    options = parser.parse_args()
    faults, stop = set(), time.monotonic() + options.seconds
    for count, (parse, data) in enumerate(cases(options.seed), 1):
        if (fault := fault_of(parse, data)) and fault not in faults:
            faults.add(fault)
            options.out.mkdir(parents=True, exist_ok=True)
            path = options.out / f"{options.seed}-{count}.bin"
            path.write_bytes(data)
            print(f"{fault}: {path}", flush=True)
        if time.monotonic() > stop:
            break
    print(f"{count:,} files, {len(faults)} kinds of fault")
    return int(bool(faults))


if __name__ == "__main__":
    raise SystemExit(main())

"""Photographs located in real COLMAP models from which they were taken out.

python -m scripts.benchmarks.model_accuracy SCENE...   # folders with sparse/ and images/
"""

import argparse
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pycolmap

from posevi import Camera, adjust
from posevi.formats.colmap_models import radial_terms, read_model, shared_cameras, with_cameras
from posevi.formats.colmap_writing import write_adjusted_model
from posevi.formats.photos import read_photo
from posevi.locating.location import Query
from posevi.locating.model import open_model
from posevi.locating.model.cache import cache_file


def uncalibrated(image):
    focal, (y, x) = 1.2 * max(image.shape), (np.array(image.shape) - 1) / 2
    return Query(image, Camera.from_opencv([[focal, 0, x], [0, focal, y], [0, 0, 1]]), True)


def without(scene, held, folder):
    """Write the model as it would be without some photographs: adjusted to the others alone.

    It is aligned with the whole model by the points that at least four photographs still see.
    """
    whole = read_model(scene / "sparse")
    for view in held:
        image = whole.reconstruction.image(whole.image_ids[view])
        whole.reconstruction.deregister_frame(image.frame_id)
    whole.reconstruction.write(folder)
    rest = read_model(folder)
    rows = {"view": rest.view, "point": rest.point, "points2d": rest.points2d}
    terms = ["focal", *radial_terms(rest)]
    new = adjust(rest.cam_from_world, rest.points3d, shared_cameras(rest), refine=terms, **rows)
    firm = np.bincount(rest.point) >= 4
    similarity = pycolmap.estimate_sim3d(new.points3d[firm], rest.points3d[firm])
    write_adjusted_model(folder, with_cameras(rest, new.cameras), new.cam_from_world, new.points3d)
    moved = pycolmap.Reconstruction(folder)
    moved.transform(similarity)
    moved.write(folder)


def measure(scene, strangers, folder):
    """Take out each third of the photographs, and locate them with and without their cameras."""
    whole, rows = read_model(scene / "sparse"), {"given": [], "unknown": []}
    cameras = whole.cameras()
    for first in range(3):
        held = range(first, len(cameras), 3)
        without(scene, held, folder)
        model = open_model(folder, scene / "images")
        for view, kind in product(held, rows):
            image = read_photo(scene / "images" / whole.names[view]).image
            query = Query(image, cameras[view]) if kind == "given" else uncalibrated(image)
            started = time.process_time()
            if (location := model.locate(query)).ok:
                error = location.cam_from_world @ whole.cam_from_world[view].inverse()
                focal = 100 * abs(location.camera.K[0, 0] / cameras[view].K[0, 0] - 1)
                sds = np.linalg.norm(error.translation) / location.position_sd
                rows[kind].append((error.angle_deg, focal, sds, time.process_time() - started))
    for kind, own in rows.items():
        angles, focals, sds, seconds = np.reshape(own or [np.nan] * 4, (-1, 4)).T
        print(
            f"| {scene.name} | {kind} | {len(own)} of {len(cameras)} "
            f"| {np.median(angles):.3f} | {angles.max():.3f} | {focals.max():.2f} "
            f"| {np.median(sds):.1f} | {sds.max():.1f} | {np.median(seconds):.1f} |"
        )
    accepted = sum(
        model.locate(uncalibrated(read_photo(file).image)).status != "not_found"
        for file in strangers
    )
    cache_file(folder, scene / "images").unlink()
    return accepted


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", type=Path, nargs="+")
    scenes = parser.parse_args().scenes
    print(
        "| scene | camera | ok | median deg | worst deg | worst focal % "
        "| median error / ± | worst error / ± | query s |"
    )
    print("| --- " * 9 + "|")
    accepted = tried = 0
    for scene in scenes:
        others = [other / "images" for other in scenes if other != scene]
        strangers = [file for other in others for file in sorted(other.iterdir())[::3]]
        with tempfile.TemporaryDirectory() as folder:
            accepted += measure(scene, strangers, Path(folder))
        tried += len(strangers)
    print(f"\n{tried - accepted} of {tried} photographs of another scene were refused.")


if __name__ == "__main__":
    main()

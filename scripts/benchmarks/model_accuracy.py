"""Photographs located in real COLMAP models from which they were taken out.

python -m scripts.benchmarks.model_accuracy SCENE...   # folders with sparse/ and images/
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from posevi import Camera
from posevi.formats.colmap_models import read_model
from posevi.formats.photos import read_photo
from posevi.locating.location import Query
from posevi.locating.model import open_model
from posevi.locating.model.cache import cache_file


def uncalibrated(image):
    focal, (y, x) = 1.2 * max(image.shape), (np.array(image.shape) - 1) / 2
    return Query(image, Camera.from_opencv([[focal, 0, x], [0, focal, y], [0, 0, 1]]), True)


def measure(scene, strangers, folder):
    """Take out every third photograph, and locate it with and without its camera."""
    whole = read_model(scene / "sparse")
    held, cameras = range(1, len(whole.names), 3), whole.cameras()
    for view in held:
        image = whole.reconstruction.image(whole.image_ids[view])
        whole.reconstruction.deregister_frame(image.frame_id)
    whole.reconstruction.write(folder)
    model = open_model(folder, scene / "images")
    images = {view: read_photo(scene / "images" / whole.names[view]).image for view in held}
    for known in (True, False):
        rows = []
        for view, image in images.items():
            started = time.process_time()
            location = model.locate(Query(image, cameras[view]) if known else uncalibrated(image))
            if location.ok:
                error = location.cam_from_world @ whole.cam_from_world[view].inverse()
                focal = 100 * abs(location.camera.K[0, 0] / cameras[view].K[0, 0] - 1)
                rows.append((error.angle_deg, focal, time.process_time() - started))
        angles, focals, seconds = np.reshape(rows or [np.nan] * 3, (-1, 3)).T
        print(
            f"| {scene.name} | {'given' if known else 'unknown'} | {len(rows)} of {len(held)} "
            f"| {np.median(angles):.3f} | {angles.max():.3f} | {focals.max():.2f} "
            f"| {np.median(seconds):.1f} |"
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
    print("| scene | camera | ok | median deg | worst deg | worst focal % | query s |")
    print("| --- " * 7 + "|")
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

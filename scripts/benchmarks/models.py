"""How locating in a COLMAP model grows with the model, on generated ones. Needs Linux or macOS.

python -m scripts.benchmarks.models [--scales 1 10 100] [--dense]
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np

from posevi.formats.colmap_models import model_files, read_model
from posevi.locating.location import Query
from posevi.locating.model import open_model
from posevi.locating.model.cache import CacheReader, cache_file
from posevi.vision import sift
from posevi.vision.matching import match_by_ratio
from scripts.benchmarks.mural import Mural

QUERIES = 20
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
COLUMNS = {
    "photographs": ",",
    "points": ",",
    "observations": ",",
    "prepare s": ".1f",
    "prepare MB": ".0f",
    "cache MB": ".1f",
    "open s": ".2f",
    "query s": ".3f",
    "query MB": ".0f",
    "match all s": ".2f",
    "located": "",
    "worst deg": ".3f",
}


def generate(mural, folder):
    mural.write(folder)
    model = read_model(folder)
    counts = len(model.names), len(model.points3d), len(model.view)
    return dict(zip(("photographs", "points", "observations"), counts, strict=True))


def prepare(mural, folder):
    seconds, _ = timed(open_model, folder)
    size = cache_file(folder / "sparse", folder / "images").stat().st_size
    return {"prepare s": seconds, "prepare MB": peak_megabytes(), "cache MB": size / 1e6}


def locate(mural, folder):
    """Photographs taken between the model's own, all along the wall."""
    opening, model = timed(open_model, folder)
    truths = [mural.pose(place + 0.5) for place in np.linspace(1, mural.photos - 3, QUERIES)]
    queries = [Query(mural.photograph(truth), mural.camera) for truth in truths]
    model.locate(queries[0])  # loads the solver
    seconds, locations = zip(*(timed(model.locate, query) for query in queries), strict=True)
    errors = [
        (location.cam_from_world @ truth.inverse()).angle_deg
        for location, truth in zip(locations, truths, strict=True)
        if location.ok
    ]
    return {
        "open s": opening,
        "query s": statistics.median(seconds),
        "query MB": peak_megabytes(),
        "match all s": match_all(queries[0], folder),
        "located": f"{len(errors)} of {QUERIES}",
        "worst deg": max(errors, default=np.nan),
    }


def match_all(query, folder):
    """The seconds that it would take only to match one query with every photograph."""
    folders = folder / "sparse", folder / "images"
    cache = CacheReader(cache_file(*folders), model_files(folders[0]), folders[1])
    asked = sift.find_features(query.image, most=8000).descriptors
    views = (cache.view(view).descriptors for view in range(len(cache.names)))
    return sum(timed(match_by_ratio, view, asked)[0] for view in views)


def timed(function, *arguments):
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_RSS_UNIT / 1e6


def measure(mural):
    """Each stage in a process of its own, so that its peak of memory is its own."""
    figures, spawn = {}, multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            for stage in (generate, prepare, locate):
                with ProcessPoolExecutor(1, spawn, cv2.setNumThreads, (1,)) as process:
                    figures |= process.submit(stage, mural, folder).result()
        finally:
            cache_file(folder / "sparse", folder / "images").unlink(missing_ok=True)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 10, 100])
    parser.add_argument("--dense", action="store_true", help="large photographs with many points")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count as processor time
    print("| " + " | ".join(COLUMNS) + " |\n" + "| --- " * len(COLUMNS) + "|")
    rows = []
    for scale in options.scales:
        mural = Mural(12 * scale, 1024, 1700) if options.dense else Mural(10 * scale)
        rows.append(measure(mural))
        cells = (format(rows[-1][name], style) for name, style in COLUMNS.items())
        print("| " + " | ".join(cells) + " |", flush=True)
    growth = {
        name: rows[-1][name] / rows[0][name] for name in ("photographs", "query s", "query MB")
    }
    print(
        f"\n{growth['photographs']:.0f}x the model: {growth['query s']:.2f}x a query's time and "
        f"{growth['query MB']:.2f}x its memory (targets at 100x: at most 2x each)"
    )


if __name__ == "__main__":
    main()

"""Redraw the paper's six figures, and print what they measure.

python -m scripts.paper.figures [--out DIR] [--seed N] [--points DIR [--data KITTI]]
"""

import argparse
import sys
from pathlib import Path

from posevi import InputError
from posevi.cli import console
from posevi.render.figures import check_plot_path, write_figure
from posevi.render.pictures import write_picture
from scripts.paper import camera as paper_camera
from scripts.paper import wahba_figures as paper_wahba
from scripts.paper.wahba import Wahba


def redraw(out: Path, problem: Wahba, scene: paper_camera.Scene) -> None:
    figures = {
        "1-orders.png": (paper_wahba.orders, problem),
        "2-first-steps.png": (paper_wahba.first_steps, problem),
        "3-discretisations.png": (paper_wahba.discretisations, problem),
        "4-accelerated-methods.png": (paper_wahba.accelerated_methods, problem),
        "5-camera.png": (paper_camera.convergence, scene),
    }
    with console.progress("Redrawing", paper_wahba.CURVES + paper_camera.CURVES) as advance:

        def report(line: str) -> None:
            console.say(f"  {line}")
            advance()

        for name, (draw, subject) in figures.items():
            console.say(str(out / name), "bold")
            write_figure(out / name, draw(subject, report))
    console.say(str(out / "6-overlay.png"), "bold")
    write_picture(out / "6-overlay.png", paper_camera.overlay(scene))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--out", type=Path, default=Path("results/paper"), help="default: results/paper"
    )
    parser.add_argument("--seed", type=int, default=0, help="draws Wahba's problem")
    parser.add_argument("--points", type=Path, help="the paper's 516 points; else the demo drive")
    parser.add_argument("--data", type=Path, help="KITTI, for the picture behind those points")
    options = parser.parse_args()
    if options.data and not options.points:
        parser.error("--data only supplies the picture behind --points; give both")
    if options.seed < 0:
        parser.error("--seed must be 0 or more")
    try:
        with console.attached():
            check_plot_path(options.out / "1-orders.png")
            if options.points:
                scene = paper_camera.paper_scene(options.points, options.data)
            else:
                scene = paper_camera.demo_scene()
            redraw(options.out, Wahba(options.seed), scene)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()

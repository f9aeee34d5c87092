import numpy as np
import pytest

from posevi.render.convergence import convergence_figure
from posevi.render.figures import encode_figure

HISTORIES = {
    "a long run": ([np.geomspace(20, 0.5, 5000), [20, 0.4]], ["log", "log"]),
    "a start at the optimum": ([[0.4], [0.4]], ["log", "linear"]),
    "exact data": ([[0.0], [0.0]], ["linear", "linear"]),
    "no usable start": ([[np.inf], []], ["linear", "linear"]),
}


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # an old matplotlib has those
@pytest.mark.parametrize(("histories", "scales"), HISTORIES.values(), ids=HISTORIES)
def test_any_history_can_be_drawn(histories, scales):
    named = dict(zip(("elgvi", "lm"), map(np.array, histories), strict=True))
    figure = convergence_figure(named, "$title")
    assert [axes.get_yscale() for axes in figure.axes] == scales
    assert encode_figure(figure).startswith(b"\x89PNG")

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posevi import InputError
from posevi.geometry import so3
from posevi.optim import SO3, Product, Rn, SO3xR3
from posevi.optim.group import flatten, unflatten
from tests.optim.problems import PROBLEMS, metric

impulses = st.lists(st.floats(-0.3, 0.3), min_size=3, max_size=3).map(np.array)


@given(impulses, st.sampled_from([np.eye(3), metric(3), np.diag([1.0, 1.0, 2.5])]))
def test_a_rotation_solves_the_papers_implicit_equation(impulse, J):
    move, J_d = SO3(J).move(np.eye(3), impulse), np.trace(J) / 2 * np.eye(3) - J
    F = move.x
    assert move.exact
    assert so3.vee(F @ J_d - J_d @ F.T) == pytest.approx(impulse, abs=1e-14)
    assert move.kinetic == pytest.approx(np.trace((np.eye(3) - F) @ J_d), abs=1e-14)
    assert move.carried == pytest.approx(F.T @ impulse, abs=1e-14)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_the_inertia_does_not_matter(scale):
    impulse = np.array([0.3, -0.2, 0.1])
    usual, scaled = (SO3(s * metric(3)).move(np.eye(3), s * impulse) for s in (1.0, scale))
    assert scaled.exact
    assert scaled.x == pytest.approx(usual.x, abs=1e-14)


@pytest.mark.parametrize("J", [None, metric(3)])
def test_an_impulse_with_no_solution_gives_a_right_angle(J):
    move = SO3(J).move(np.eye(3), np.array([5.0, 1.0, -2.0]))
    assert not move.exact
    assert np.linalg.norm(so3.log(move.x)) == pytest.approx(np.pi / 2)


def test_a_block_metric_moves_as_the_product_does():
    J = np.zeros((6, 6))
    J[:3, :3], J[3:, 3:] = metric(3), 2 * metric(3)
    x, impulse = (so3.exp([1, 2, 0]), np.ones(3)), np.linspace(-0.3, 0.4, 6)
    coupled = SO3xR3(J).move(x, impulse)
    separate = Product(SO3(J[:3, :3]), Rn(3, J[3:, 3:])).move(x, impulse)
    assert flatten(coupled) == pytest.approx(flatten(separate), abs=1e-14)


def test_a_new_group_reports_an_impulse_that_has_no_solution():
    move = PROBLEMS["SE3"].group.move(np.eye(4), np.linspace(-50.0, 80.0, 6))
    assert not move.exact
    assert so3.orthogonality_error(move.x[:3, :3]) < 1e-9


def test_tangent_is_the_derivative_of_retract(known):
    group, xi = known.group, np.linspace(-1.0, 2.0, known.group.dimension)
    ahead, behind = (flatten(group.retract(known.solution, s * xi)) for s in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(
        flatten(group.tangent(known.solution, xi)), abs=1e-8
    )


def test_nested_products_flatten_and_come_back():
    x = Product(Product(SO3(), Rn(2)), Rn(1)).element([[np.eye(3), [1, 2]], [3]])
    (rotation, pair), last = unflatten(flatten(x), x)
    assert (rotation.tolist(), pair.tolist(), last.tolist()) == (np.eye(3).tolist(), [1, 2], [3])


def test_a_float32_rotation_is_put_back_on_the_group():
    assert so3.orthogonality_error(SO3().element(so3.exp([1, 2, 3]).astype("f4"))) < 1e-14


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SO3().element(1.01 * np.eye(3)), "not a rotation"),
        (lambda: SO3().element(np.diag([1, 1, -1])), "determinant -1"),
        (lambda: SO3().element(np.full((3, 3), np.nan)), "NaN"),
        (lambda: SO3().element(np.eye(4)), "shape"),
        (lambda: Rn(3).element([1, 2]), "shape"),
        (lambda: SO3xR3().element(np.eye(4)), "tuple of 2"),
        (lambda: SO3(np.diag([1, 1, 0])), "positive definite"),
        (lambda: SO3(np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda: SO3xR3(np.eye(3)), "6×6"),
        (lambda: Rn(0), "positive whole number"),
        (lambda: Product(SO3, Rn(3)), "groups"),
    ],
)
def test_bad_points_and_metrics_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()

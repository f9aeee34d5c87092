import numpy as np
import pytest

from posevi.geometry.polynomials import product, real_roots


def polynomial_with(roots, *more_factors):
    return tuple(map(np.float64, product(*((-root, 1.0) for root in roots), *more_factors)))


def found(polynomial, inexact=False):
    return [root for root in real_roots(polynomial, inexact) if np.isfinite(root)]


@pytest.mark.parametrize("seed", range(30))
def test_the_roots_between_minus_one_and_one_are_found(seed):
    roots = np.sort(np.random.default_rng(seed).uniform(-1.5, 1.5, 8))
    assert found(polynomial_with(roots)) == pytest.approx(roots[abs(roots) < 1], abs=1e-7)


def test_a_nearly_real_pair_of_roots_counts_only_if_inexact_ones_are_wanted():
    polynomial = polynomial_with([-0.5], (0.25 + 1e-6, -1.0, 1.0))
    assert found(polynomial) == pytest.approx([-0.5])
    assert found(polynomial, inexact=True) == pytest.approx([-0.5, 0.5], abs=1e-3)

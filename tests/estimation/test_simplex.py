import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumastat.estimation.simplex import minimise, minimise_many
from tests.cases import assert_close
from tests.literal import simplex_minimum


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, dimensions = draw(st.integers(1, 60)), draw(st.integers(1, 10))
    points, costs = rng.standard_normal((size, dimensions)), rng.uniform(0, 3, size)
    if draw(st.booleans()):  # ties and collinear points
        points, costs = np.round(points), np.round(costs)
    if draw(st.booleans()):  # duplicates, exact or nearly
        copies = rng.integers(0, max(size // 3, 1), size)
        blur = draw(st.sampled_from([0, 1e-15, 1e-12, 1e-8, 1e-4]))
        points, costs = points[copies] + blur * rng.standard_normal(points.shape), costs[copies]
    points = points + draw(st.sampled_from([0, 0, 1, 1e3]))
    points *= 10.0 ** rng.uniform(0, draw(st.sampled_from([0, 3, 7, 12])), (size, 1))
    points *= 10.0 ** rng.uniform(-draw(st.sampled_from([0, 7])), 0, dimensions)
    if draw(st.booleans()):
        points[0] = 0
    costs = costs * draw(st.sampled_from([0, 1e-12, 1, 1, 1e8])) + draw(st.sampled_from([0, 5]))
    scale = 10.0 ** draw(st.integers(-40, 40))
    return points * scale, costs * scale**2


@settings(max_examples=1000)
@given(problems())
def test_weights_are_on_the_simplex_with_a_certified_gap(problem):
    points, costs = problem
    weights, value = minimise(points, costs)
    assert weights.min() >= 0
    assert abs(weights.sum() - 1) < 1e-12

    gradient, norms = points @ (weights @ points) + costs, np.linalg.norm(points, axis=1)
    size = weights @ norms
    rounding = 1e-12 * size * (size + norms)  # of each entry of the gradient
    assert (gradient @ weights - gradient <= 1e-9 * value + rounding).all()


@pytest.mark.parametrize("dimensions", [1, 5, 450])
def test_against_a_general_solver(dimensions):
    rng = np.random.default_rng(dimensions)
    points, costs = rng.normal(0.3, 1, (30, dimensions)), rng.uniform(0, 1, 30)
    assert_close(minimise(points, costs)[1], simplex_minimum(points @ points.T, costs)[1])


def test_a_zero_point_with_constant_costs():
    weights, value = minimise(np.array([[3.0, 1], [0, 0], [-1, 2]]), np.full(3, 2.0))
    assert (weights.tolist(), value) == ([0, 1, 0], 4)


def test_points_that_differ_by_seven_orders():
    weights, _ = minimise(np.array([[1.0], [-1e7]]), np.zeros(2))
    np.testing.assert_allclose(weights, np.array([1e7, 1]) / (1e7 + 1), rtol=1e-9)


def test_a_batch_equals_its_problems_alone():
    rng = np.random.default_rng(0)
    points, costs = rng.standard_normal((20, 12, 3)), rng.uniform(0, 1, (20, 12))
    alone = [minimise(*problem)[0] for problem in zip(points, costs, strict=True)]
    assert_close(minimise_many(points, costs), alone)

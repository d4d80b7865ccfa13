"""The compiled maps against finite differences, and chains through a poor map against a known density."""

import numpy as np
import pytest
from numba import njit
from scipy import integrate, stats

from drinkfit.transport import layers, training
from drinkfit.transport.mixture import Transport

SHAPES = {"one coordinate": (1, 1, 1), "no groups": (4, 4, 1), "groups": (8, 2, 3), "nothing shared": (4, 0, 2)}


@njit
def forward(weights, tape, points):
    layers.apply(weights, tape, points, True)
    return layers.log_determinant(tape, 0)


@njit
def inverse(weights, tape, points):
    layers.apply(weights, tape, points, False)
    return layers.log_determinant(tape, 0)


@njit
def backward(weights, tape, gradient):
    layers.backward(weights, tape, gradient, np.ones(1), True)


@njit
def loss_slopes(*arguments):
    training.loss_slopes(*arguments)


def jacobian(function, x, step=1e-5):
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))]).T


class Bent:
    """Layers with random weights, as functions of one point."""

    def __init__(self, size, shared, groups):
        self.rng = rng = np.random.default_rng(size)
        self.size, self.shared = size, shared
        linear = Transport.start(rng.standard_normal((50, size)), rng, shared, groups)
        self.mask = layers.connections(shared, size, linear.weights.shape[2])
        self.weights = linear.weights[0] + 0.1 * rng.standard_normal(linear.weights[0].shape) * self.mask
        self.maps, self.tape = linear._replace(weights=self.weights[None]), linear.new_tape()

    def through(self, way, point, weights=None):
        column = point[:, None].copy()
        return column[:, 0], way(self.weights if weights is None else weights, self.tape, column)

    def log_q(self, x, weights=None):
        z, log_determinant = self.through(inverse, x, weights)
        return -z @ z / 2 - log_determinant


@pytest.fixture(params=SHAPES.values(), ids=SHAPES)
def bent(request):
    return Bent(*request.param)


def test_the_inverse_the_determinant_and_the_gradient_are_exact(bent):
    z, slope = bent.rng.standard_normal((2, bent.size))
    x, log_determinant = bent.through(forward, z)
    gradient = slope[:, None].copy()
    backward(bent.weights, bent.tape, gradient)
    np.testing.assert_allclose(bent.through(inverse, x)[0], z, atol=1e-10)
    stretch = jacobian(lambda z: bent.through(forward, z)[0], z)
    assert log_determinant == pytest.approx(np.linalg.slogdet(stretch)[1], abs=1e-7)
    expected = slope @ stretch + jacobian(lambda z: bent.through(forward, z)[1], z)
    np.testing.assert_allclose(gradient[:, 0], expected, atol=1e-7)


def test_training_follows_the_slope_of_its_loss(bent):
    x, gradient = bent.rng.standard_normal((2, bent.size))
    metric = jacobian(lambda z: bent.through(forward, z)[0], bent.through(inverse, x)[0])
    direction = bent.rng.standard_normal(bent.weights.shape) * bent.mask

    def loss(along):
        weights = bent.weights + along[0] * direction
        misfit = (jacobian(lambda x: bent.log_q(x, weights), x) - gradient) @ metric
        return -bent.log_q(x, weights) + bent.size / 4 * np.log1p(misfit @ misfit)

    places = np.ascontiguousarray(np.argwhere(bent.mask))
    slopes, work = np.zeros((len(bent.weights), len(places))), np.ones((4, bent.size + 1, 1))
    loss_slopes(bent.weights, places, bent.tape, np.array([[x], [gradient]]), np.zeros(1, int), work, slopes)
    assert (slopes * direction[:, bent.mask]).sum() == pytest.approx(jacobian(loss, np.zeros(1), 1e-4)[0], rel=1e-3)


def test_a_mixture_is_a_density_and_its_draws_follow_it():
    one = Bent(1, 1, 1).maps
    maps, grid = (
        Transport.mix([one, one._replace(centre=one.centre + 4)], np.array([3.0, 1.0])),
        np.arange(-99, 99, 0.01),
    )
    below = integrate.cumulative_trapezoid(np.exp(maps.log_density(grid[:, None])), grid, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-6)
    points, heights = maps.draw(5000, np.random.default_rng(0))
    np.testing.assert_allclose(heights, maps.log_density(points))
    assert stats.kstest(points[:, 0], lambda x: np.interp(x, grid, below)).pvalue > 0.01


def test_the_linear_map_keeps_the_covariance_except_between_groups():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((300, 6)) @ rng.standard_normal((6, 6))
    whole, grouped = (Transport.start(points, rng, *shape).colour[0] for shape in ((6, 1), (2, 2)))
    np.testing.assert_allclose(whole @ whole.T, np.cov(points.T), atol=1e-7)
    np.testing.assert_allclose((grouped @ grouped.T)[:4, :4], np.cov(points.T)[:4, :4], atol=1e-7)
    np.testing.assert_allclose(np.linalg.inv(grouped @ grouped.T)[2:4, 4:], 0, atol=1e-7)


def test_saved_maps_of_another_shape_are_refused(bent):
    assert Transport.from_arrays(bent.maps._asdict(), bent.size).size == bent.size
    for wrong in ({"weights": bent.maps.weights[..., :-1]}, {"shared": np.array([99])}):
        with pytest.raises(ValueError, match="does not hold maps"):
            Transport.from_arrays(bent.maps._asdict() | wrong, bent.size)

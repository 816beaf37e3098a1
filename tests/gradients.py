import numpy as np


def assert_gradient(density, target, position, size=1e-6, tolerance=1e-4):
    """A NUTS target's gradient agrees with central differences."""
    gradient, spare = np.empty((2, len(position)))
    density(target, position, gradient)
    differences = [
        density(target, position + step, spare) - density(target, position - step, spare)
        for step in size * np.eye(len(position))
    ]
    np.testing.assert_allclose(gradient, np.array(differences) / (2 * size), tolerance, tolerance)

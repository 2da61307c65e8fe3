import numpy as np
import pytest

from climtune.engine.emulators.sobol import sobol_indices


def test_the_indices_of_the_ishigami_function():
    def ishigami(unit):
        a, b, c = (2 * np.pi * (unit - 0.5)).T
        return (np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))[:, None]

    indices = sobol_indices(ishigami, 3, np.random.default_rng(0))
    assert indices.first[0] == pytest.approx([0.3139, 0.4424, 0], abs=0.02)
    assert indices.total[0] == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.02)
    assert (np.abs(indices.total[0] - [0.5576, 0.4424, 0.2437]) < 2 * indices.total_error[0] + 1e-4).all()

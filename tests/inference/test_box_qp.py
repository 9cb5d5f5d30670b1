import numpy as np
import pytest
from scipy.optimize import lsq_linear

from entrygame._inference.box_qp import solve_box_qp
from entrygame._inference.criterion import violation


@pytest.mark.parametrize("condition", [1.0, 1e2, 1e4])
def test_matches_scipy(condition):
    rng = np.random.default_rng(0)
    for _ in range(60):
        size = int(rng.integers(1, 60))
        rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
        root = np.geomspace(1, condition, size)[:, None] * rotation * rng.lognormal(0, 1, size)
        goal, lower = rng.normal(size=size), rng.normal(size=size) - 0.5
        upper = lower + rng.choice([1e-9, 0.1, 2.0, np.inf], size)

        x = solve_box_qp(root.T @ root, -root.T @ goal, lower, upper)

        expected = lsq_linear(root, goal, (lower, upper), "bvls", tol=1e-14, max_iter=5000).cost
        assert ((lower <= x) & (x <= upper)).all()
        assert np.sum((root @ x - goal) ** 2) / 2 == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_diagonal_weights_give_the_sum_of_squared_violations():
    means = np.array([[1.0, -3.0, -1.0, 0.5], [2.0, -2.0, 1.0, 0.5]])
    assert violation(np.diag([1.0, 10.0, 100.0, 4.0]), means)[0] == pytest.approx(1 + 40 + 0 + 1)

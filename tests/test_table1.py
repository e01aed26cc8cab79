"""The path of the paper's example is its Table 1."""

import numpy as np
import pytest

from gqr_nb import quantile_path

NODES = [  # β, r, R and the smallest λ
    ((0, 0, 0), (8, 7, -11), 0, 17),
    ((0, 1, 1), (0, 1, -8), 1, 37 / 5),
    ((0, 27 / 22, 19 / 22), (0, 0, -161 / 22), 27 / 22, 20 / 3),
    ((-1, 1 / 2, 1 / 2), (0, 0, -11 / 2), 3 / 2, 3),
    ((-2, 0, 0), (0, -1, -3), 2, 2),
    ((-23 / 12, -1 / 6, 1 / 6), (0, 0, -23 / 6), 25 / 12, 20 / 19),
    ((-161 / 40, -17 / 10, -3 / 5), (0, 0, 0), 229 / 40, 0),
]
PROOFS = [  # u and w at each node's smallest λ
    ((-12 / 17, 11 / 17, 6 / 17), (1, 1, -1)),
    ((-36 / 37, 1, 0), (-1 / 5, 1, -1)),
    ((-1, 1, 0), (-1 / 6, 5 / 6, -1)),
    ((-1, 1 / 12, 11 / 12), (3 / 4, -1, -1)),
    ((-1, -1 / 4, 3 / 4), (1 / 2, -1, -1)),
    ((-1, -1, 0), (7 / 38, -35 / 38, -1)),
    ((-1, -1, 0), (0, 0, 0)),
]


@pytest.fixture(scope="module")
def path():
    X = [[-4, 3, 5], [-4, 5, 1], [4, -3, 0]]
    return quantile_path(X, [8, 7, -11], ["G1", "G2", "G2"], fit_intercept=False)


def assert_equal(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def test_the_arrays(path):
    beta, r, radii, lambdas = zip(*NODES, strict=True)
    assert (len(path), path.complete, path.stop_reason) == (7, True, None)
    assert_equal(path.coefs, beta)
    assert_equal(path.intercepts, np.zeros(7))
    assert_equal(path.radii, radii)
    assert_equal(path.lambdas, lambdas)
    assert_equal(path.losses, np.abs(r).sum(axis=1))


@pytest.mark.parametrize("k", range(7))
def test_each_node(path, k):
    node = path[k]
    found = node.coef, node.residuals, node.radius, node.lam, node.u, node.w
    for value, expected in zip(found, NODES[k] + PROOFS[k], strict=True):
        assert_equal(value, expected)
    assert node.duality_gap <= 1e-12


@pytest.mark.parametrize("k", range(6))
def test_along_a_segment_beta_moves_and_the_proof_stands_still(path, k):
    beta, r, radius = (
        0.75 * np.array(NODES[k][i]) + np.divide(NODES[k + 1][i], 4) for i in range(3)
    )
    point = path.at(radius=float(radius))
    assert_equal([point.coef, point.residuals], [beta, r])
    assert_equal(point.lam, NODES[k][3])
    assert_equal([point.u, point.w], PROOFS[k])


@pytest.mark.parametrize("k", range(1, 7))
def test_between_two_breaks_w_moves_and_beta_stands_still(path, k):
    lambdas, (u, w) = (
        np.array([NODES[k - 1][3], NODES[k][3]]),
        np.swapaxes(PROOFS[k - 1 : k + 1], 0, 1),
    )
    point = path.at(lam=lambdas.mean())
    assert_equal(point.coef, NODES[k][0])
    assert_equal(point.w, w.mean(axis=0))
    assert_equal(point.u, lambdas @ u / lambdas.sum())


def test_the_first_and_last_rows_hold_for_a_range_of_lambda(path):
    for lam in 17, 20, 1e6:
        assert_equal(path.at(lam=lam).u, np.array([-12, 11, 6]) / lam)
    for lam in 1, 1e-3:
        assert_equal(path.at(lam=lam).w, lam * np.array([7 / 40, -7 / 8, -19 / 20]))


def test_at_a_break_the_smaller_radius_is_given(path):
    for beta, _, _, lam in NODES:
        assert_equal(path.at(lam=lam).coef, beta)


def test_the_events(path):
    assert [(e.code, e.node, e.group, e.feature, e.row) for e in path.events] == [
        ("4a", 0, "G2", None, None),
        ("2a", 1, None, None, 0),
        ("4c", 1, "G2", "x3", None),
        ("2a", 2, None, None, 1),
        ("4a", 2, "G1", None, None),
        ("2c", 3, "G2", "x3", None),
        ("4b", 3, None, None, 1),
        ("2b", 4, "G2", None, None),
        ("4a", 4, "G2", None, None),
        ("2a", 5, None, None, 1),
        ("4c", 5, "G2", "x3", None),
        ("2a", 6, None, None, 2),
    ]
    assert_equal([e.lam for e in path.events], np.repeat([node[3] for node in NODES[:-1]], 2))
    assert_equal([e.radius for e in path.events], [NODES[e.node][2] for e in path.events])

"""Degrees of freedom, criteria and the choice of a node."""

import numpy as np
import pytest
from scipy import sparse

from gqr_nb import quantile_path
from gqr_nb.datasets import load_birthwt, load_cars93, load_example

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["bic", "aic", "hbic", "gacv"]


def noisy(n, m, seed=0):
    """X and y, where only the first three columns matter."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, m))
    return X, X[:, :3] @ [3.0, -3.0, 3.0] + rng.normal(size=n)


@pytest.mark.parametrize("seed", range(60))
def test_without_ties_df_is_the_number_of_zero_residuals(seed, monkeypatch):
    monkeypatch.setattr("gqr_nb.records.record.BATCH_ENTRIES", 1 << (20 if seed % 2 else 8))
    rng = np.random.default_rng(seed)
    n, m = rng.integers(8, 25), rng.integers(3, 12)
    X = rng.normal(size=(n, m))
    y = rng.normal(size=(n, 2) if seed % 5 == 0 else n)
    groups = {f"g{k}": rng.choice(m, rng.integers(1, 4), replace=False) for k in range(m)}
    if seed % 3 == 0:
        groups = {f"g{k}": range(k, m, 3) for k in range(3)}
    quantile = rng.uniform(0.2, 0.8)
    group_weight = {name: rng.uniform(0.5, 2) for name in groups}
    group_weight["g0"] *= seed % 4  # so every fourth seed leaves it unpenalised
    path = quantile_path(
        X,
        y,
        groups,
        quantile,
        group_weight=group_weight,
        fit_intercept=seed % 7 > 0,
        standardize=seed % 2 == 0,
    )
    assert path.df.tolist() == [np.sum(abs(node.residuals) < 1e-9) for node in path]


@pytest.mark.parametrize("seed", range(40))
def test_with_ties_and_overlap_df_is_the_dimension_of_the_face(seed):
    rng = np.random.default_rng(seed)
    m = 6
    groups = {f"g{k}": [k, *rng.choice(m, 2)] for k in range(m)}
    path = quantile_path(rng.integers(-2, 3, (20, m)), rng.integers(-3, 4, 20), groups, 0.3)
    unit = np.eye(2 * m)  # the unknowns: each coefficient, then each group's maximum
    for coef, df in zip(path.coefs, path.df, strict=True):
        equations = []
        for k, members in enumerate(groups.values()):
            top = abs(coef[members]).max()
            tied = [j for j in members if abs(coef[j]) >= top * (1 - 1e-8)]
            equations += [unit[j] - np.sign(coef[j]) * unit[m + k] for j in tied]
            if top == 0:
                equations.append(unit[m + k])
        assert df == 1 + 2 * m - np.linalg.matrix_rank(equations)


def test_df_ignores_dependent_unpenalised_columns_and_coincidences():
    X, y = noisy(40, 4)
    X = np.column_stack([X, 2 * X[:, 3], np.ones(40)])
    path = quantile_path(X, y.round(), group_weight=[1, 1, 1, 0, 0, 0])
    assert (path.df[0], path.df[-1]) == (2, 5)
    line = quantile_path(np.arange(500.0)[:, None], 3 + 2 * np.arange(500.0))
    assert line.df[-1] == 2
    assert line.select().coef == pytest.approx([2])


@pytest.mark.parametrize("quantile", [0.3, [0.2, 0.5, 0.7]])
@pytest.mark.parametrize("responses", [1, 2])
def test_criteria_follow_their_formulas(quantile, responses):
    X, y = noisy(50, 6)
    path = quantile_path(X, y if responses == 1 else np.c_[y, y**2], [0, 0, 1, 1, 2, 2], quantile)
    n, m = path[0].residuals.size, path[0].coef.size
    df = path.df
    loss = path.losses
    expected = {
        "bic": np.log(loss / n) + df * np.log(n) / (2 * n),
        "aic": np.log(loss / n) + df / n,
        "hbic": np.log(loss / n) + df * np.log(n) * np.log(m) / (2 * n),
        "gacv": loss / (n - df),
    }
    assert path.candidates.all()
    for name, values in expected.items():
        np.testing.assert_allclose(path.criterion(name), values, rtol=1e-12)
        assert path.select(name).radius == path.radii[values.argmin()]
    assert "coefs" not in vars(path)


def test_the_papers_cars():
    cars = load_cars93()
    path = quantile_path(cars.X, cars.y, cars.groups, fit_intercept=False)
    best = path.select()
    bic = path.criterion("bic")
    assert (best.radius, bic.min()) == pytest.approx((1.610839, -0.880584), abs=1e-6)
    assert path.df[bic.argmin()] == 20


@pytest.mark.parametrize("m", [5, 60])
def test_whole_weights_select_as_repeated_rows_do(m):
    X, y = noisy(40, m)
    weights = np.random.default_rng(1).integers(0, 4, 40)
    weighted = quantile_path(X, y, quantile=0.37, sample_weight=weights)
    repeated = quantile_path(X.repeat(weights, axis=0), y.repeat(weights), quantile=0.37)
    assert weighted.candidates.tolist() == repeated.candidates.tolist()
    assert weighted.candidates.all() == (m == 5)
    for name in NAMES:
        np.testing.assert_allclose(weighted.criterion(name), repeated.criterion(name), atol=1e-8)


@pytest.mark.parametrize("m", [55, 59, 300])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.filterwarnings("ignore:BIC is least")
def test_a_path_that_interpolates_selects_a_small_model(m, form):
    X, y = noisy(60, m)
    path = quantile_path(form(X), y)
    assert path.candidates.tolist() == (path.df <= 20).tolist()
    for name in ["bic", "hbic"]:
        assert {"x1", "x2", "x3"} <= set(path.select(name).active_groups)
        assert len(path.select(name).active_groups) < 20
    assert path.select(max_df=np.inf).radius == path.radii[path.criterion().argmin()]
    assert len(path.select(max_df=3).active_groups) <= 2


def test_an_exact_sparse_fit_is_a_candidate():
    X, _ = noisy(40, 80)
    assert quantile_path(X, X[:, 0] - 2 * X[:, 5]).select().active_groups == ["x1", "x6"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rows", [1, 9])
def test_one_node_and_no_loss(name, rows):
    path = quantile_path(noisy(rows, 3)[0], np.full(rows, 4.0))
    assert not np.isnan(path.criterion(name)).any()
    assert path.select(name).intercept == 4


def test_a_best_node_at_the_edge_warns():
    X, y = noisy(80, 10)
    with pytest.warns(UserWarning, match=r"stopped early \(max_nodes\)") as caught:
        quantile_path(X, y, max_nodes=1).select()
    assert caught[0].filename == __file__
    assert quantile_path(X, y, max_groups=9).select().radius == quantile_path(X, y).select().radius
    example = load_example()
    with pytest.warns(UserWarning, match="interpolating"):
        quantile_path(example.X, example.y, example.groups, fit_intercept=False).select()


def test_normalised_weights_warn():
    data = load_birthwt()
    path = quantile_path(data.X, data.y, data.groups, sample_weight=np.full(189, 1 / 189))
    with pytest.warns(UserWarning, match="looks normalised"):
        assert (path.criterion("gacv")[1:] == np.inf).all()
    with pytest.warns(UserWarning, match="looks normalised") as caught:
        path.select()
    assert caught[0].filename == __file__


def test_bad_arguments():
    path = quantile_path(*noisy(20, 3))
    with pytest.raises(ValueError, match=r"gacv., not 'cv'"):
        path.select("cv")
    with pytest.raises(TypeError, match="criterion must be"):
        path.criterion(None)
    with pytest.raises(TypeError, match="max_df"):
        path.select(max_df="3")
    for bad in [0, np.nan]:
        with pytest.raises(ValueError, match="first node has df = 1"):
            path.select(max_df=bad)

"""Standard errors and tests: against quantreg, in simulations, and on awkward data."""

import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from fixed import fixed_model
from scipy import sparse, stats

import gqr_nb
from gqr_nb import select_model

RNG = np.random.default_rng(0)
N = 403
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(0, 3, N),
        "z": RNG.normal(size=N),
        "a": RNG.choice(list("pqr"), N),
        "b": RNG.choice(list("uv"), N),
        "w": RNG.uniform(0.3, 3, N),
        "school": RNG.integers(0, 40, N),
    }
)
DATA["y"] = DATA.x + (DATA.a == "q") + (1 + DATA.x / 2) * RNG.standard_t(4, N)
DATA["y2"] = DATA.z + RNG.normal(size=N)
METHODS = ["nid", "kernel", "bootstrap"]
FIGURES = ["coef", "se", "lower", "upper", "p_value"]


def summary(formula="y ~ x + z + a", data=DATA, se="nid", quantile=0.3, cluster=None, **options):
    model = select_model(formula, data, quantile=quantile, keep="all", **options)
    return model.summary(se, cluster=cluster, n_resamples=60)


def notes(result):
    return " ".join(result.notes)


def r_weights(weighted):
    """The last argument of a call of `rq`."""
    return ", weights=w" if weighted else ""


def in_r(code, tmp_path):
    """The matrix that `code` leaves in `out`. It has DATA as `d`."""
    if not shutil.which("Rscript"):
        pytest.skip("R with quantreg is not installed")
    DATA.to_csv(tmp_path / "d.csv", index=False)
    script = f"""suppressMessages(library(quantreg)); d <- read.csv("d.csv", stringsAsFactors=TRUE)
    {code}
    write.csv(out, stdout())"""
    (tmp_path / "run.R").write_text(script)
    run = subprocess.run(["Rscript", "run.R"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout), index_col=0)


@pytest.mark.parametrize("se", ["nid", "kernel"])
@pytest.mark.parametrize(
    ("formula", "tau", "weighted"),
    [
        ("y ~ x + z + a + b", 0.1, False),
        ("y ~ x + z + a + b", 0.77, True),
        ("y ~ z + a * b + x + x:b", 0.37, True),
        ("y ~ x + z - 1", 0.5, False),
        ("y ~ x + z", 0.99, False),
    ],
)
def test_coefficients_are_those_of_summary_rq(formula, tau, weighted, se, tmp_path):
    theirs = in_r(
        f"""d$a <- relevel(d$a, "r"); fit <- rq({formula}, {tau}, d{r_weights(weighted)})
        out <- summary(fit, se="{se[:3]}")$coefficients""",
        tmp_path,
    )
    options = dict(sample_weight=DATA.w if weighted else None)
    reference = {"a": "r"} if " a " in formula else None
    ours = summary(formula, se=se, quantile=tau, reference=reference, **options).coefficients

    def name(text):
        """A feature's name without brackets, capitals or the order of an interaction."""
        return frozenset(re.sub(r"[][()]", "", text.lower()).split(":"))

    their_names = [name(feature) for feature in theirs.index]
    order = [their_names.index(name(feature)) for feature in ours.feature]
    assert len(order) == len(theirs)
    coef, error, _, p = theirs.to_numpy()[order].T
    np.testing.assert_allclose(ours.coef, coef, rtol=1e-9)
    np.testing.assert_allclose(ours.se, error, rtol=1e-6)
    np.testing.assert_allclose(ours.p_value, p, rtol=1e-4, atol=1e-14)
    np.testing.assert_allclose(ours.upper - coef, stats.t.ppf(0.975, N - len(p)) * error, rtol=1e-6)


@pytest.mark.parametrize("se", ["nid", "kernel"])
@pytest.mark.parametrize("weighted", [False, True])
def test_groups_are_those_of_anova_rq(se, weighted, tmp_path):
    theirs = in_r(
        f"""terms <- c("z", "a", "b", "poly(x, 3)")
        fit <- function(t) rq(reformulate(t, "y"), 0.27, d{r_weights(weighted)})
        test <- function(t) anova(fit(terms), fit(setdiff(terms, t)), se="{se[:3]}")$table
        out <- do.call(rbind, lapply(terms, test))""",
        tmp_path,
    )
    weights = DATA.w if weighted else None
    ours = summary("y ~ z + a + b + poly(x, 3)", DATA, se, 0.27, sample_weight=weights).groups
    assert list(ours) == ["group", "df", "statistic", "p_value"]
    assert ours.df.tolist() == theirs.ndf.tolist()
    np.testing.assert_allclose(ours.statistic, theirs.Tn, rtol=1e-6)
    np.testing.assert_allclose(ours.p_value, theirs.pvalue, rtol=1e-4, atol=1e-14)


def test_several_quantiles_are_tested_with_the_joint_covariance_of_quantreg(tmp_path):
    theirs = in_r(
        """taus <- c(0.2, 0.6)
        s <- lapply(taus, function(t) summary(rq(y ~ x + z + a, t, d), "nid", covariance=TRUE))
        H <- rbind(s[[1]]$Hinv[4:5, ], s[[2]]$Hinv[4:5, ])
        omega <- (outer(taus, taus, pmin) - outer(taus, taus)) %x% matrix(1, 2, 2)
        b <- c(coef(s[[1]])[4:5, 1], coef(s[[2]])[4:5, 1])
        out <- b %*% solve(omega * (H %*% s[[1]]$J %*% t(H)), b) / 4""",
        tmp_path,
    )
    ours = summary(quantile=[0.2, 0.6]).groups.iloc[2]
    assert ours.df == 4 and ours.statistic == pytest.approx(theirs.iloc[0, 0], rel=1e-6)


@pytest.mark.parametrize("se", METHODS)
def test_each_response_and_quantile_is_as_if_fitted_alone(se):
    whole = summary("y + y2 ~ x + z + a", se=se, quantile=[0.3, 0.8])
    for (response, tau), part in whole.coefficients.groupby(["response", "quantile"]):
        alone = summary(f"{response} ~ x + z + a", se=se, quantile=tau).coefficients
        np.testing.assert_allclose(part[FIGURES], alone[FIGURES], rtol=1e-6)
    alone = summary("y2 ~ x + z + a", se=se, quantile=[0.3, 0.8]).groups
    np.testing.assert_allclose(whole.groups.query("response == 'y2'").p_value, alone.p_value)


@pytest.mark.parametrize("se", METHODS)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_origins_weights_and_references_change_no_test(se, unit):
    moved = DATA.assign(x=DATA.x + 1e6, z=DATA.z / unit, y=(DATA.y + 1e4) * unit)
    first = summary(se=se, sample_weight=DATA.w)
    second = summary(data=moved, se=se, sample_weight=DATA.w * unit, reference={"a": "q"})
    np.testing.assert_allclose(first.groups.statistic, second.groups.statistic, rtol=1e-6)


@pytest.mark.parametrize("se", METHODS)
def test_a_row_of_weight_zero_is_no_row(se):
    kept = DATA.z < 1
    weighted = summary(se=se, sample_weight=kept.astype(float))
    subset = summary(data=DATA[kept], se=se)
    assert repr(weighted) == repr(subset)


@pytest.mark.parametrize("se", METHODS)
def test_a_sparse_matrix_with_aliased_columns(se):
    X = np.column_stack([DATA.x, 2 * DATA.x, pd.get_dummies(DATA.a), np.zeros(N)])
    groups = ["x", "twice", "a", "a", "a", "zero"]
    model = select_model(sparse.csr_array(X), DATA.y, groups, 0.3, keep="all")
    ours = model.summary(se, n_resamples=60)
    plain = summary("y ~ x + a", se=se, reference={"a": "r"})
    figures = ours.coefficients.set_index("feature")[FIGURES]
    assert figures.loc[["x1", "x2"]].isna().all(axis=None)
    expected = plain.coefficients.set_index("feature")[FIGURES].drop("x")
    np.testing.assert_allclose(figures.drop(["x1", "x2"]), expected, rtol=1e-7)
    assert ours.groups.df.tolist() == [0, 0, 2, 0] and ours.groups.p_value.isna().sum() == 3
    assert "other columns: 'x5'" in notes(ours) and "these rows: 'x6'" in notes(ours)
    assert "'x', 'twice' are linearly dependent" in notes(ours)


def test_overlapping_groups_are_each_tested_whole():
    groups = {"both": ["x", "a"], "a": ["a"], "out": ["z", "b"], "z": ["z"]}
    model = fixed_model(DATA[["x", "a", "z", "b"]], DATA.y, groups, 0.3, ["both", "a", "z"])
    ours = model.summary().groups
    plain = summary("y ~ x + a").groups
    assert ours.df.tolist() == [3, 2, 0]
    assert ours.statistic[1] == pytest.approx(plain.statistic[1])


@pytest.mark.parametrize("se", METHODS)
def test_an_empty_model_has_its_intercept(se):
    result = fixed_model(DATA[["x", "a"]], DATA.y2, None, 0.5, []).summary(se)
    assert result.groups.empty and result.coefficients.feature.tolist() == ["intercept"]
    assert result.coefficients.se[0] == pytest.approx(np.sqrt(np.pi / N), rel=0.3)
    assert "No groups" in repr(result) and "No groups" in result._repr_html_()
    nothing = fixed_model(DATA[["x"]], DATA.y, None, 0.5, [], intercept=False).summary(se)
    assert nothing.coefficients.empty and "No groups" in repr(nothing)


@pytest.mark.parametrize("se", METHODS)
def test_a_level_of_one_row_has_no_standard_error_and_spoils_no_other(se):
    result = summary(data=DATA.assign(a=[*DATA.a[:-1], "s"]), se=se)
    errors = result.coefficients.set_index("feature").se
    assert errors.isna().tolist() == [False] * 5 + [True] and "for 'a[s]'" in notes(result)
    np.testing.assert_allclose(errors[:-1], summary(data=DATA[:-1], se=se).coefficients.se, 0.02)
    assert result.groups.df.tolist() == [1, 1, 2]


def test_a_rare_level_is_pointed_out_even_as_the_reference():
    assert not summary().notes
    rare = DATA.assign(a=[*DATA.a[:-5], *"sssss"])
    assert "Few rows decide 'a[s]'," in notes(summary(data=rare, se="kernel"))
    assert "'a[p]', 'a[q]', 'a[r]'" in notes(summary(data=rare, se="kernel", reference={"a": "s"}))


def test_a_level_without_rows_is_passed_over():
    declared = DATA.assign(a=pd.Categorical(DATA.a, list("opqr")))
    result = summary(data=declared)
    np.testing.assert_allclose(result.coefficients[FIGURES], summary().coefficients[FIGURES])
    assert "Contrasts with a = p" in repr(result) and "'a[o]'" in notes(result)
    with pytest.raises(ValueError, match="has no rows"):
        summary(data=declared, reference={"a": "o"})


@pytest.mark.parametrize("se", METHODS)
def test_counts_get_a_caution_and_no_standard_error_of_zero(se):
    rng = np.random.default_rng(1)
    counts = DATA.assign(y=rng.poisson(1 + (DATA.b == "v")))
    result = summary("y ~ b + z", counts, se, 0.55)
    assert "is tied" in notes(result) and not (result.coefficients.se < 1e-6).any()
    if se == "nid":
        assert result.coefficients.se.isna().all() and 'se="kernel"' in notes(result)
    spread = summary("y ~ b + z", counts.assign(y=counts.y + rng.random(N)), se, 0.55)
    assert not spread.notes and spread.groups.p_value[0] < 1e-3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("se", METHODS)
@pytest.mark.parametrize("data", [DATA.assign(y=3.0), DATA[:1], DATA[:3], DATA.assign(y=DATA.x)])
def test_a_perfect_fit_has_no_p_values(data, se):
    result = summary("y ~ x + z", data, se)
    assert result.coefficients.p_value.isna().all() and result.groups.p_value.isna().all()
    assert "No standard error" in repr(result)


def test_clusters_by_name_by_label_and_in_polars():
    named = summary(cluster="school")
    assert "60 resamples of 40 clusters" in repr(named)
    for labels in DATA.school, [f"s{k}" for k in DATA.school], pl.Series(DATA.school):
        assert repr(summary(cluster=labels)) == repr(named)
    assert repr(summary(data=pl.from_pandas(DATA), cluster="school")) == repr(named)


def test_clusters_are_read_at_the_rows_of_the_refit_as_they_were_then():
    rows = (DATA.z < 1).to_numpy()
    data = DATA.assign(school=DATA.school.where(DATA.z < 1))
    model = fixed_model(DATA[["x", "z", "a"]], DATA.y, None, 0.3, "all", rows=rows, data=data)
    data.loc[:, "school"] = 1.0
    ours = model.summary(cluster="school", n_resamples=60)
    assert repr(ours) == repr(summary(data=DATA[rows], cluster="school"))


def test_copies_of_a_row_in_one_cluster_add_nothing():
    once = summary(cluster=np.arange(N)).coefficients
    often = summary(data=pd.concat([DATA] * 4), cluster=np.tile(np.arange(N), 4)).coefficients
    np.testing.assert_allclose(often[FIGURES], once[FIGURES], rtol=1e-7)


def test_a_cluster_s_own_coefficient_has_no_standard_error():
    result = summary("y ~ x + a", cluster="a")
    assert result.coefficients.se.isna().tolist() == [True, False, True, True]
    assert "Few rows or clusters decide 'x'" in notes(result)


@pytest.mark.parametrize("se", [*METHODS, "cluster"])
def test_a_true_null_is_rejected_about_as_often_as_it_should_be(se):
    rng = np.random.default_rng(2)
    p_values = []
    school = np.arange(400) // 8
    for _ in range(100):
        X = rng.normal(size=(400, 6)) + rng.normal(size=(50, 6))[school]
        y = rng.normal(size=400)
        school_effects = rng.normal(size=50)
        if se == "cluster":
            y += school_effects[school]
            options = dict(cluster=school)
        else:
            options = dict(se=se)
        model = select_model(X, y, [0, 0, 1, 1, 2, 2], 0.4, keep="all")
        p_values += model.summary(n_resamples=30, **options).groups.p_value.tolist()
    size = np.mean(np.array(p_values) < 0.1)
    if se == "kernel":
        # quantreg's kernel smooths the peak of the density down, so near the median it is timid.
        assert 0 < size < 0.1
    else:
        assert 0.04 < size < 0.16


@pytest.mark.large
def test_many_rows_give_the_standard_errors_of_theory():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(100_000, 5))
    y = rng.normal(size=100_000)
    model = select_model(X, y, keep="all")
    for se in "nid", "kernel":
        np.testing.assert_allclose(model.summary(se).coefficients.se, (np.pi / 2e5) ** 0.5, 0.06)


def test_a_doubtful_nid_test_of_a_factor_is_pointed_out():
    rng = np.random.default_rng(0)
    rejected = 0
    for _ in range(60):
        result = summary(data=DATA.assign(y=rng.standard_t(3, N)))
        p = result.groups.p_value[2]
        if p < 0.05:
            rejected += 1
        assert ("Confirm 'a' with" in notes(result)) == (p < 0.1)
    assert rejected and "Confirm" not in notes(summary(se="bootstrap"))


@pytest.mark.parametrize(
    ("terms", "hierarchy", "words"),
    [
        ("x + a:b", False, "A main effect is inside 'a:b',"),
        ("a + x:a", False, "A main effect is inside 'x:a',"),
        ("x * a + z", False, "of 'x', 'a' apply where .* So do their tests"),
        ("x * a + z", True, "of 'x', 'a' apply where .* Their tests take in"),
        ("poly(x, 2) + x:a", False, r"^The coefficients of 'poly\(x, 2\)' apply"),
    ],
)
def test_an_interaction_comes_with_how_to_read_it(terms, hierarchy, words):
    assert re.search(words, notes(summary(f"y ~ {terms}", hierarchy=hierarchy)))


def test_a_refit_and_its_intervals_keep_the_reference_levels_of_the_model():
    model = select_model("y ~ x * a + b", DATA, quantile=0.3, keep="all", reference={"a": "q"})
    intervals = gqr_nb.bootstrap_intervals(model, DATA, DATA.y, n_resamples=40, random_state=0)
    assert np.allclose(gqr_nb.refit(model, DATA, DATA.y).coef, model.coef)
    assert list(intervals.to_frame().feature) == list(model.summary().coefficients.feature)


def test_selection_on_the_same_rows_is_owned_up_to():
    for here in False, True:
        result = fixed_model(DATA[["x", "a"]], DATA.y, None, 0.5, ["x"], here=here).summary()
        assert ("do not allow for" in repr(result)) == here
        assert ("holdout" in result._repr_html_()) == here


def test_a_model_s_pickle_keeps_its_keys_and_leaves_out_the_table():
    state = select_model("y ~ x + a", DATA, keep="all").__getstate__()
    public = {"pickle_version", "active_groups", "coef", "intercept", "path"}
    private = {
        "_index",
        "_point",
        "_reading",
        "_report",
        "_selected_here",
        "_used",
        "_table",
        "_variables",
    }
    assert set(state) == public | private
    assert set(state["_reading"]) == {"chosen", "seen", "shown", "references"}
    assert type(state["_report"]) is tuple and state["_table"] is None


def test_names_are_not_markup_and_long_tables_are_cut():
    X = pd.DataFrame(RNG.normal(size=(N, 60))).add_prefix("<b>")
    result = select_model(X, DATA.y, quantile=[0.4, 0.6], keep="all").summary("kernel")
    assert "<b>" not in result._repr_html_() and "22 more rows: see .coefficients" in repr(result)


def test_a_model_stands_for_its_solution():
    X = DATA[["x", "z", "a"]]
    model = fixed_model(X, DATA.y, None, 0.3, ["x", "a"])
    np.testing.assert_allclose(gqr_nb.refit(model, X, DATA.y).predict(X), model.predict(X))
    intervals = gqr_nb.bootstrap_intervals(model, X, DATA.y, n_resamples=40, random_state=0)
    assert np.isnan(intervals.lower[1]) and intervals.lower[0] < model.coef[0] < intervals.upper[0]
    weights = gqr_nb.adaptive_weights(model)
    assert weights["z"] > 50 * weights["x"]


def test_a_model_needs_neither_pandas_nor_scikit_learn():
    code = """import pickle, sys
sys.modules.update(dict.fromkeys(["pandas", "polars", "sklearn", "formulaic"]))
import matplotlib; matplotlib.use("agg")
import gqr_nb
data = gqr_nb.datasets.load_birthwt()
model = gqr_nb.select_model(data.named_X, data.y, data.groups, keep="all")
model = pickle.loads(pickle.dumps(model))
assert "smoking" in repr(model.summary()) and len(model.plot_effects()) == 8
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (dict(se="ker"), ValueError, '"kernel"'),
        (dict(level=95), ValueError, "use 0.95"),
        (dict(n_resamples=3), ValueError, "20 or more"),
        (dict(cluster="School"), ValueError, "mean 'school'"),
        (dict(cluster="school", se="kernel"), ValueError, "Leave se out"),
        (dict(cluster=DATA.school[1:]), ValueError, "403 rows, but cluster has 402"),
        (dict(cluster=DATA.school[::-1]), ValueError, "indexes"),
        (dict(cluster=DATA.school.where(DATA.index != 7)), ValueError, "nan at row 7"),
        (dict(cluster=DATA[["school", "a"]]), TypeError, "flat sequence"),
        (dict(cluster=np.ones(N)), ValueError, "two clusters"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        select_model("y ~ x", DATA, keep="all").summary(**options)

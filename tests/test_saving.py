"""Saving and loading: every kind of path, every kind of bad file, and each format version."""

import bz2
import datetime
import enum
import gzip
import io
import json
import lzma
import os
import pathlib
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import sparse

import gqr_nb
from gqr_nb import from_formula, load_path, quantile_path
from gqr_nb.path.path import record_of
from gqr_nb.storage.archive import VERSION, checksum

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* is least at the last node")
FILES = pathlib.Path(__file__).parent / "saved"

i = np.arange(24)
TABLE = pd.DataFrame(
    {
        "größe": (i * 7 % 11) / 2,
        "price $1 to $5": np.array(["<b>low</b>", "mid", "high"])[i % 3],
        "floor": pd.Categorical(i // 13 + 1, categories=[2, 1, 3]),
        "age": i * 5 % 13 + 20.0,
    }
)
Y = pd.DataFrame(
    {"rent": 3 * TABLE["größe"] + 4 * (i % 3) + i * i % 7, "size": i * 11 % 17 + i / 4}
)
X, y = np.random.default_rng(0).normal(size=(24, 40)), Y["rent"]


def everything():
    """The fit that tests/saved/version_1.npz holds."""
    groups = {"a": ["größe", "price $1 to $5"], ("b", 2): ["price $1 to $5", "floor"], 3: ["age"]}
    options = dict(standardize=True, noncrossing=True, min_lambda=3.0, sample_weight=(i + 1) % 4)
    return quantile_path(TABLE, Y, groups, [0.4, 0.5], group_weight={3: 0, "a": 1.5}, **options)


KINDS = {
    "plain": lambda: (quantile_path(X[:, :5], y), X[:, :5]),
    "wide": lambda: (quantile_path(X, y, np.arange(40) // 4, fit_intercept=False), X),
    "sparse": lambda: (quantile_path(sparse.csr_array(X * (X > 1)), y, max_nodes=9), X),
    "one node": lambda: (quantile_path([[1.0]], [2.0]), [[3.0]]),
    "axes of one": lambda: (quantile_path(X[:, :2], Y[["rent"]], quantile=[0.3]), X[:, :2]),
    "polars": lambda: (quantile_path(pl.from_pandas(TABLE.iloc[:, :2]), y), TABLE),
    "everything": lambda: (everything(), TABLE.iloc[::-1, ::-1]),
}


def saved(path):
    buffer = io.BytesIO()
    path.save(buffer)
    return buffer.getvalue()


def load(content):
    return load_path(io.BytesIO(content))


def entries(content):
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return dict(file)


def zipped(arrays, seal=False):
    buffer = io.BytesIO()
    np.savez(buffer, **(arrays | {"checksum": checksum(arrays)} if seal else arrays))
    return buffer.getvalue()


@pytest.fixture(scope="module")
def content():
    return (FILES / "version_1.npz").read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_path_is_the_same(kind, tmp_path):
    path, rows = KINDS[kind]()
    path.save(tmp_path / "fit")
    assert os.listdir(tmp_path) == ["fit"]
    loaded = load_path(tmp_path / "fit")
    for again in loaded, load(saved(loaded)), pickle.loads(pickle.dumps(loaded)):
        for name in "lambdas", "radii", "losses", "coefs", "intercepts", "df", "candidates":
            np.testing.assert_array_equal(getattr(again, name), getattr(path, name), strict=True)
        for name in "events", "feature_names", "group_names", "complete", "stop_reason":
            assert getattr(again, name) == getattr(path, name)
        for name in "bic", "aic", "hbic", "gacv":
            np.testing.assert_array_equal(again.criterion(name), path.criterion(name))
            assert repr(again.select(name)) == repr(path.select(name))
        ours, theirs = (p.at(radius=path.radii[-1] / 2).predict(rows) for p in (again, path))
        np.testing.assert_array_equal(ours, theirs, strict=True)
        assert again.to_frame().equals(path.to_frame()) and repr(again) == repr(path)


def test_a_loaded_path_draws_the_same_pictures():
    def pixels(path):
        figure = Figure(figsize=(16, 3), dpi=40)
        axes = figure.subplots(1, 5)
        for name, ax in zip(["path", "tradeoff", "groups", "criterion"], axes, strict=False):
            getattr(gqr_nb, f"plot_{name}")(path, ax=ax)
        gqr_nb.plot_solution(path[-1], ax=axes[4])
        return FigureCanvasAgg(figure).print_to_buffer()

    path = everything()
    assert pixels(load(saved(path))) == pixels(path)


@pytest.mark.parametrize("what", ["residuals", "w", "u", "duality_gap"])
def test_what_needs_the_training_data_says_so(what, content):
    with pytest.raises(ValueError, match=f"{what} needs the training data"):
        getattr(load(content)[1], what)


def test_the_file_does_not_grow_with_the_rows():
    rows = np.random.default_rng(0).normal(size=(5000, 4))
    few, many = (quantile_path(rows[:n, 1:], rows[:n, 0], max_nodes=1) for n in (1000, 5000))
    assert abs(len(saved(many)) - len(saved(few))) < 100


def test_a_formula_is_kept_as_text_and_never_run():
    calls = []
    context = {"twice": lambda x: calls.append(1) or 2 * x}
    table = TABLE.assign(y=y)
    path = from_formula("y ~ twice(age) + floor + poly(größe, 2)", table, context=context)
    coded, expected = record_of(path).layout.coding.transform(table), path[-1].predict(table)
    calls.clear()
    loaded = load(saved(path))
    assert loaded.group_names == path.group_names and loaded.events == path.events
    for rows in coded, pd.DataFrame(coded, columns=loaded.feature_names).iloc[:, ::-1]:
        np.testing.assert_allclose(loaded[-1].predict(rows), expected, rtol=1e-14)
    with pytest.raises(ValueError, match="A formula is code"):
        loaded[-1].predict(table)
    assert not calls


def test_names_of_groups_keep_their_types():
    names = ["1", 1, 2.5, False, None, ("a", (1, np.int64(2))), frozenset("ab"), b"\xff", np.inf]
    names += [datetime.date(2024, 5, 1), datetime.datetime(2024, 5, 1, 9), Decimal("0.10")]
    names += ["", "\0 \udc80\0", 10**30, pd.Timestamp("2020-01-01", tz="UTC")]
    path = quantile_path(X[:, : len(names)], y, {name: [j] for j, name in enumerate(names)})
    back = load(saved(path)).group_names
    assert back == names
    assert list(map(type, back[:-1])) == list(map(type, names[:-1]))


def test_other_objects_are_saved_as_their_text():
    colour = enum.Enum("Colour", "RED")
    path = quantile_path(X[:, :2], y, [colour.RED, pd.Interval(0, 1)])
    with pytest.warns(UserWarning, match="will be loaded as 'Colour.RED'") as caught:
        assert load(saved(path)).group_names == ["Colour.RED", "(0, 1]"]
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="2 groups would be saved as"):
        saved(quantile_path(X[:, :2], y, [colour.RED, "Colour.RED"]))


def test_version_1_is_read_as_it_was_written(content):
    path = load(content)
    assert path.group_names == ["a", ("b", 2), 3]
    assert path.feature_names[:2] == ["größe", "price $1 to $5[<b>low</b>]"]
    assert path.feature_names[4:] == ["floor[2]", "floor[1]", "floor[3]", "age"]
    assert (len(path), len(path.events), path.stop_reason) == (39, 94, "min_lambda")
    assert path.df[[0, -1]].tolist() == [8, 23]
    numbers = path.lambdas[0], path.radii[-1], path.losses[-1], path.criterion("bic").min()
    expected = 68.21593361663517, 13.722524847094792, 122.16353932233305, 0.23244214587521456
    assert numbers == pytest.approx(expected, rel=1e-13)
    fitted = [[[1.7414965986394582, 1.7643574436577705], [15.934059633027514, 15.934059633027516]]]
    np.testing.assert_allclose(path[-1].predict(TABLE[:1]), fitted, rtol=1e-13)
    assert "the fits for τ = 0.4 and 0.5 at row 6 of rent met (2a)" in str(path.events[13])
    assert "floor[2] of size at τ = 0.4 left its group's maximum" in str(path.events[9])
    fresh = everything()
    for lam in 3.0, 10.0, 60.0:
        ours, theirs = path.at(lam=lam), fresh.at(lam=lam)
        assert ours.loss + lam * ours.radius == pytest.approx(theirs.loss + lam * theirs.radius)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_format_changes_only_with_its_version(version):
    kept = (FILES / f"version_{version}.npz").read_bytes()
    assert entries(saved(load(kept)))["checksum"] == entries(kept)["checksum"]


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(failure, content, tmp_path, monkeypatch):
    def fail(stream, **arrays):
        stream.write(b"PK")
        raise failure

    (file := tmp_path / "fit.npz").write_bytes(content)
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(type(failure)):
        load(content).save(file)
    assert file.read_bytes() == content and os.listdir(tmp_path) == ["fit.npz"]


class Trickle(io.RawIOBase):
    """An unbuffered file that takes a few bytes at a time, as a pipe or a socket may."""

    def __init__(self, name, mode):
        self.name = name

    def write(self, data):
        with open(self.name, "ab") as file:
            return file.write(data[:500])


STREAMS = {
    "append": (open, "ab", open),
    "append and read": (open, "a+b", open),
    "gzip": (gzip.open, "wb", gzip.open),
    "bz2": (bz2.open, "wb", bz2.open),
    "lzma": (lzma.open, "wb", lzma.open),
    "unbuffered": (Trickle, "wb", open),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_a_stream_that_cannot_go_back_gets_a_good_file(kind, content, tmp_path):
    (writer, mode, reader), path = STREAMS[kind], load(content)
    with writer(tmp_path / "fit", mode) as stream:
        path.save(stream)
        assert not stream.closed
    with reader(tmp_path / "fit", "rb") as stream:
        written = stream.read()
    assert written == saved(path) and np.array_equal(load(written).coefs, path.coefs)


def test_a_file_holds_one_path(content, tmp_path):
    (file := tmp_path / "fit").write_bytes(content)
    with open(file, "ab") as stream, pytest.raises(ValueError, match=r"append.*'wb'"):
        load(content).save(stream)
    assert file.read_bytes() == content
    with pytest.raises(ValueError, match="more than one archive"):
        load(content + saved(load(content)))


def test_a_stream_that_is_open_the_other_way(content, tmp_path):
    with open(tmp_path / "fit", "wb") as stream, pytest.raises(ValueError, match="mode 'rb'"):
        load_path(stream)
    with open(tmp_path / "fit", "rb") as stream, pytest.raises(ValueError, match="mode 'wb'"):
        load(content).save(stream)


def test_saving_keeps_links_and_permissions(content, tmp_path):
    (file := tmp_path / "fit.npz").touch(0o600)
    (link := tmp_path / "latest.npz").symlink_to(file)
    load(content).save(str(link))
    assert link.is_symlink() and file.stat().st_mode & 0o777 == 0o600
    assert load_path(file).stop_reason == "min_lambda"


def test_bad_places(content, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"fit\.npz"):
        load(content).save(tmp_path / "nowhere" / "fit.npz")
    with pytest.raises(IsADirectoryError, match="another name"):
        load(content).save(tmp_path)
    with pytest.raises(FileNotFoundError):
        load_path(tmp_path / "fit.npz")
    for bad in None, 3, io.StringIO(), content:
        for call in load_path, load(content).save:
            with pytest.raises(TypeError, match="binary mode"):
                call(bad)
    assert not os.listdir(tmp_path)


def test_truncated_files(content):
    for length in [0, 1, 4, *range(30, len(content), 499), len(content) - 1]:
        with pytest.raises(ValueError, match="truncated"):
            load(content[:length])


def test_foreign_and_newer_files(content):
    other = zipped({"format": "theirs", "version": 9})
    for foreign in b"a,b\n1,2\n", pickle.dumps({}), zipped({"a": X}), zipped({}), other:
        with pytest.raises(ValueError, match="not a saved gqr_nb path"):
            load(foreign)
    with pytest.raises(ValueError, match=f"version {VERSION + 1}, from a newer gqr_nb"):
        load(zipped(entries(content) | {"version": VERSION + 1, "more": np.array([{}])}))


def test_a_pickle_inside_is_not_run(content, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    for name in "format", "header":
        with pytest.raises(ValueError, match="damaged"):
            load(zipped(entries(content) | {name: np.array([Trap()])}))
    assert not os.listdir(tmp_path)


def test_a_flipped_bit_is_noticed_or_harmless():
    content, rng, noticed = saved(KINDS["one node"]()[0]), np.random.default_rng(0), 0
    for place in rng.choice(len(content), 400, replace=False):
        changed = bytearray(content)
        changed[place] ^= 1 << int(rng.integers(8))
        try:
            loaded = load(changed)
        except ValueError:
            noticed += 1
        else:
            assert entries(saved(loaded))["checksum"] == entries(content)["checksum"]
    assert noticed > 300


def test_an_entry_that_is_changed_or_dropped_is_noticed(content):
    arrays = entries(content)
    for name in arrays.keys() - {"format", "version"}:
        with pytest.raises(ValueError, match="checksum"):
            load(zipped({key: arrays[key] for key in arrays.keys() - {name}}))
        with pytest.raises(ValueError, match="checksum"):
            load(zipped(arrays | {name: arrays[name].ravel()[:-1]}))
    with pytest.raises(ValueError, match="checksum"):
        load(zipped(arrays | {"node_values": 2 * arrays["node_values"]}))


def test_nonsense_with_a_good_checksum_is_refused(content):
    arrays = entries(content)
    header = json.loads(arrays["header"].item())
    flat = [name for name in arrays if arrays[name].ndim]
    positions = [name for name in flat if arrays[name].dtype.kind == "i"]
    changes = [{name: arrays[name][:-1]} for name in flat]
    changes += [{name: arrays[name].astype(np.float32)} for name in flat]
    changes += [{name: arrays[name] + step} for name in positions for step in (-2, 1000)]
    changes += [{"losses": arrays["losses"] * np.nan}, {"header": np.array("{")}]
    edits = [{key: [[]]} for key in header] + [{"group_names": [1, 2, {"eval": "3"}]}]
    changes += [{"header": np.array(json.dumps(header | edit))} for edit in edits]
    for change in changes:
        with pytest.raises(ValueError, match="damaged"):
            load(zipped(arrays | change, seal=True))

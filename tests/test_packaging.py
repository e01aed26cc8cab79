"""A built wheel, and an install from a git URL, each run the demo outside the checkout.

The wheel also gives a type checker the signatures of the public names.

The package is installed alone, into an empty folder, and borrows the dependencies of the running
interpreter. So nothing is downloaded.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gqr_nb

ROOT = Path(__file__).parents[1]


def run(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def package_files(folder):
    paths = (folder / "gqr_nb").rglob("*")
    return {p.relative_to(folder) for p in paths if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture
def source(tmp_path):
    """A copy of the files that git sees, with any edits not yet committed."""
    copy = tmp_path / "source"
    listing = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy


def wheel(source):
    # `build` makes the wheel from the source archive, so this tests MANIFEST.in too.
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    (built,) = source.glob("dist/*.whl")
    return built


def git_url(source):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", *author, "commit", "--no-gpg-sign", "--message=Copy", cwd=source)
    return f"git+{source.as_uri()}"


def install(route, source, folder):
    """Install the package within `folder`, and remove its source. Returns where it went."""
    target = folder / "installed"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", target]
    run(sys.executable, "-m", "pip", "install", *options, route(source), cwd=folder)
    shutil.rmtree(source)
    return target


@pytest.mark.parametrize("route", [wheel, git_url])
def test_installed_package_runs_the_demo(route, source, tmp_path):
    target = install(route, source, tmp_path)
    assert package_files(target) == package_files(ROOT)

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=tmp_path, PYTHONPATH=str(target))

    origin = python("-c", "import gqr_nb; print(gqr_nb.__file__)")
    assert Path(origin.strip()).is_relative_to(target)
    demo = python("-m", "gqr_nb")
    for expected in ("0.1", "0.5", "0.9", "race", "smoking"):
        assert expected in demo


def test_mypy_knows_the_public_names_of_an_installed_wheel(source, tmp_path):
    target = install(wheel, source, tmp_path)
    program = (ROOT / "tests/typed_program.py").read_text(encoding="utf-8")
    revealing = [f"reveal_type(gqr_nb.{name})" for name in gqr_nb.__all__]
    lines = [*program.splitlines(), *revealing]
    (tmp_path / "program.py").write_text("\n".join(lines), encoding="utf-8")

    # On PYTHONPATH, mypy takes the package as installed, and reads its types only given py.typed.
    mypy = [sys.executable, "-m", "mypy", "--disable-error-code=import-untyped", "program.py"]
    environment = os.environ | {"PYTHONPATH": str(target)}
    done = subprocess.run(mypy, cwd=tmp_path, env=environment, capture_output=True, text=True)

    found = re.findall(r"^program.py:(\d+): error: .*\[([a-z-]+)\]$", done.stdout, re.MULTILINE)
    expected = [
        (str(number), line.partition("# rejected: ")[2])
        for number, line in enumerate(lines, 1)
        if "# rejected: " in line
    ]
    assert expected and found == expected, done.stdout + done.stderr
    revealed = re.findall(r'Revealed type is "(.*)"', done.stdout)
    assert len(revealed) == len(gqr_nb.__all__) and "Any" not in revealed

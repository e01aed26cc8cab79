"""A built wheel, and an install from a git URL, each run the demo outside the checkout.

The package is installed alone, into an empty folder, and borrows the dependencies of the running
interpreter. So nothing is downloaded.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("route", [wheel, git_url])
def test_installed_package_runs_the_demo(route, source, tmp_path):
    target = tmp_path / "installed"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", target]
    run(sys.executable, "-m", "pip", "install", *options, route(source), cwd=tmp_path)
    shutil.rmtree(source)
    assert package_files(target) == package_files(ROOT)

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=tmp_path, PYTHONPATH=str(target))

    origin = python("-c", "import gqr_nb; print(gqr_nb.__file__)")
    assert Path(origin.strip()).is_relative_to(target)
    demo = python("-m", "gqr_nb")
    for expected in ("0.1", "0.5", "0.9", "race", "smoking"):
        assert expected in demo

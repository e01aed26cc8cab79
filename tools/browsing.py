"""Serve a notebook of one cell on this machine, and open it in headless Chromium."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
HOST = "127.0.0.1"
NOTEBOOK = "stepper.ipynb"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
START_SECONDS = 120  # how long a server may take to start, on a busy machine
STOP_SECONDS = 20
LAPTOP_WINDOW = {"width": 1366, "height": 700}


def free_port():
    """A port that nothing on this machine is using."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def command(app, port, token):
    """How to start "voila" or "lab", and the page that shows the notebook."""
    if app == "voila":
        options = [f"--Voila.ip={HOST}", "--Voila.port_retries=0", f"--token={token}"]
        return ["voila", NOTEBOOK, "--no-browser", f"--port={port}", *options], ""
    options = [
        f"--ip={HOST}",
        "--ServerApp.port_retries=0",
        f"--IdentityProvider.token={token}",
        "--allow-root",
        # Nothing is to be fetched from the internet.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    return ["jupyterlab", "--no-browser", f"--port={port}", *options], f"lab/tree/{NOTEBOOK}"


def wait_for(server, port, log):
    """Return once the server accepts connections. If it never does, raise with its log."""
    deadline = time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return
        time.sleep(0.1)
    raise RuntimeError(f"The server did not start:\n{log.read_text()}")


def write_notebook(cell, folder):
    """Write a notebook with this one cell of code."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)], metadata=kernel)
    nbformat.write(notebook, folder / NOTEBOOK)


def environment(folder):
    """The environment of a server that imports this checkout, and keeps its files in `folder`."""
    homes = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    return os.environ | {name: str(folder / name) for name in homes} | {"PYTHONPATH": str(ROOT)}


@contextmanager
def serve(app, cell, folder):
    """Yield the address of a notebook with this cell. All of Jupyter's files stay in `folder`."""
    write_notebook(cell, folder)
    env = environment(folder)
    port = free_port()
    token = secrets.token_hex(16)
    log = folder / "server.log"
    arguments, page = command(app, port, token)
    with log.open("w") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", *arguments], cwd=folder, env=env, stdout=output, stderr=output
        )
    try:
        wait_for(server, port, log)
        yield f"http://{HOST}:{port}/{page}?token={token}"
    finally:
        server.terminate()
        try:
            server.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            server.kill()


@contextmanager
def chromium(**options):
    """Yield a page that loads nothing from any other machine."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport=LAPTOP_WINDOW, **options)
        local = f"http://{HOST}:", "file:"
        page.route(lambda url: not url.startswith(local), lambda route: route.abort())
        yield page
        browser.close()

"""Time gqr_nb beside other solvers, and save the figures in bench/results.json."""

import argparse
import os
import sys
import tempfile
import traceback
from fnmatch import fnmatch
from pathlib import Path

import timing

# The libraries read these variables as they load, so this comes before their imports.
os.environ.update(timing.one_thread())

import measure
import peers
import record
import targets
from cases import Case, cases
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).with_name("results.json")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Cases: " + ", ".join(cases(False))
    )
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="NAME",
        help="rerun these cases and keep the others' figures; 'path' means every 'path-…'",
    )
    parser.add_argument("--tiny", action="store_true", help="run at toy sizes, and keep no figures")
    parser.add_argument("--output", type=Path, help="save in this file instead")
    return parser


def _chosen(every: dict[str, Case], wanted: list[str]) -> list[str]:
    """The names of the cases that `wanted` asks for, by name, family or pattern."""
    chosen: set[str] = set()
    for word in wanted:
        matches = {name for name in every if fnmatch(name, word) or name.startswith(f"{word}-")}
        if not matches:
            raise SystemExit(f"No case is called {word!r}. Choose from: {', '.join(every)}.")
        chosen |= matches
    return [name for name in every if name in chosen]


def _print_targets(results: dict[str, measure.Figures]) -> None:
    print()
    for row in targets.table(results):
        if row["met"] is not None:
            verdict = "met" if row["met"] else "MISSED"
            print(f"{row['measure']:<66}{row['value']:9.4g}  {row['target']:<8} {verdict}")


def run(file: Path, only: list[str] | None, tiny: bool) -> list[str]:
    """Run the cases, saving after each. Returns the names of those that failed."""
    every = cases(tiny)
    names = _chosen(every, only or ["*"])
    results = record.load(file) if only else {}
    if not peers.r_versions():
        print("R's quantreg is absent, so it is left out. On Debian: apt install r-cran-quantreg")
    measure.warm_up()
    failed = []
    for name in names:
        print(f"{name}: ", end="", flush=True)
        try:
            with threadpool_limits(1):
                results[name] = every[name]()
        except Exception:  # One wrong answer should not cost the other cases their run.
            traceback.print_exc()
            results[name] = {"failed": True}
            failed.append(name)
        print(record.rounded(results[name]), flush=True)
        record.save(file, {name: results[name] for name in every if name in results})
    if not tiny:
        _print_targets(results)
    return failed


def main() -> None:
    """Exit with an error if a case gave a wrong answer or none. A missed target is no error."""
    options = _parser().parse_args()
    if options.tiny:
        os.environ[timing.REPEATS_VARIABLE] = "1"
    with tempfile.TemporaryDirectory() as folder:
        default = Path(folder, RESULTS.name) if options.tiny else RESULTS
        failed = run(options.output or default, options.only, options.tiny)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()

"""Rewrite a suite's regions of the benchmarks page from the runs in its folder.

    python -m hierarchy.benchmarks.page.rewrite docs/benchmarks.md FOLDER ...

A region lies between the lines ``<!-- SUITE NAME -->`` and ``<!-- end -->``. Nothing is run again,
and every run in the folder counts, so a suite may have been run in parts of different sizes.
"""

import json
import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd

from hierarchy.benchmarks import SUITES
from hierarchy.benchmarks.engine.run_store import RunStore
from hierarchy.benchmarks.engine.runner import stored_table
from hierarchy.benchmarks.page.markdown_tables import WholeFile
from hierarchy.benchmarks.page.page_layouts import LAYOUTS
from hierarchy.common.errors import InputError
from hierarchy.common.files import write_text

REGION = re.compile(r"^<!-- (\w+) (\w+) -->\n(?:(?!<!--).*\n)*<!-- end -->$", re.MULTILINE)


def rewrite(page: Path, folder: Path) -> list[str]:
    """Fill the regions that the runs in `folder` have figures for, and return their names."""
    try:
        about = json.loads((folder / "settings.json").read_bytes())
        name = about["settings"]["the benchmark"]
        suite = resolve_name(SUITES[name])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not the folder of a built-in suite.") from error
    runs = stored_table(suite.cases(None), RunStore(folder))
    caption = _caption(about["settings"], about.get("machine", "an unrecorded machine"), runs)
    filled: list[str] = []

    def fill(region: re.Match[str]) -> str:
        title = f"{region[1]} {region[2]}"
        table = LAYOUTS.get(title, WholeFile(region[2]))(report) if region[1] == name else ""
        if not table:
            return region[0]
        filled.append(title)
        return f"<!-- {title} -->\n\n{table}\n\n{caption}\n<!-- end -->"

    with tempfile.TemporaryDirectory() as scratch:
        suite.report(runs, report := Path(scratch))
        text = REGION.sub(fill, page.read_text("utf-8"))
    if not filled:
        raise InputError(f"{page} has no region for the runs in {folder}.")
    write_text(text, page)
    return filled


def _caption(settings: dict[str, str], machine: str, runs: pd.DataFrame) -> str:
    crashed = int((runs["error"].notna() & ~runs["refused"]).sum())
    return (
        f"*Written by `{settings['the benchmark']}`: seed {settings['the seed']}; {machine}; "
        f"Python {settings['Python']}.*" + f" **Runs that crashed: {crashed:,}.**" * bool(crashed)
    )


def main(arguments: Sequence[str]) -> str | None:
    """Rewrite the page from each folder. Return what went wrong, if anything did."""
    if len(arguments) < 2:
        return __doc__
    try:
        for folder in arguments[1:]:
            filled = rewrite(Path(arguments[0]), Path(folder))
            sys.stdout.write(f"Rewrote {', '.join(filled)}.\n")
    except (InputError, OSError) as error:
        return str(error)
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

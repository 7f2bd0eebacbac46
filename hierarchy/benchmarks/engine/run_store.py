"""The folder that a benchmark keeps its runs in, so that it can resume.

`settings.json` has the format's version, what the numbers depend on, and the machine that last ran
there. `runs.jsonl` has one line for each finished run. A run's numbers do not depend on which other
runs there are, so a folder can be extended with more runs or more cases.
"""

import json
import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from hierarchy.benchmarks.engine.case import Record
from hierarchy.common.errors import InputError
from hierarchy.common.files import PathLike, write_text

FORMAT = 1

_OUR_FILES = ("runs.jsonl", "runs.csv", "results.csv", "summary.csv", "summary.txt")
_WAY_OUT = "Choose another folder, or delete that one to start again."


class RunStore:
    """Finished runs on disk. Opening one refuses a folder that was made with other settings.

    Without `settings` the folder is only to be read, and is taken as it is.
    """

    def __init__(self, folder: PathLike, settings: Mapping[str, str] | None = None) -> None:
        self.folder = Path(folder).expanduser()
        self._runs = self.folder / "runs.jsonl"
        if settings is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._agree_on(settings)
        except OSError as error:
            raise self._unusable(error) from error

    def read(self) -> list[Record]:
        """Return the finished runs, and cut off a last line that an interrupt left unfinished."""
        try:
            with self._runs.open("a+b") as file:
                file.seek(0)
                *lines, unfinished = file.read().split(b"\n")
                file.truncate(file.tell() - len(unfinished))
        except OSError as error:
            raise self._unusable(error) from error
        return [self._parse(line, number) for number, line in enumerate(lines, start=1)]

    def add(self, records: Sequence[Record]) -> None:
        """Append finished runs."""
        try:
            with self._runs.open("ab") as file:
                file.write("".join(json.dumps(record) + "\n" for record in records).encode())
        except OSError as error:
            raise self._unusable(error) from error

    def _agree_on(self, settings: Mapping[str, str]) -> None:
        path = self.folder / "settings.json"
        earlier = self._earlier_settings(path)
        changed = [name for name, value in settings.items() if earlier.get(name, value) != value]
        if changed:
            raise InputError(
                f"{self.folder} holds runs made with other settings. What differs: "
                f"{', '.join(changed)}. {_WAY_OUT}"
            )
        content = {"format": FORMAT, "settings": {**earlier, **settings}, "machine": _machine()}
        write_text(json.dumps(content, indent=2) + "\n", path)

    def _earlier_settings(self, path: Path) -> dict[str, str]:
        if not path.exists():
            for name in _OUR_FILES:
                if (self.folder / name).exists():
                    raise InputError(
                        f"{self.folder / name} would be overwritten. Choose another folder."
                    )
            return {}
        try:
            content = json.loads(path.read_bytes())
            if content["format"] != FORMAT:
                raise InputError(
                    f"{path} has format {content['format']!r}, and this version reads {FORMAT}. "
                    f"{_WAY_OUT}"
                )
            return dict(content["settings"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a benchmark's. Choose another folder.") from error

    def _parse(self, line: bytes, number: int) -> Record:
        try:
            record = json.loads(line)
            rows = [dict(row) for row in record["rows"]]
            return {"case": str(record["case"]), "run": int(record["run"]), "rows": rows}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"Line {number} of {self._runs} is damaged. {_WAY_OUT}") from error

    def _unusable(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot use {self.folder} as a folder: {error.strerror or error}. Choose another."
        )


def _machine() -> str:
    """The processor and its cores. Linux names the processor only in a file of its own."""
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{' '.join(processor.split())}, {os.cpu_count()} cores"

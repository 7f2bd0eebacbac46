"""Writing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hierarchy.common.errors import InputError

PathLike = str | os.PathLike[str]


def check_destination(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Return `path` if a file can be written there without replacing one of `inputs`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the name of a file to write to, not {path!r}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name to write to.")
    real = _behind_links(target)
    if real.is_symlink():
        raise InputError(f"Cannot write {target}: its links go round in a circle. Remove it.")
    if not real.parent.is_dir() and not target.exists():
        raise InputError(f"Cannot write {target}: there is no folder {real.parent}. Create it.")
    if target.exists():
        if not target.is_file():
            raise InputError(f"{target} is not an ordinary file. Give a file name to write to.")
        if any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is an input and would be overwritten. Choose another name.")
    return target


@contextmanager
def replacing(path: PathLike, like: PathLike | None = None) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds.

    A symbolic link stays, and the file that it points to is replaced. The new file has the owner
    and permissions of the one that it replaces, or of `like`, if that exists.
    """
    target = check_destination(path)
    real = _behind_links(target)
    model = real if like is None else Path(like)
    scratch = real.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if model.exists():
            scratch.touch(0o600)  # so that nobody else can open it meanwhile
        yield scratch
        if model.exists():
            _copy_access(model, scratch)
        scratch.replace(real)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(text: str, path: PathLike) -> None:
    """Write text as UTF-8, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _copy_access(source: Path, copy: Path) -> None:
    was, now = source.stat(), copy.stat()
    if (was.st_uid, was.st_gid) != (now.st_uid, now.st_gid):
        with suppress(OSError):  # Anyone may give a file to a group of theirs, but only root away.
            os.chown(copy, -1, was.st_gid)
            os.chown(copy, was.st_uid, -1)
    with suppress(OSError):  # Some file systems have no permissions.
        shutil.copystat(source, copy)  # which brings access control lists too
        os.utime(copy)
        if copy.stat().st_gid != was.st_gid:  # Another group must not gain the old one's rights.
            copy.chmod(was.st_mode & 0o707)

"""Paths as ROS users write them, and the bytes of the files that they name."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from urllib.parse import unquote

from schrod_swarm.errors import ProblemError, brief

_IN_PACKAGE = re.compile(r"(?:package:/+([\w-]+)|\$\(find(?:-pkg-share)? +([\w-]+)\))/*(.*)")
_FILE_URL = re.compile(r"file:(?://localhost(?=/)|//)?(.+)")
_HOME = re.compile(r"^(\$HOME|\$\{HOME\}|\$\(env HOME\))(?=/)")
_OUTPUT: ContextVar[Path | None] = ContextVar("output", default=None)


def resolve_path(source: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file that a path stands for, which need not exist. One of exactly that name comes first.

    It may begin with `~`, `$HOME`, `file://`, `package://NAME` or `$(find-pkg-share NAME)`.
    """
    text = os.fspath(source)
    if os.path.exists(folder / text):
        return folder / text
    if found := _IN_PACKAGE.fullmatch(text):
        return _share_folder(found[1] or found[2], text, folder) / found[3]
    if found := _FILE_URL.fullmatch(text):
        text = unquote(found[1])
    if os.path.exists(from_windows := folder / text.replace("\\", "/")):
        return from_windows
    return folder / (text if "\0" in text else os.path.expanduser(_HOME.sub("~", text)))


def _share_folder(package: str, text: str, folder: Path) -> Path:
    """Where a package is installed or, failing that, its source if `folder` lies within that."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if os.path.isdir(share := Path(prefix, "share", package)):
            return share
    here = Path(os.path.abspath(folder))
    for parent in (here, *here.parents):
        if parent.name == package and os.path.isfile(parent / "package.xml"):
            return parent
    raise ProblemError(
        f"cannot find {text}: the package {brief(package)} is not on AMENT_PREFIX_PATH; build it "
        "and source its workspace's install/setup.bash, or give the file's own path"
    )


@contextmanager
def protecting_output(output: str | None) -> Iterator[None]:
    """Refuse to read the file that is to be written, as when a slip names a map's image."""
    token = _OUTPUT.set(resolve_path(output) if output else None)
    try:
        yield
    finally:
        _OUTPUT.reset(token)


def read_bytes(source: str | os.PathLike[str], limit: float) -> bytes:
    path = resolve_path(source)
    try:
        if path.exists() and not path.is_file():
            raise ProblemError(f"{path}: not a regular file; give the path of a file")
        if path.stat().st_size > limit:
            raise ProblemError(f"{path}: larger than {limit / 1024:.0f} KiB; is it the right file?")
        if (output := _OUTPUT.get()) and output.exists() and path.samefile(output):
            raise ProblemError(f"{path} would be overwritten; choose another name for the output")
        return path.read_bytes()
    except ProblemError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a valid path"
        raise ProblemError(f"cannot read {str(path)!r}: {cause}; check the path") from None

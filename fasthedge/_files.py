"""Atomic writes, so that a reader never sees a partial file, or only some of a set of files."""

import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from fasthedge._checks import instance
from fasthedge.errors import InputError


def as_path(name: str, value: object) -> Path:
    """An argument as a path, with `~` expanded."""
    text = os.fsdecode(instance(name, value, (str, os.PathLike), "a file's path"))
    if not text or "\0" in text:
        raise InputError(f"{name} must be a file's path, got {text!r}")
    return Path(os.path.expanduser(text))


def writable(name: str, value: object) -> Path:
    """The real path of a file, after checking that it can be created or replaced."""
    given = as_path(name, value)
    path, problem = Path(os.path.realpath(given)), None
    try:
        if given.is_dir() or str(value).endswith(("/", os.sep)):
            problem = "it is a folder"
        elif given.exists() and not given.is_file():
            problem = "it is not an ordinary file"
        elif given.exists() and not os.access(path, os.W_OK):
            problem = "it is read-only"
        elif not path.parent.is_dir():
            problem = "its folder does not exist"
        else:
            probe = _beside(path)
            probe.touch(exist_ok=False)
            probe.unlink()
    except OSError as error:
        problem = error.strerror
    if problem:
        raise InputError(f"{name} must be a file that can be written, got '{value}': {problem}")
    return path


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Replace all of these files, or on any failure leave all as they were."""
    with ExitStack() as cleanup:

        def scratch(path: Path) -> Path:
            spare = _beside(path)
            cleanup.callback(spare.unlink, missing_ok=True)
            return spare

        new, old = {path: scratch(path) for path in contents}, {}
        for path, content in contents.items():
            with open(new[path], "xb") as file:
                if path.exists():
                    _copy_rights(path, new[path])
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if len(contents) > 1 and path.exists():
                old[path] = shutil.copy2(path, scratch(path))
        try:
            for path in contents:
                os.replace(new[path], path)
        except BaseException:
            for path in contents if len(contents) > 1 else ():
                if not new[path].exists():
                    with suppress(OSError):
                        if path in old:
                            os.replace(old[path], path)
                        else:
                            path.unlink()
            raise


def _copy_rights(old: Path, new: Path) -> None:
    """Copy the owner and the group, as far as this user is allowed to, and then the mode."""
    status = old.stat()
    for owner, group in ((status.st_uid, -1), (-1, status.st_gid)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, group)
    shutil.copymode(old, new)


def _beside(path: Path) -> Path:
    # In the same folder, because a rename is atomic only within one file system.
    return path.with_name(f".fasthedge-{uuid.uuid4().hex}.tmp")

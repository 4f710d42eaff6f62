"""The one way in which commands write: all their files or none, and never over anyone's work.

A command writes its files in a hidden folder beside them, and they are put in place when it has
finished. That folder also has a ledger of what fbpick wrote, and for which command. A file that is
not as the ledger says is somebody's own, so it is kept as a backup before it is replaced.
"""

import hashlib
import json
import logging
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike

log = logging.getLogger(__name__)
HIDDEN, BACKUPS = ".fbpick", "fbpick-backups"
# The owner of the files that together are one result, and that of files which are always kept.
RESULT, NOBODY = "result", ""
_LEDGER, _PLAN = "written.json", "plan.json"
_SCRATCH = re.compile(r"(^|/)\.fbpick/[^/]+\.(work/|json$)")
_CHANGE = ContextVar["Change | None"]("change", default=None)


def digest_of_file(path: Path) -> str | None:
    """Return a hash of a file's bytes, or None if there is no such file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def ledger(folder: Path) -> dict[str, list[str]]:
    """Return the owner and the hash of each file that fbpick has written in a folder."""
    settle(folder)
    return _read(folder / HIDDEN / _LEDGER)


def is_as_written(path: Path) -> bool:
    """Whether a file has the bytes that fbpick last gave it."""
    return digest_of_file(path) in ledger(path.parent).get(path.name, ())


def folder_lock(folder: Path) -> BaseFileLock:
    """Return the lock that is held while a folder's files are replaced. It may be taken twice."""
    return FileLock(folder.resolve() / HIDDEN / "lock", is_singleton=True)


@dataclass(eq=False)
class Stage:
    """One command's new files for one folder.

    Attributes
    ----------
    work : pathlib.Path
        Its own hidden folder. What it keeps there beside ``new`` outlasts a failure, to resume.
    files : dict
        The owner of each new file, or None for a file that is to be removed.
    precious : set of str
        The files that go to the backups even if they are as fbpick wrote them.
    """

    folder: Path
    work: Path
    lock: BaseFileLock
    files: dict[str, str | None] = field(default_factory=dict)
    precious: set[str] = field(default_factory=set)


class Change:
    """What one command has read, and what it is writing."""

    def __init__(self, owner: str) -> None:
        self.owner, self.stages = owner, dict[Path, Stage]()
        self.inputs, self.outputs = set[tuple[int, int]](), set[tuple[int, int]]()

    def claim(self, path: Path) -> Stage:
        """Raise unless a file may be written. The first in each folder is locked until the end."""
        if (
            self.owner != RESULT
            and RESULT in ledger(path.parent).get(path.name, ())
            and path.exists()
        ):
            raise InputError(f"{path}: this file is part of a result; choose another name")
        self._check(path)
        if (folder := path.parent.resolve()) not in self.stages:
            with _reporting(path):
                self._begin(path, folder)
        return self.stages[folder]

    def _check(self, path: Path) -> None:
        if path.exists():
            if not path.is_file():
                raise InputError(f"{path}: this is a folder or a device; name a file to write")
            if self.is_input(path):
                raise _is_input_error(path)
            if not path.stat().st_mode & 0o222:
                raise InputError(f"{path}: this file is write-protected, so it is not replaced")
            # Windows refuses this while a spreadsheet has the file open.
            with _reporting(path):
                path.open("r+b").close()
            self.outputs.add(_identity(path))

    def is_input(self, path: Path) -> bool:
        """Whether the command has read this file, under any name."""
        return path.exists() and _identity(path) in self.inputs

    def remove(self, path: Path, back_up: bool = False) -> None:
        """Have a file removed. It goes to the backups if asked, or if a person has changed it."""
        stage = self.claim(path)
        stage.files[path.name] = None
        stage.precious |= {path.name} if back_up else set()

    def _begin(self, path: Path, folder: Path) -> None:
        hidden = folder / HIDDEN
        if hidden.is_symlink():
            raise InputError(f"{hidden}: fbpick does not write through this link; remove it")
        hidden.mkdir(parents=True, exist_ok=True)
        try:
            (lock := FileLock(hidden / f"{path.name}.lock")).acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"{path}: another fbpick command is writing this; wait until it has finished"
            ) from None
        self.stages[folder] = stage = Stage(path.parent, hidden / f"{path.name}.work", lock)
        settle(folder)
        _discard(stage.work, "new", "old", "current", "link")
        (stage.work / "new").mkdir(parents=True)

    def commit(self) -> None:
        """Put the files that have been written so far in place."""
        stages = [stage for stage in self.stages.values() if stage.files]
        for stage in stages:
            for name in stage.files:
                self._check(stage.folder / name)
        for stage in stages:
            with _reporting(stage.folder), folder_lock(stage.folder):
                _commit(stage)
            stage.files.clear()


@contextmanager
def changing(owner: str) -> Iterator[Change]:
    """Make all that is written within this one change. Inside another, it is part of that.

    A file is replaced without a backup only by the ``owner`` that wrote it.
    """
    if (outer := _CHANGE.get()) is not None:
        outer.owner, owner = owner, outer.owner
        try:
            yield outer
        finally:
            outer.owner = owner
        return
    change, finished = Change(owner), False
    token = _CHANGE.set(change)
    try:
        yield change
        change.commit()
        finished = True
    finally:
        _CHANGE.reset(token)
        for stage in change.stages.values():
            _tidy(stage, finished)
            stage.lock.release()


def _tidy(stage: Stage, finished: bool) -> None:
    """Remove the hidden files that neither a cut-off change nor resuming needs."""
    hidden = stage.work.parent
    if _read(hidden / _PLAN).get("work") != stage.work.name:
        _discard(stage.work, "" if finished else "new")
    with suppress(OSError):
        Path(stage.lock.lock_file).unlink()
        for folder in (*stage.work.glob("*"), stage.work, hidden):
            folder.rmdir()


def current_change() -> Change:
    """Return the change that this thread's command is making."""
    change = _CHANGE.get()
    assert change is not None, "only a command makes a change"
    return change


def claim(*paths: PathLike | None) -> None:
    """Raise now, and not after the work, unless the command may write these files."""
    for path in filter(None, paths):
        current_change().claim(Path(path))


def staged(path: Path) -> Path:
    """Return where the command's new version of a file lies, until the command has finished."""
    return current_change().claim(path).work / "new" / path.name


def protect(path: Path) -> None:
    """Note that the command reads a file, which it then may not write."""
    if (change := _CHANGE.get()) is not None:
        change.inputs.add(identity := _identity(path))
        if identity in change.outputs:
            raise _is_input_error(path)


@contextmanager
def outside_change() -> Iterator[None]:
    """Read files that are not the command's inputs, or write ones that are not its outputs."""
    token = _CHANGE.set(None)
    try:
        yield
    finally:
        _CHANGE.reset(token)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield where to write a file, which takes its place with the rest of the command's files.

    A scratch file in the hidden folder, or one that no command writes, does so once it is whole.
    """
    path, change = Path(path), _CHANGE.get()
    with _reporting(path):
        if change is None or _SCRATCH.search(path.as_posix()):
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
            try:
                yield scratch
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)
        else:
            if path.name in (stage := change.claim(path)).files:
                raise InputError(f"{path}: two of the outputs have this name; choose another")
            yield staged(path)
            stage.files[path.name] = change.owner


def settle(folder: Path) -> None:
    """Finish a change that was cut off while its files were being put in place."""
    if (folder / HIDDEN / _PLAN).exists():
        with _reporting(folder), folder_lock(folder):
            if plan := _read(folder / HIDDEN / _PLAN):
                for name, entry in plan["files"].items():
                    path, expected = folder / Path(name).name, [plan["old"][name], *(entry or ())]
                    is_due = entry is None or (_work(folder, plan) / "new" / path.name).exists()
                    if is_due and not path.is_symlink() and digest_of_file(path) not in expected:
                        _back_up(path)
                _finish(folder, plan)


def _commit(stage: Stage) -> None:
    folder, known = stage.folder, ledger(stage.folder)
    plan: dict[str, Any] = {"work": stage.work.name, "files": {}, "old": {}}
    for name, owner in stage.files.items():
        new, old = None, digest_of_file(folder / name)
        if owner is not None:
            with (stage.work / "new" / name).open("r+b") as file:
                os.fsync(file.fileno())
            new = digest_of_file(stage.work / "new" / name)
        writer, written = known.get(name, (NOBODY, None))
        is_ours = written == old and writer != NOBODY and owner in (writer, None)
        if old not in (None, new) and (not is_ours or name in stage.precious):
            _back_up(folder / name)
        plan["files"][name], plan["old"][name] = new and [owner, new], old
    _write(folder / HIDDEN / _PLAN, plan)
    if len(stage.files) > 1:
        # Where there are no links, the plan alone sees to it that the change is finished.
        with suppress(OSError):
            _switch(stage)
    _finish(folder, plan)


def _switch(stage: Stage) -> None:
    """Change several files in one step, by making each a link that leads through one other link."""
    work, link = stage.work, stage.work / "link"
    (work / "old").mkdir(exist_ok=True)
    (work / "current").symlink_to("old", target_is_directory=True)
    for name in stage.files:
        if (stage.folder / name).exists():
            (work / "old" / name).hardlink_to((stage.folder / name).resolve())
        link.symlink_to(Path(HIDDEN, work.name, "current", name))
        link.replace(stage.folder / name)
    link.symlink_to("new", target_is_directory=True)
    link.replace(work / "current")


def _finish(folder: Path, plan: dict[str, Any]) -> None:
    hidden = folder / HIDDEN
    for name, entry in plan["files"].items():
        path, new = (place / Path(name).name for place in (folder, _work(folder, plan) / "new"))
        if entry is None:
            path.unlink(missing_ok=True)
        elif new.exists():
            new.replace(path)
    entries = _read(hidden / _LEDGER) | plan["files"]
    _write(hidden / _LEDGER, {name: entry for name, entry in entries.items() if entry})
    (hidden / _PLAN).unlink()


def _work(folder: Path, plan: dict[str, Any]) -> Path:
    return folder / HIDDEN / Path(plan["work"]).name


def _back_up(path: Path) -> None:
    if path.is_file():
        (path.parent / BACKUPS).mkdir(exist_ok=True)
        names = (path.parent / BACKUPS / f"{path.stem}-{n}{path.suffix}" for n in count(1))
        backup = shutil.copy2(path, next(name for name in names if not name.exists()))
        log.warning(f"{path} may hold work of yours, so the old file is kept as {backup}")


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}


def _write(path: Path, content: Any) -> None:
    with atomic_write(path) as scratch, scratch.open("w") as file:
        json.dump(content, file)
        file.flush()
        os.fsync(file.fileno())


def _discard(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.is_symlink():
            path.unlink()
        shutil.rmtree(path, ignore_errors=True)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _is_input_error(path: Path) -> InputError:
    return InputError(
        f"{path}: this is an input of the command, and inputs are never changed; copy it, or "
        "choose another output"
    )


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = ". Is it open in another program?" * (
            isinstance(error, PermissionError) and path.is_file()
        )
        raise InputError(
            f"{path}: it cannot be written ({error.strerror or error}){hint}"
        ) from error

"""Writing files whole or not at all."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

from fancast.errors import InputError

type FilePath = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: The endings that promise a format.
_FORMATS = {
    *(".csv", ".tsv", ".txt", ".xls", ".xlsx", ".dta", ".parquet", ".json", ".toml", ".nc"),
    *(".html", ".pdf", ".docx", ".pptx", ".png", ".svg", ".py", ".ipynb"),
}
#: Lists what else a run wrote, under names that cannot be known beforehand.
_WRITTEN = ".fancast-files"


def require_own_file(path: FilePath, kind: str, suffix: str, holds: Callable[[Path], bool]) -> None:
    """Refuse to write a `kind` over a file that `holds` none, or with another format's ending."""
    target = Path(path).expanduser()
    with _writing(target):
        if target.exists() and not (
            target.is_file() and (not target.stat().st_size or holds(target))
        ):
            raise InputError(
                f"Cannot write {target}: it exists, and is not a fancast {kind}. Choose another "
                "name, or delete it first."
            )
    if target.suffix.lower() in _FORMATS - {suffix}:
        raise InputError(
            f"A {kind} cannot be written as {target.suffix}. Name it {target.stem}{suffix}."
        )


@contextlib.contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = " Free some space, or write elsewhere." if error.errno in _NO_ROOM else ""
        raise InputError(f"Cannot write {target}: {error.strerror or error}.{remedy}") from error


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block succeeds."""
    target = Path(path).expanduser()
    temporary = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        with _writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            temporary.replace(target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def unused_folder(name: str) -> Path:
    """`name`, or failing that the first of name-2, name-3, ... that does not exist."""
    folder, number = Path(name), 1
    while folder.exists():
        number += 1
        folder = Path(f"{name}-{number}")
    return folder


@contextlib.contextmanager
def output_folder(folder: Path, files: Collection[str], overwrite: bool) -> Iterator[Path]:
    """Yield a staging folder whose contents take the place of `files` only if the block succeeds.

    Entering it first refuses a folder that cannot be written or that holds any of `files`, so
    that a long fit is not wasted. Any other file that is staged is listed there, and is the next
    run's to remove. It never replaces one that was not listed.
    """

    def earlier() -> list[Path]:
        found = [folder / name for name in files if (folder / name).exists()]
        listed = _listed(folder)
        if found and not listed and not any(file.suffix in (".nc", ".html") for file in found):
            raise InputError(
                f"{folder} holds {found[0].name} but no earlier run, and a run would replace that "
                "file. Move it, or choose another --out."
            )
        found = list(dict.fromkeys(found + listed))
        if found and not overwrite:
            raise InputError(
                f"{folder} already holds {found[0].name} from an earlier run. Choose another "
                "--out, or add --overwrite."
            )
        return found

    earlier()
    existed, staging = folder.exists(), folder / f".partial-{uuid.uuid4().hex}"
    try:
        with _writing(folder):
            staging.mkdir(parents=True)
            yield staging
            names = [file.relative_to(staging).as_posix() for file in _files_in(staging)]
            if others := [name for name in names if name not in files]:
                (staging / _WRITTEN).write_text("\n".join(others), encoding="utf-8")
            _publish(staging, earlier)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if not existed:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _listed(folder: Path) -> list[Path]:
    """The files within `folder` that its list names, and that list."""
    if not (listing := folder / _WRITTEN).is_file():
        return []
    names = listing.read_text(encoding="utf-8", errors="replace").splitlines()
    files = [folder / name for name in names if not Path(name).anchor and ".." not in name]
    return [*(file for file in files if file.is_file()), listing]


def _publish(staging: Path, earlier: Callable[[], list[Path]]) -> None:
    """Move results up out of `staging`, or else keep them in a subfolder."""
    folder = staging.parent
    try:
        old = earlier()
        new = {file: folder / file.relative_to(staging) for file in _files_in(staging)}
        for target in new.values():
            if target.exists() and target not in old:
                raise InputError(f"{target} is not from an earlier run, so it was not replaced.")
        _swap(old, new, folder)
    except (OSError, InputError) as error:
        kept = staging.rename(unused_folder(str(folder / "new")))
        cause = str(error)
        if isinstance(error, OSError):
            name = Path(error.filename or folder).name
            cause = (
                f"Cannot replace {name} in {folder}: {error.strerror or error}. Is it open in "
                "another program?"
            )
        raise InputError(
            f"{cause} The earlier results are as they were, and the new ones are in {kept}."
        ) from error


def _swap(old: Sequence[Path], new: Mapping[Path, Path], folder: Path) -> None:
    """Put all the `new` files in `folder` in place of all the `old`, or change nothing."""
    aside = folder / f".earlier-{uuid.uuid4().hex}"
    moves = [(file, aside / str(at)) for at, file in enumerate(old)]
    moves += new.items()
    begun: list[tuple[Path, Path]] = []
    aside.mkdir()
    try:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():  # the last may or may not have moved
                target.replace(source)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)

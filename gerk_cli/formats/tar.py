"""A tar archive, such as the SuiteSparse Matrix Collection's: NAME/NAME.mtx is A, and NAME/NAME_b.mtx is b.

Members are copied to nameless scratch files. Their paths are only ever names.
"""

import dataclasses
import os
import posixpath
import tarfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from gerk_cli.errors import InputError
from gerk_cli.formats import compression, detection, spool
from gerk_cli.formats.contract import MOST_NAMES, Candidate, TooMany, broken, named, unusable
from gerk_cli.formats.recognition import recognise
from gerk_cli.formats.runs import damaged
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_STEP_BYTES = 1 << 20
_MOST_FILES = 200
"""Each copy holds a file descriptor, of which a process may have as few as 256."""
_EXTENDED_HEADERS = b"xXgLK"


class _Member(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        """The hook that tarfile offers to subclasses. It would read a header of any stated size into memory."""
        if self.size < 0 or (self.type in _EXTENDED_HEADERS and self.size > _STEP_BYTES):
            raise tarfile.ReadError(f"a header claims {self.size:,} bytes")
        return super()._proc_member(archive)  # type: ignore[misc]


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    copies = spool.remembered(path, workspace, partial(_copies, path, label, workspace))
    stems = {name: posixpath.basename(name).partition(".")[0] for name in copies}
    problems = {name: role for name in copies if (role := _role_in_collection(name, copies))}
    found = []
    for name, copy in copies.items():
        arrays = _arrays(name, copy, label, workspace)
        role = problems.get(name) or (stems[name] if stems[name] in ("A", "b") else None)
        if role and arrays and arrays[0].name == name:
            found.append(dataclasses.replace(arrays[0], name=posixpath.join(posixpath.dirname(name), role)))
            arrays[0] = dataclasses.replace(arrays[0], part=True)
        # The collection's other members, such as a solution or coordinates, may fit as b but are not.
        found += [dataclasses.replace(c, part=True) if problems and not role else c for c in arrays]
    return found


def _role_in_collection(name: str, names: dict[str, Any]) -> str | None:
    stem, suffix = posixpath.splitext(name)
    if suffix not in (".mtx", ".rb"):
        return None
    if stem.endswith("_b") and any(stem[:-2] + ending in names for ending in (".mtx", ".rb")):
        return "b"
    folder, base = posixpath.split(stem)
    with_b = any(f"{stem}_b{ending}" in names for ending in (".mtx", ".rb"))
    return "A" if with_b or posixpath.basename(folder) == base else None


def _arrays(name: str, copy: str | None, label: str, workspace: Workspace) -> list[Candidate]:
    """The one array of a member has the member's name. Several have their own names under it."""
    if copy is None:
        return [_aside(unusable(name, "a link or a sparse file", label, "Unpack the archive."))]
    member, kind = named(label, name), None
    try:
        kind, _, readable = recognise(copy, member, workspace)
        if kind is detection.TAR:
            return [_aside(unusable(name, "an archive inside an archive", label, "Unpack the outer one."))]
        inner: list[Candidate] = kind.module.candidates(readable, member, workspace)
    except InputError as error:
        failure = broken(name, "not readable as a matrix", error)
        return [_aside(failure) if kind in (None, detection.TEXT) else failure]
    alone = sum(not c.part for c in inner) == 1
    inner.sort(key=lambda c: c.part)
    return [
        dataclasses.replace(c, name=name if alone and not c.part else f"{name}/{c.name}", join=None)
        for c in inner
    ]


def _aside(candidate: Candidate) -> Candidate:
    """Something such as a README, which is opened only by name."""
    return dataclasses.replace(candidate, part=True, broken=False)


def _copies(path: str, label: str, workspace: Workspace) -> dict[str, str | None]:
    """The path of a copy of each member; None for one that is no plain file."""
    copies: dict[str, str | None] = {}
    workspace.observer.begin(f"unpacking {label}")
    try:
        with (
            compression.open_bytes(path, label) as stream,
            tarfile.open(fileobj=stream, mode="r|", tarinfo=_Member, bufsize=_STEP_BYTES) as archive,
        ):
            for name, member in _files(archive, label):
                if len(copies) == _MOST_FILES:
                    raise InputError(
                        f"{label} holds over {_MOST_FILES} files.\nUnpack it, and give those you mean."
                    )
                plain = member.isreg() and not member.issparse()
                copies[name] = _copy(archive, member, path, label, workspace) if plain else None
            _check_end(archive.fileobj, label, workspace)
    except InputError:
        raise
    except (tarfile.TarError, ValueError, IndexError, RecursionError) as error:
        raise damaged(label, f"it cannot be read as a tar archive ({printable(str(error))})") from None
    return copies


def _files(archive: tarfile.TarFile, label: str) -> Iterator[tuple[str, tarfile.TarInfo]]:
    for number, member in enumerate(archive):
        if number == MOST_NAMES:
            raise TooMany(label)
        name = posixpath.normpath(member.name).lstrip("/")
        # macOS adds a member that starts with ._ for each file.
        if not member.isdir() and not posixpath.basename(name).startswith("._"):
            yield name, member


def _copy(
    archive: tarfile.TarFile, member: tarfile.TarInfo, path: str, label: str, workspace: Workspace
) -> str:
    compression.check_expansion(member.size, os.path.getsize(path), label)
    copy, content = workspace.scratch_file(member.size), archive.extractfile(member)
    assert content is not None
    while block := content.read(_STEP_BYTES):
        workspace.observer.check()
        copy.write(block)
        workspace.observer.advance(len(block))
    return copy.path


def _check_end(rest: Any, label: str, workspace: Workspace) -> None:
    """tarfile takes a damaged header for the end. The checksum of the compression comes last of all."""
    while block := rest.read(_STEP_BYTES):
        workspace.observer.check()
        if block.strip(b"\0"):
            raise damaged(label, "the header of one of its members cannot be read")

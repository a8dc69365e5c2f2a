"""Where the results of a stage are kept: in a dict, or in a folder that workers share.

A *record* is a frozen dataclass of arrays, for one tile or for the whole image. In a folder it is
`STAGE/NUMBER/FIELD.npy`, and gets that name only when it is whole. A field keeps its name on disk
whatever the code comes to call it.
"""

import os
import shutil
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast
from uuid import uuid4

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.runtime.archives import save_array
from scml_gpu.runtime.files import naming
from scml_kernels.backend import to_host
from scml_kernels.level import Array

MAPPED_FROM_BYTES = 1 << 16

Record = TypeVar("Record")
Records = MutableMapping[int, Record]  # by the number of the tile


class StoredAs(NamedTuple):
    """Annotates a field of a record whose file has another name."""

    file: str


@dataclass(frozen=True)
class Stage(Generic[Record]):
    name: str  # of its folder. Its time is reported under the part before the first hyphen.
    record: type[Record]
    progress: float = 0.0  # how far a usual run has come after it, if it takes long
    reads_input: bool = False  # and is the first to do so


@dataclass(frozen=True)
class Folder:
    path: Path
    scratch: Path  # the run's own, on the same file system

    def open(self, stage: Stage[Record]) -> Records[Record]:
        """Return a stage's records, which are read and written as they are used."""
        return _StoredRecords(self.path / stage.name, self.scratch, _name_files(stage.record))


def _name_files(record: Any) -> dict[str, str]:
    """Return the name of each field's file."""
    return {
        each.name: getattr(each.type, "__metadata__", [StoredAs(each.name)])[0].file
        for each in fields(record)
    }


class _StoredRecords(MutableMapping[int, Record]):
    def __init__(self, path: Path, scratch: Path, files: dict[str, str]) -> None:
        self.path, self.scratch, self.files = path, scratch, files

    def __iter__(self) -> Iterator[int]:
        names = os.listdir(self.path) if self.path.is_dir() else []
        return iter(sorted(int(name) for name in names if name.isdecimal()))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, number: object) -> bool:
        return (self.path / str(number)).exists()

    def __getitem__(self, number: int) -> Record:
        return cast(Record, _StoredRecord(self.path / str(number), self.files))

    def __setitem__(self, number: int, record: Record) -> None:
        check_shared(self.scratch)
        staged = self.scratch / uuid4().hex
        with naming(self.path.parent):
            self.path.mkdir(exist_ok=True)
            staged.mkdir()
            try:
                for name, array in vars(record).items():
                    if array is not None:
                        with open(staged / f"{self.files[name]}.npy", "wb") as stream:
                            save_array(stream, to_host(array))
                os.rename(staged, self.path / str(number))
            except OSError:
                shutil.rmtree(staged, ignore_errors=True)
                if number not in self:  # a worker that was given up may finish after all
                    raise

    def __delitem__(self, number: int) -> None:
        """Move it away first, so that it is either whole or gone whenever the run is killed."""
        shutil.rmtree((self.path / str(number)).rename(self.scratch / uuid4().hex))


@dataclass(frozen=True)
class _StoredRecord:
    """Stands for a record, and loads a field when it is read. So it is small when pickled."""

    path: Path
    files: dict[str, str]

    def __getattr__(self, name: str) -> Array:
        if name not in vars(self).get("files", ()):  # which is absent while it is unpickled
            raise AttributeError(name)
        file = self.path / f"{self.files[name]}.npy"
        try:
            mode: Any = "r" if file.stat().st_size > MAPPED_FROM_BYTES else None
            return np.asarray(np.load(file, mode))
        except (ValueError, EOFError, FileNotFoundError) as error:
            advice = f"remove {self.path} and run again"
            raise InputError(f"{file} is damaged ({error}); {advice}") from error


def in_order(records: Mapping[int, Record]) -> list[Record]:
    """List the records by the numbers of their tiles."""
    return [records[number] for number in sorted(records)]


def check_shared(scratch: Path) -> None:
    """Refuse to go on if this process cannot see the run's folder."""
    if not scratch.exists():
        raise InputError(
            f"the run's folder in {scratch.parent} is gone, or a worker cannot see it: choose a "
            "work folder and an output on a file system that all of them share"
        )

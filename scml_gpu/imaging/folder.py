"""Records in a folder, which workers share and a later run goes on from.

Format 1: `scml-gpu.json` holds the version and what the run was made from. Each record is a folder
`STAGE/NUMBER` of NPY files, which gets its name when it is whole.
"""

import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.work import Record
from scml_gpu.runtime.archives import save_array
from scml_gpu.runtime.files import SCRATCH_PREFIX, atomic, naming
from scml_kernels.backend import to_host
from scml_kernels.level import Array

VERSION, MANIFEST = 1, "scml-gpu.json"
BYTES_PER_VOXEL = 12


@dataclass(frozen=True)
class Folder:
    path: Path

    def has(self, stage: str, number: int) -> bool:
        return (self.path / stage / str(number)).exists()

    def save(self, stage: str, number: int, record: Record) -> None:
        check_shared(self.path / MANIFEST)
        (self.path / stage).mkdir(exist_ok=True)
        with (
            naming(self.path),
            tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=self.path) as scratch,
        ):
            Path(scratch, "record").mkdir()
            for name, array in record.items():
                with open(Path(scratch, "record", f"{name}.npy"), "wb") as stream:
                    save_array(stream, to_host(array))
            try:
                os.rename(Path(scratch, "record"), self.path / stage / str(number))
            except OSError:
                if not self.has(stage, number):  # a worker that was given up may finish after all
                    raise

    def load(self, stage: str, number: int, name: str) -> Array:
        path = self.path / stage / str(number) / f"{name}.npy"
        try:
            return np.asarray(np.load(path, "r" if path.stat().st_size > 1 << 16 else None))
        except (ValueError, EOFError, FileNotFoundError) as error:
            raise InputError(
                f"{path} is damaged ({error}); remove {path.parent} and run again"
            ) from error

    def release(self, stage: str) -> None:
        pass


def check_shared(path: Path) -> None:
    if not path.exists():
        raise InputError(
            f"{path.parent} is gone, or a worker cannot see it: choose a work folder on a file "
            "system that all of them share"
        )


def opened(path: Path, origin: dict[str, Any], voxels: int) -> Folder:
    """A new or empty folder, or one that was made from the same input and options."""
    path, origin = path.absolute(), json.loads(json.dumps(origin))
    try:
        path.mkdir(parents=True, exist_ok=True)
        is_empty = all(each.name.startswith(SCRATCH_PREFIX) for each in path.iterdir())
    except OSError as error:
        raise InputError(f"cannot work in {path}: {error.strerror}") from error
    if not is_empty:
        _check_origin(path, origin)
    elif (needed := voxels * BYTES_PER_VOXEL) > (free := shutil.disk_usage(path).free):
        raise InputError(
            f"the work needs about {needed / 1e9:,.1f} GB in {path}, where {free / 1e9:,.1f} GB "
            "are free; choose another work folder"
        )
    for unfinished in path.glob(f"{SCRATCH_PREFIX}*"):
        shutil.rmtree(unfinished, ignore_errors=True)
    if is_empty:
        with atomic(path / MANIFEST) as scratch:
            scratch.write_text(json.dumps({"version": VERSION, "origin": origin}, indent=1))
    return Folder(path)


def _check_origin(path: Path, origin: dict[str, Any]) -> None:
    try:
        manifest = json.loads((path / MANIFEST).read_text())
        version, stored = manifest["version"], dict(manifest["origin"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"the work folder {path} holds other files, or its {MANIFEST} is damaged; "
            "name an empty one"
        ) from error
    if version != VERSION:
        raise InputError(
            f"the work folder {path} has format version {version}, and this release reads {VERSION}"
        )
    if changed := sorted(key for key in stored | origin if stored.get(key) != origin.get(key)):
        raise InputError(
            f"the work folder {path} was made from other input or options ({', '.join(changed)}); "
            "remove it or name another"
        )

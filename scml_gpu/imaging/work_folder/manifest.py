"""The manifest `scml-gpu.json`, and the checksums that go with it.

The manifest holds the version, the options and the images' shapes. From version 2, each finished
tile has checksums of the images, since a file's name, size and time do not tell whether its values
are the same. Version 3 has the same layout, but its stages were solved with edges across walls.
stages/records.py describes the rest of the folder.
"""

import json
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from scml_gpu.errors import InputError, warn
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import Executor, TaskContext
from scml_gpu.imaging.blockwise.run import TileTask
from scml_gpu.imaging.blockwise.store import Folder
from scml_gpu.imaging.options import SegmentOptions, SolverOptions
from scml_gpu.imaging.prediction.affinities import PredictedAffinities
from scml_gpu.imaging.prediction.source import Images
from scml_gpu.imaging.stages.records import CHECKSUMS, MULTICUT, STAGES, Checksums
from scml_gpu.imaging.work_folder.version_1 import compare_stamp
from scml_gpu.imaging.work_folder.version_2 import Halo, list_halos
from scml_gpu.presets import PRESETS
from scml_gpu.runtime.arrays import gpu_of, working_on
from scml_gpu.runtime.files import atomic
from scml_gpu.runtime.scratch import SCRATCH_PREFIX
from scml_kernels.backend import to_host

VERSION, MANIFEST = 3, "scml-gpu.json"
# What a release may have found otherwise in the same input, since it looked at another sample.
JUDGED = ("background", "voxel_size", "blocks", "polarity")


class Job(NamedTuple):
    """All that the labels depend on."""

    images: Images
    affinities: PredictedAffinities
    options: SegmentOptions
    solver: SolverOptions


def is_unused(path: Path) -> bool:
    """Return whether a folder holds nothing but the scratch of runs."""
    return all(name.startswith(SCRATCH_PREFIX) for name in os.listdir(path))


def prepare_folder(folder: Folder, job: Job, executor: Executor) -> TileTask[None]:
    """Start a work folder or make sure that it is this job's. Return what stores a checksum."""
    origin, version = _describe(job), None
    if not is_unused(folder.path):
        version, stored = _read_manifest(folder.path)
        if version < VERSION:
            _upgrade(folder, version, stored, origin, job, executor)
        elif changed := _differences(stored, origin) or _changed_images(folder, job, executor):
            _refuse(folder.path, changed)
    if version != VERSION:
        with atomic(folder.path / MANIFEST) as staged:
            staged.write_text(json.dumps({"version": VERSION, "origin": origin}, indent=1))
    return partial(_store_checksums, folder, job)


def _describe(job: Job) -> dict[str, Any]:
    images, affinities, options, solver = job
    prediction, blocking = affinities.prediction, affinities.prediction.blocking
    origin = {
        "preset": next(name for name, each in PRESETS.items() if each == solver.options.preset),
        "seed": solver.options.seed,
        "time_limit": solver.budget and solver.budget.seconds,
        "min_size": None if options.min_size is None else int(options.min_size),
        "split": bool(options.split),
        "background": bool(options.background),
        "size_weighted": bool(options.size_weighted) if images.superpixels else None,
        "sample": zlib.crc32(prediction.sample.tobytes()),
        "polarity": prediction.is_inverted,
        "beta": float(affinities.beta),
        "offsets": [*affinities.nearest, *affinities.others],
        "voxel_size": blocking.anisotropy,
        "blocks": [blocking.cell, blocking.block, blocking.tile],
    }
    for role, source in images.given.items():
        origin[role] = [list(map(int, source.array.shape)), source.array.dtype.name]
    return json.loads(json.dumps({key: each for key, each in origin.items() if each is not None}))


def _read_manifest(path: Path) -> tuple[int, dict[str, Any]]:
    try:
        manifest = json.loads((path / MANIFEST).read_text())
        version, origin = manifest["version"], dict(manifest["origin"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"the work folder {path} holds other files, or its {MANIFEST} is damaged; "
            "name an empty one"
        ) from error
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"the work folder {path} has format version {version}, and this release reads "
            f"versions up to {VERSION}"
        )
    return version, origin


def _differences(stored: dict[str, Any], origin: dict[str, Any]) -> set[str]:
    changed = {key for key in stored | origin if stored.get(key) != origin.get(key)}
    return {"input" if key == "sample" else key for key in changed}


def _refuse(path: Path, changed: set[str]) -> NoReturn:
    raise InputError(
        f"the work folder {path} was made from other input or options "
        f"({', '.join(sorted(changed))}); remove it or name another"
    )


def _compute_checksums(job: Job, tile: Box, halo: Halo | None = None) -> Checksums:
    """Sum a tile with the values that it depends on, or else with this halo."""
    image, box = job.affinities.prediction.blocking.image, job.affinities.reach_of(tile)
    box = box if halo is None else tile.grow(*halo) & image
    if job.images.superpixels:
        box = box.grow((1, 1, 1)) & image
    found = {}
    for role, source in job.images.given.items():
        with working_on(gpu_of(source.array)):
            values = to_host(source.read(box))
        native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        found[role] = np.array([zlib.crc32(native.data)], np.uint32)
    return Checksums(**found)


def _store_checksums(folder: Folder, job: Job, context: TaskContext, number: int) -> None:
    folder.open(CHECKSUMS)[number] = _compute_checksums(job, context.blocking.tiles[number])


def _check_finished_tiles(
    folder: Folder, job: Job, executor: Executor, halo: Halo | None = None
) -> dict[int, Checksums]:
    numbers = list(folder.open(MULTICUT.blocks))
    tiles = [job.affinities.prediction.blocking.tiles[number] for number in numbers]
    on_gpu = gpu_of(*(source.array for source in job.images.given.values())) is not None
    found = executor.map(partial(_compute_checksums, job, halo=halo), tiles, on_gpu)
    return dict(zip(numbers, found, strict=True))


def _changed_images(
    folder: Folder, job: Job, executor: Executor, halo: Halo | None = None
) -> set[str]:
    """Read the finished tiles again. The input of the others may have been mended meanwhile."""
    stored, finished = folder.open(CHECKSUMS), set(folder.open(MULTICUT.blocks))
    if not finished <= set(stored):
        _start_afresh(folder, "some of its checksums are missing")
    for number in set(stored) - finished:
        del stored[number]
    return {
        role
        for number, checksums in _check_finished_tiles(folder, job, executor, halo).items()
        for role in job.images.given
        if getattr(stored[number], role) != getattr(checksums, role)
    }


def _upgrade(
    folder: Folder,
    version: int,
    stored: dict[str, Any],
    origin: dict[str, Any],
    job: Job,
    executor: Executor,
) -> None:
    """Refuse other input. Keep the stages if they still hold, and the input is surely the same."""
    is_same: dict[str, bool | None] = {}
    if version == 1:
        stored["background"] = origin["background"]
        for role in job.images.given.keys() & stored.keys():
            shape, dtype, stamp, fixed = stored[role]
            stored[role] = [shape, np.dtype(dtype).name]
            is_same[role] = compare_stamp(job.images.given[role].array, stamp, fixed)
    differences = _differences(stored | {"sample": origin["sample"]}, origin)
    if changed := differences - set(JUDGED) | {role for role in is_same if is_same[role] is False}:
        _refuse(folder.path, changed)
    if version == 2 and not differences:
        for halo in (*list_halos(job.affinities), None):  # the last after an upgrade was cut off
            if not (changed := _changed_images(folder, job, executor, halo)):
                break
        else:
            _refuse(folder.path, changed)

    if differences or not all(is_same.values()):
        _start_afresh(folder, f"it is of format {version}, and may be from other input or options")
    elif not _still_holds(job, version):
        _start_afresh(folder, f"it is of format {version}, and this release draws better borders")
    folder.open(CHECKSUMS).clear()
    folder.open(CHECKSUMS).update(_check_finished_tiles(folder, job, executor))


def _still_holds(job: Job, version: int) -> bool:
    """Only superpixels are solved as they were, and not with derived offsets or a mask's specks."""
    images, affinities, options, _ = job
    had_derived_offsets = not (affinities.is_boundary_map or affinities.far)
    had_specks = version == 1 and images.mask and options.min_size
    return bool(images.superpixels) and not (had_derived_offsets or had_specks)


def _start_afresh(folder: Folder, reason: str) -> None:
    warn(f"the stages in the work folder {folder.path} are computed again, since {reason}")
    for stage in reversed(STAGES):  # so that what a kill leaves is still found to be wanting
        records = folder.open(stage)
        for number in list(records):
            del records[number]

"""Small runs that together use every stage and field of a work folder.

With a release on the path, `python tests/compat/stored_runs.py ZIP` stores its work folders. A
name that ends with "-tiled.zip" gets those with several tiles.
"""

import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from scml_gpu import imaging
from scml_gpu.cli import main
from scml_gpu.imaging.blockwise import blocking

ROWS, COLUMNS = np.indices((24, 60))
CELLS = ROWS // 12 * 3 + COLUMNS // 20
WALLS = np.where((ROWS == 12) | (COLUMNS == 20) | (COLUMNS == 40), 230, 25).astype(np.uint8)
OFFSETS = [(-1, 0), (0, -1), (0, -5)]
ALIKE = np.stack([np.roll(CELLS, np.negative(offset), (0, 1)) == CELLS for offset in OFFSETS])
AFFINITIES = np.where(ALIKE, 230, 25).astype(np.uint8)
SUPERPIXELS = ROWS // 6 * 10 + COLUMNS // 10
MARKERS = np.zeros(WALLS.shape, np.uint8)
MARKERS[3:6, 2:5] = MARKERS[18:21, 48:51] = 1
MARKERS[3:6, 15:18] = 2


def time_points(work):
    """Version 1 knows a file by its size and time."""
    source, labels = work.with_name("time-points.npy"), work.with_name("labels.npy")
    np.save(source, np.stack([WALLS, WALLS[::-1]]))
    os.utime(source, (1e9, 1e9))
    arguments = ["segment", source, "--axes", "tyx", "-o", labels, "--work-dir", work]
    assert main(list(map(str, arguments))) == 0
    return np.load(labels)


RUNS = {
    "markers": lambda work: imaging.segment_boundaries(
        WALLS, markers=MARKERS, mask=COLUMNS < 57, work_dir=work
    ),
    "split": lambda work: imaging.segment_affinities(
        AFFINITIES, OFFSETS, split=True, markers=MARKERS, min_size=5, work_dir=work
    ),
    "superpixels-of-a-map": lambda work: imaging.segment_boundaries(
        WALLS, superpixels=SUPERPIXELS, markers=MARKERS, size_weighted=True, work_dir=work
    ),
    "superpixels-of-affinities": lambda work: imaging.segment_affinities(
        AFFINITIES, OFFSETS, superpixels=SUPERPIXELS, work_dir=work
    ),
    "background": lambda work: imaging.segment_boundaries(
        np.pad(WALLS, ((0, 0), (0, 30)), constant_values=230), work_dir=work
    ),
    "time-points": time_points,
}


def in_tiles(width, work, change=0):
    """The checksums of several tiles have a halo, which version 2 chose by the walls' width."""
    walls = np.where((np.indices((40, 100)) % 20 < width).any(axis=0), 230, 25).astype(np.uint8)
    walls[10, 50] += change
    with patch.multiple(blocking, BLOCK_VOXELS=32**2, TILE_VOXELS=32 * 64):
        return imaging.segment_boundaries(walls, work_dir=work)


TILED_RUNS = {"thin-walls": partial(in_tiles, 2), "wide-walls": partial(in_tiles, 7)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name, run in (TILED_RUNS if sys.argv[1].endswith("-tiled.zip") else RUNS).items():
            run(Path(scratch, name))
        for path in Path(scratch).glob("*.npy"):
            path.unlink()
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", scratch)

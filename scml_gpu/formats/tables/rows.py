"""Writing rows of text, with every digit kept and names kept as text."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scml_gpu.errors import InputError
from scml_gpu.formats.source import COMPRESSORS
from scml_gpu.formats.tables.numbers import FORMULA
from scml_gpu.formats.tables.text import Strings
from scml_gpu.runtime.files import PathLike, atomic
from scml_kernels.level import Array

BATCH = 1 << 20  # rows


@contextmanager
def writing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a stream to a file that appears whole or not at all."""
    with atomic(path) as staged, checked_stream(staged) as stream:
        yield stream


@contextmanager
def checked_stream(path: Path) -> Iterator[IO[bytes]]:
    """Yield a stream, compressed if the file's name says so, and then read the file back."""
    _, module = COMPRESSORS.get(path.suffix.lower(), (None, None))
    open_file = module.open if module else open
    with open_file(path, "wb") as stream:
        yield stream
        written = stream.tell()
    with open_file(path, "rb") as stream:
        if (size := stream.seek(0, os.SEEK_END)) != written:
            raise OSError(f"{size:,} of {written:,} bytes arrived")


def plain_ids(ids: Array) -> Array:
    """Ids as an array of integers if they all are, else of text."""
    if ids.dtype.kind in "iu":
        return ids
    names = ids.tolist()
    if all(
        isinstance(name, int | np.integer) or (isinstance(name, float) and name.is_integer())
        for name in names
    ):
        for kind in (np.int64, np.uint64):
            if all(np.iinfo(kind).min <= name <= np.iinfo(kind).max for name in names):
                return np.array(names, kind)
    texts = list(map(str, names))
    if len(set(texts)) < len(texts):
        raise InputError("two nodes have ids that are the same as text, so they cannot be written")
    return np.array(texts, object)


def as_text(values: Array) -> Strings:
    """Floats get the shortest digits that read back exactly."""
    return pc.cast(pa.array(values), pa.large_string())


def id_cells(ids: Array) -> Strings:
    ids = plain_ids(ids)
    if ids.dtype.kind in "iu":
        return as_text(ids)
    cells = pc.replace_substring_regex(as_text(ids), f"^({FORMULA})", r"'\1")
    cells = pc.replace_substring(cells, '"', '""')
    return pc.replace_substring_regex(cells, r'(?s)^(.*[\s\pZ,;|"#%/{].*)$', r'"\1"')


def joined(separator: str, *columns: Strings) -> Strings:
    return pc.binary_join_element_wise(*columns, pa.scalar(separator, pa.large_string()))


def write_lines(stream: IO[bytes], lines: Strings) -> None:
    for start in range(0, len(lines), BATCH):
        batch = lines[start : start + BATCH]
        whole = pa.LargeListArray.from_arrays([0, len(batch)], batch)
        stream.write(pc.binary_join(whole, pa.scalar("\n", pa.large_string()))[0].as_buffer())
        stream.write(b"\n")


def counts_up(ids: Array) -> bool:
    """Whether the ids are only positions, from 0 or from 1."""
    ids = plain_ids(ids)
    return ids.dtype.kind in "iu" and any(
        (ids == np.arange(len(ids)) + one).all() for one in (0, 1)
    )

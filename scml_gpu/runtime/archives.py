"""NumPy's files, read without trusting them."""

import math
import zipfile
from typing import IO

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.runtime.files import PathLike
from scml_gpu.runtime.limits import check_unpacked_size


def load_arrays(file: PathLike | IO[bytes]) -> dict[str, np.ndarray]:
    """All arrays of an archive. Nothing is unpickled, and no header's size is taken on faith."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            packed = [
                m
                for m in members
                if m.compress_type != zipfile.ZIP_STORED or m.file_size != m.compress_size
            ]
            check_unpacked_size(sum(member.file_size for member in packed))
            if sum(member.compress_size for member in members) > archive.start_dir:
                raise InputError("the archive is damaged or incomplete (its members overlap)")
            arrays = {}
            for member in members:
                with archive.open(member) as stream:
                    arrays[member.filename[:-4]] = load_array(stream, member.file_size)
                    stream.read()  # the checksum is compared at the end
            return arrays
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"the archive is damaged or incomplete ({error})") from error


def load_array(stream: IO[bytes], size: int) -> np.ndarray:
    """One NPY array of `size` bytes."""
    array_header(stream, size)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def array_header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The values come next."""
    npy = np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, is_fortran, dtype = (
            npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        )(stream)
    except Exception as error:
        raise InputError(f"the array's header is damaged ({error})") from error
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain arrays")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size - stream.tell():
        raise InputError(f"the file is incomplete: it declares an array of shape {shape}")
    return shape, is_fortran, dtype


def save_array(stream: IO[bytes], array: np.ndarray) -> None:
    """np.save writes past the stream, and does not notice if the last bytes do not fit the disk."""
    array = np.ascontiguousarray(array)
    np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(array))
    stream.write(array.reshape(-1).view(np.uint8).data)

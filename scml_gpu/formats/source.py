"""A file's bytes, unpacked in memory."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO, Any

from scml_gpu.errors import InputError
from scml_gpu.runtime.files import PathLike
from scml_gpu.runtime.limits import check_unpacked_size

COMPRESSORS: dict[str, tuple[tuple[bytes, ...], Any]] = {
    ".gz": ((b"\x1f\x8b",), gzip),
    ".bz2": (tuple(b"BZh%d" % level for level in range(1, 10)), bz2),
    ".xz": ((b"\xfd7zXZ\0",), lzma),
}
DAMAGE = (
    OSError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
)
PART = 1 << 24  # bytes


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or of standard input for "-"."""
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    try:
        for magic, module in COMPRESSORS.values():
            if data.startswith(magic):
                data = _drain(module.open(io.BytesIO(data)))
                break
        if data[257:263] in (b"ustar\0", b"ustar "):
            return _from_tar(data)
        return _from_zip(data) if data.startswith(b"PK\3\4") else data
    except InputError:
        raise
    except EOFError as error:
        raise InputError("the file is incomplete: its compressed data is cut off") from error
    except DAMAGE as error:
        raise InputError(f"the file is damaged or incomplete ({error})") from error


def plain_suffix(path: PathLike) -> str:
    """The suffix beneath that of any compression."""
    name = PurePosixPath(Path(path).name.lower())
    return (name.with_suffix("") if name.suffix in COMPRESSORS else name).suffix


def _drain(stream: IO[bytes]) -> bytes:
    unpacked = io.BytesIO()
    while part := stream.read(PART):
        check_unpacked_size(unpacked.tell() + len(part))
        unpacked.write(part)
    return unpacked.getvalue()


def _from_tar(data: bytes) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        member = archive.extractfile(_graph_among([m.name for m in archive if m.isfile()]))
        assert member is not None
        return _drain(member)


def _from_zip(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if any(name.endswith(".npy") for name in names):
            return data
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError("it is a spreadsheet; save the sheet as CSV")
        return _drain(archive.open(_graph_among(names)))


def _graph_among(names: list[str]) -> str:
    """KONECT calls its graph out.*; any other archive must hold one file."""
    names = [name for name in names if not Path(name).name.lower().startswith((".", "readme"))]
    names = [name for name in names if Path(name).name.startswith("out.")] or names
    if len(names) != 1:
        raise InputError(
            f"the archive holds {len(names)} files, not one graph; unpack the one you mean"
        )
    return names[0]

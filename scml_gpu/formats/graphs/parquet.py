"""Parquet tables of edges."""

import pyarrow as pa

from scml_gpu.errors import InputError
from scml_gpu.formats.graphs.request import Request
from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.frames import open_frame
from scml_gpu.graph.tables import from_table
from scml_gpu.runtime.limits import check_size, check_unpacked_size


def read_parquet(data: bytes, request: Request) -> EdgeList:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.py_buffer(data))
        check_size(0, file.metadata.num_rows)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked_size(max(8 * file.metadata.num_rows, sum(g.total_byte_size for g in groups)))
        table = file.read()
        table.validate(full=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"the Parquet file is damaged or incomplete ({error})") from error
    frame = open_frame(table)
    assert frame is not None
    return from_table(frame, request.columns, request.weight)

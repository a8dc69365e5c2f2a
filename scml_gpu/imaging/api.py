"""The public functions that segment a prediction."""

from typing import Any

from scml_gpu.imaging.options import ExecutionOptions, SegmentOptions, validate_solver_options
from scml_gpu.imaging.pipeline import segment
from scml_gpu.imaging.prediction.source import open_images
from scml_gpu.runtime.files import PathLike
from scml_kernels.level import Array


def segment_affinities(
    affinities: Any,
    offsets: Any,
    *,
    strides: Any = None,
    mask: Any = None,
    beta: float = 0.5,
    offset_weights: Any = None,
    min_size: int | None = None,
    split: bool = False,
    superpixels: Any = None,
    voxel_size: Any = None,
    markers: Any = None,
    invert: bool | None = False,
    background: bool | None = None,
    time_limit: float | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    out: Any = None,
    client: Any = None,
    work_dir: PathLike | None = None,
    progress: bool = False,
) -> Array:
    """Segment affinities into a label image on their device.

    Parameters
    ----------
    affinities : (channels, [z,] y, x) array
        High inside objects. `affinities[k][x]` links pixel x with x + offsets[k].
    offsets : (channels, 2 or 3) integers
        If none is longer than 1, faint walls are strengthened, as those of a boundary map are.
    strides : one integer for each axis, optional
        Given offsets longer than 1 on some axis are used only at multiples of these.
    mask : ([z,] y, x) array, optional
        Pixels where it is false are left out, and labelled 0.
    beta : float
        Higher gives more segments.
    offset_weights : (channels,) numbers, optional
        Factors for the costs of each offset.
    min_size : int, optional
        Segments with fewer pixels go to their neighbours. By default boundaries and specks do,
        and small objects stay. With 0, nothing does.
    split : bool
        Split segments that only long-range edges hold together.
    superpixels : ([z,] y, x) integer array, optional
        Each segment is then made of whole ones. Any ids; 0 is one like the others.
    voxel_size : one length for each axis, optional
        Without it, thick sections are recognised, and a warning names the size that is used.
    markers : ([z,] y, x) integer array, optional
        0 is free. Equal markers end in one segment, and different ones never do.
    invert : bool or None
        The values have the opposite polarity. With None that is judged, as by the command.
    background : bool, optional
        If true, wide areas that nothing attracts get label 0, and no segment grows into them.
        If false, every pixel is labelled. By default the data decide.
    time_limit : float, optional
        Solve the blocks more thoroughly, and then spend this many seconds in `evolve`.
    preset, seed, device, threads
        As for `solve`.
    out : ([z,] y, x) integer array, optional
        It is filled and returned. Like each image here, it may be anything with a shape, a dtype
        and slicing (Zarr, h5py, Dask, a memory map), which is then used a piece at a time.
    client : dask.distributed.Client, optional
        Its workers run the blocks, each on `threads` threads (default: 1).
    work_dir : folder, optional
        Finished blocks are kept there, and the same call goes on from them.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    array
        uint32 labels that count from 1 in order of first pixel, with 0 where masked.

    Examples
    --------
    >>> import numpy as np
    >>> affinities = np.full((2, 4, 8), 0.9)
    >>> affinities[1, :, 4] = 0.1
    >>> segment_affinities(affinities, [(-1, 0), (0, -1)])[0].tolist()
    [1, 1, 1, 1, 2, 2, 2, 2]
    """
    solver = validate_solver_options(preset, seed, device, threads, time_limit)
    images = open_images(
        affinities, "affinities", mask=mask, superpixels=superpixels, markers=markers
    )
    options = SegmentOptions(
        invert,
        beta,
        min_size,
        voxel_size,
        offsets,
        strides,
        offset_weights,
        split,
        background=background,
    )
    return segment(images, options, solver, ExecutionOptions(out, client, work_dir, progress)).image


def segment_boundaries(
    boundaries: Any,
    *,
    superpixels: Any = None,
    mask: Any = None,
    beta: float = 0.5,
    size_weighted: bool = False,
    min_size: int | None = None,
    voxel_size: Any = None,
    markers: Any = None,
    invert: bool | None = False,
    time_limit: float | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    out: Any = None,
    client: Any = None,
    work_dir: PathLike | None = None,
    progress: bool = False,
) -> Array:
    """Segment a boundary map into a label image on its device.

    Parameters
    ----------
    boundaries : ([z,] y, x) array
        Probabilities, high between objects.
    superpixels : integer array of that shape, optional
        Each segment is then made of whole ones, by the graph that `region_graph` gives.
    size_weighted : bool
        Weigh the cost between two superpixels by the size of their contact. Without
        superpixels, costs are sums over the contact in any case.
    min_size : int, optional
        As for `segment_affinities`, but the pixels of the boundaries always go to a segment.
    mask, beta, voxel_size, markers, invert, time_limit, preset, seed, device, threads
        As for `segment_affinities`.
    out, client, work_dir, progress
        As for `segment_affinities`.

    Returns
    -------
    array
        uint32 labels that count from 1 in order of first pixel, with 0 where masked.

    Examples
    --------
    >>> import numpy as np
    >>> boundaries = np.full((4, 9), 0.1)
    >>> boundaries[:, 4] = 0.9
    >>> int(segment_boundaries(boundaries).max())
    2
    """
    solver = validate_solver_options(preset, seed, device, threads, time_limit)
    images = open_images(
        boundaries, "boundaries", mask=mask, superpixels=superpixels, markers=markers
    )
    options = SegmentOptions(invert, beta, min_size, voxel_size, size_weighted=size_weighted)
    return segment(images, options, solver, ExecutionOptions(out, client, work_dir, progress)).image

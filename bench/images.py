"""From predictions in memory to finished labels, beside the mutex watershed, GASP and waterz."""

from functools import partial

import numpy as np

from bench.image_peers import choose_peer
from bench.measure import header, row, side_by_side, spread, take_turns, time_ratios
from bench.paths import OUTPUT
from bench.volumes import Mirrored, dense_volumes, flyem, image_sets
from scml_gpu.frontend.preview import read_views, save_outlines
from scml_gpu.imaging.blockwise.blocking import make_blocking

# As shares of each side. Their corners differ, so that the blocks fall on other places too.
CROPS = [
    ((0, 1), (0, 1), (0, 1)),
    ((0, 1), (0.08, 1), (0.14, 1)),
    ((0.1, 1), (0, 0.8), (0.03, 0.83)),
    ((0.03, 1), (0.2, 1), (0.2, 1)),
    ((0, 0.7), (0, 1), (0.12, 1)),
    ((0.3, 1), (0, 0.88), (0, 1)),
]
CLEAR_INTERIOR = 0.9  # the affinity from which no border should pass


def crops_of(volume):
    """Yield each crop as it is, and flipped."""
    for shares in CROPS:
        spans = np.rint(np.array(shares) * np.array(volume.truth.shape)[:, None]).astype(int)
        crop = volume.cropped(tuple(slice(*span) for span in spans))
        yield from (crop, crop.flipped())


def compare_times(options, settings):
    header(
        *("Input", "Error", "Segments", "Seconds", "Bytes a voxel"),
        *("Peer", "Its error", "Its seconds", "Times faster"),
    )
    for volume in dense_volumes():
        name, peer = choose_peer(volume, options.threads)
        solvers = {"ours": partial(volume.segment, **settings), name: partial(peer, volume)}
        solvers["ours"]()
        runs = take_turns(solvers, options.repeats)
        ours, theirs = (each[-1] for each in runs.values())
        row(
            volume.name,
            f"{volume.error(ours.value):.3f}",
            ours.value.max(),
            spread([run.seconds for run in runs["ours"]], 2),
            f"{1e6 * ours.megabytes / ours.value.size:.0f}",
            name,
            f"{volume.error(theirs.value):.3f}",
            spread([run.seconds for run in runs[name]], 2),
            spread(time_ratios(runs[name], runs["ours"]), 1),
        )
        walls = volume.values if volume.offsets is None else 255 - volume.values[:3].min(axis=0)
        save_outlines(OUTPUT / f"{volume.name}.png", read_views("boundaries", walls, ours.value))


def compare_means(options, settings):
    header("Input", "Score", "Images or crops", "Ours", "Peer", "Its score", "It is better on")
    for images in [*(list(crops_of(each)) for each in dense_volumes()), *image_sets()]:
        first = images[0]
        name, peer = choose_peer(first, options.threads)
        ours = np.array([each.score(each.segment(**settings)) for each in images])
        theirs = np.array([each.score(peer(each)) for each in images])
        wins = np.sum(theirs > ours if first.has_background else theirs < ours)
        score = "accuracy" if first.has_background else "error"
        row(first.name, score, len(images), spread(ours, 2), name, spread(theirs, 2), wins)


def compare_poses(settings):
    """How far the mean score of each whole set moves when all its images are flipped or turned."""
    header("Input", "Mean score", "Its range over three flips and a transpose")
    ranges = []
    for images in [*([each] for each in dense_volumes()), *image_sets()]:
        poses = zip(*(each.list_poses() for each in images), strict=True)
        scores = [
            np.mean([each.score(each.segment(**settings)) for each in pose]) for pose in poses
        ]
        ranges.append(np.ptp(scores))
        row(images[0].name, f"{np.mean(scores):.2f}", f"{ranges[-1]:.2f}")
    row("mean", "", f"{np.mean(ranges):.3f}")


def count_cuts_through_interior(volume, labels):
    """Count the clear edges that are cut, and all of them: on seams, and then elsewhere."""
    counts, block = np.zeros((2, 2)), make_blocking(labels.shape).block
    for axis in range(3):
        own, affinities = (np.moveaxis(each, axis, 0) for each in (labels, volume.values[axis]))
        is_clear = affinities[1:] >= CLEAR_INTERIOR * 255
        is_cut, is_seam = own[1:] != own[:-1], np.arange(1, len(own)) % block[axis] == 0
        for at, planes in enumerate((is_seam, ~is_seam)):
            counts[at] += (is_cut & is_clear)[planes].sum(), is_clear[planes].sum()
    return counts


def measure_seams(settings):
    crops = list(crops_of(flyem()))[::2]
    counts = sum(count_cuts_through_interior(each, each.segment(**settings)) for each in crops)
    on_seams, elsewhere = 1e6 * counts[:, 0] / counts[:, 1]
    header(
        "Clear edges of flyem's crops that are cut, in a million", "On seams", "Elsewhere", "Ratio"
    )
    row("", f"{on_seams:.0f}", f"{elsewhere:.0f}", f"{on_seams / elsewhere:.1f}")


def measure_growth(options, settings):
    whole = flyem()
    large = whole._replace(values=Mirrored(whole, (250, 500, 500))[:, :, :, :])
    header("Voxels", "Nanoseconds a voxel", "Bytes a voxel")
    solvers = {each.values[0].size: partial(each.segment, **settings) for each in (whole, large)}
    for voxels, best in side_by_side(solvers, options.repeats).items():
        nanoseconds, size = 1e9 * best.seconds / voxels, 1e6 * best.megabytes / voxels
        row(f"{voxels:,}", f"{nanoseconds:.0f}", f"{size:.0f}")


def run(options):
    settings = {"device": options.device, "threads": options.threads}
    OUTPUT.mkdir(parents=True, exist_ok=True)
    compare_times(options, settings)
    measure_seams(settings)
    measure_growth(options, settings)
    compare_means(options, settings)
    compare_poses(settings)

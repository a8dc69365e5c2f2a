"""Pixel graphs built from the photographs in scikit-image.

`mosaic2m` stands in for the paper's Cityscapes graphs: the same 2,097,152 nodes and about the
same number of edges, short- and long-range.
"""

import numpy as np
from skimage import color, data, filters, transform

PHOTOS = {
    "astronaut": data.astronaut,
    "ihc": data.immunohistochemistry,
    "coffee": data.coffee,
    "chelsea": data.chelsea,
    "rocket": data.rocket,
    "hubble": data.hubble_deep_field,
    "retina": data.retina,
    "motorcycle": lambda: data.stereo_motorcycle()[0],
}
# (row offset, column offset, stride)
OFFSETS = [(0, 1, 1), (1, 0, 1), (0, 4, 1), (4, 0, 1), (0, 16, 2), (16, 0, 2)]


def square(photo: str, side: int = 512) -> np.ndarray:
    return transform.resize(PHOTOS[photo](), (side, side), anti_aliasing=True)


def mosaic(side: int) -> np.ndarray:
    tiles = [square(photo, side) for photo in PHOTOS]
    return np.vstack([np.hstack(tiles[:4]), np.hstack(tiles[4:])])


IMAGES = {
    "astronaut512": lambda: square("astronaut"),
    "ihc512": lambda: square("ihc"),
    "ihc256": lambda: square("ihc", 256),
    "mosaic2m": lambda: mosaic(512),
    "mosaic20m": lambda: mosaic(1600),
}


def pixel_graph(
    rgb: np.ndarray, offsets: list[tuple[int, int, int]] = OFFSETS, contrast: float = 3.0
) -> tuple[int, np.ndarray, np.ndarray]:
    """Integer weights in [-100, 100]: pixels of like colour attract, the others repel."""
    lab = filters.gaussian(color.rgb2lab(rgb), sigma=1, channel_axis=-1)
    rows, cols = lab.shape[:2]
    ids = np.arange(rows * cols, dtype=np.int32).reshape(rows, cols)
    edges, weights = [], []
    for dy, dx, stride in offsets:
        here = np.s_[0 : rows - dy : stride, 0 : cols - dx : stride]
        there = np.s_[dy::stride, dx::stride]
        difference = np.linalg.norm(lab[here] - lab[there], axis=-1).ravel()
        scale = contrast * np.sqrt(np.hypot(dy, dx))
        weight = np.rint(100 * np.tanh(1 - difference / scale)).astype(np.int32)
        pairs = np.stack([ids[here].ravel(), ids[there].ravel()], axis=1)
        edges.append(pairs[weight != 0])
        weights.append(weight[weight != 0])
    return rows * cols, np.concatenate(edges), np.concatenate(weights)

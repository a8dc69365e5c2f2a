import sys
from argparse import Namespace
from typing import Any

import numpy as np

from scml_gpu.cli.job import engine_of, shows_progress
from scml_gpu.cli.report import report, segmentation_facts
from scml_gpu.errors import InputError
from scml_gpu.formats.images.files import (
    check_label_location,
    locate,
    read_image,
    write_label_image,
)
from scml_gpu.imaging.boundaries import boundary_source
from scml_gpu.imaging.diagnosis import has_low_boundaries
from scml_gpu.imaging.guess import Guess, interpret
from scml_gpu.imaging.links import affinity_links, boundary_links
from scml_gpu.imaging.offsets import checked_channels
from scml_gpu.imaging.photo import segment_photo_fully
from scml_gpu.imaging.pipeline import checked_shaping, segment
from scml_gpu.imaging.prediction import surveyed
from scml_gpu.imaging.preview import save_outlines
from scml_gpu.imaging.running import Running
from scml_gpu.imaging.segmentation import Segmentation, checked_solving
from scml_gpu.imaging.sources import source_of
from scml_gpu.runtime.files import check_distinct, check_picture_path

# The options that only some kinds of image have a use for.
APPLICABLE = {
    "photo": {"coarseness"},
    "boundaries": {"invert", "mask", "beta", "superpixels", "voxel_size", "size_weighted"},
    "affinities": {
        "invert",
        "mask",
        "beta",
        "superpixels",
        "voxel_size",
        "offsets",
        "strides",
        "offset_weights",
        "split",
    },
}


def run(options: Namespace) -> None:
    image = read_image(locate(options.image, options.dataset))
    extras = {
        name: read_image(locate(path))
        for name in ("mask", "superpixels")
        if (path := getattr(options, name))
    }
    inputs, output = [each.location for each in (image, *extras.values())], locate(options.output)
    check_label_location(output, inputs)
    if options.preview:
        check_picture_path(options.preview)
        check_distinct([options.preview], [location.path for location in inputs])

    offsets = options.offsets or (
        None if image.offsets is None else np.asarray(image.offsets).tolist()
    )
    kind = options.kind
    guess = interpret(image.values, image.location.suffix in (".jpg", ".jpeg"), kind, offsets)
    for name in sorted(set().union(*APPLICABLE.values()) - APPLICABLE[guess.kind]):
        if getattr(options, name) not in (None, False):
            raise InputError(f"--{name.replace('_', '-')} does not apply to --kind {guess.kind}")

    found = _segment(guess, {name: extra.values for name, extra in extras.items()}, options)
    write_label_image(output, found.image)
    if options.preview:
        save_outlines(options.preview, guess.kind, guess.image, found.image)
    report(segmentation_facts(found) | {"kind": guess.kind}, options.json)


def _segment(guess: Guess, extras: dict[str, Any], options: Namespace) -> Segmentation:
    solving = checked_solving(time_limit=options.time_limit, **engine_of(options))
    size = "×".join(map(str, guess.image.shape))
    if guess.kind == "photo":
        _say_guess(options, f"a {size} photograph")
        coarseness = 1.0 if options.coarseness is None else options.coarseness
        return segment_photo_fully(guess.image, coarseness, options.min_size, solving)
    beta, running = (
        0.5 if options.beta is None else options.beta,
        Running(None, shows_progress(options)),
    )
    is_map = guess.kind == "boundaries"
    values = boundary_source(guess.image) if is_map else source_of(guess.image, "affinities", True)
    shaping = checked_shaping(
        values.shape,
        options.min_size,
        options.split,
        extras.get("superpixels"),
        options.size_weighted,
    )
    prediction = surveyed(
        values, extras.get("mask"), options.voxel_size, running.runner(solving.options)
    )
    if is_map:
        invert = (
            has_low_boundaries(prediction.inverted()) if options.invert is None else options.invert
        )
        _say_guess(options, f"a {size} boundary map, {'low' if invert else 'high'} on boundaries")
        links = boundary_links(prediction if invert else prediction.inverted(), beta)
    else:
        channels = checked_channels(
            guess.image.shape, guess.offsets, options.strides, options.offset_weights
        )
        polarity = "low" if options.invert else "high"
        _say_guess(
            options, f"{size} affinities, {polarity} inside objects, offsets {guess.offsets}"
        )
        links = affinity_links(
            prediction.inverted() if options.invert else prediction,
            channels,
            beta,
            options.min_size,
        )
    return segment(links, shaping, solving, running)


def _say_guess(options: Namespace, description: str) -> None:
    print(
        f"scml-gpu: took {options.image} for {description} "
        "(--kind and --invert or --no-invert overrule this)",
        file=sys.stderr,
    )

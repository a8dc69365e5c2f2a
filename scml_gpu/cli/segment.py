import sys
from argparse import Namespace
from typing import Any

import numpy as np

from scml_gpu.cli.job import engine_of
from scml_gpu.cli.report import report, result_facts
from scml_gpu.errors import InputError
from scml_gpu.formats.images.files import (
    check_label_location,
    locate,
    read_image,
    write_label_image,
)
from scml_gpu.imaging.affinities import Linking, segment_affinities_fully
from scml_gpu.imaging.boundaries import segment_boundaries_fully
from scml_gpu.imaging.guess import Guess, interpret
from scml_gpu.imaging.photo import segment_photo_fully
from scml_gpu.imaging.preview import save_outlines
from scml_gpu.imaging.segmentation import Segmentation, Solving
from scml_gpu.runtime.files import check_distinct, check_picture_path

# The options that only some kinds of image have a use for.
APPLICABLE = {
    "photo": {"coarseness"},
    "boundaries": {"invert", "mask", "beta", "superpixels", "size_weighted"},
    "affinities": {"invert", "mask", "beta", "offsets", "strides", "offset_weights", "split"},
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
    kind = options.kind or ("boundaries" if options.superpixels else None)
    guess = interpret(
        image.values, image.location.suffix in (".jpg", ".jpeg"), kind, options.invert, offsets
    )
    print(
        f"scml-gpu: took {options.image} for {guess.description} "
        "(--kind and --invert or --no-invert overrule this)",
        file=sys.stderr,
    )
    for name in sorted(set().union(*APPLICABLE.values()) - APPLICABLE[guess.kind]):
        if getattr(options, name) not in (None, False):
            raise InputError(f"--{name.replace('_', '-')} does not apply to --kind {guess.kind}")

    found = _segment(guess, {name: extra.values for name, extra in extras.items()}, options)
    write_label_image(output, found.image)
    if options.preview:
        save_outlines(options.preview, guess.kind, guess.image, found.image)
    facts = {"kind": guess.kind, "segments": int(found.image.max())}
    report(result_facts(found.graph, found.result) | facts, options.json)


def _segment(guess: Guess, extras: dict[str, Any], options: Namespace) -> Segmentation:
    solving = Solving(time_limit=options.time_limit, **engine_of(options))
    if guess.kind == "photo":
        coarseness = 1.0 if options.coarseness is None else options.coarseness
        return segment_photo_fully(guess.image, coarseness, options.min_size, solving)
    mask, min_size = extras.get("mask"), options.min_size or 0
    beta = 0.5 if options.beta is None else options.beta
    if guess.kind == "affinities":
        linking = Linking(guess.offsets, options.strides, mask, beta, options.offset_weights)
        return segment_affinities_fully(guess.image, linking, min_size, options.split, solving)
    superpixels, weighted = extras.get("superpixels"), options.size_weighted
    return segment_boundaries_fully(
        guess.image, superpixels, mask, beta, weighted, min_size, solving
    )

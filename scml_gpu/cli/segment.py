import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from scml_gpu.cli.job import engine_of, shows_progress
from scml_gpu.cli.report import report, segmentation_facts
from scml_gpu.errors import InputError, require
from scml_gpu.formats.images.image import locate
from scml_gpu.formats.images.reading import read_image
from scml_gpu.formats.images.writing import check_label_location, label_image
from scml_gpu.imaging.axes import SPACE, companion
from scml_gpu.imaging.frames import APPLICABLE, Settings, segment_frames
from scml_gpu.imaging.guess import Choices, Guess, interpret
from scml_gpu.imaging.preview import save_outlines
from scml_gpu.imaging.running import Running
from scml_gpu.imaging.segmentation import checked_solving
from scml_gpu.runtime.files import check_distinct, check_picture_path
from scml_gpu.runtime.stores import View

COMPANIONS = ("mask", "superpixels", "markers")


def run(options: Namespace) -> None:
    solving = checked_solving(time_limit=options.time_limit, **engine_of(options))
    places = {"image": locate(options.image, options.dataset)}
    places |= {name: locate(path) for name in COMPANIONS if (path := getattr(options, name))}
    images = {
        name: read_image(place, in_colour=name in ("image", "mask"))
        for name, place in places.items()
    }
    output = locate(options.output)
    check_label_location(
        output, [places[name]._replace(dataset=images[name].dataset) for name in places]
    )
    if options.preview:
        check_picture_path(options.preview)
        check_distinct([options.preview], [place.path for place in places.values()])

    image, kind = images.pop("image"), options.kind
    if "superpixels" in images and images["superpixels"].array.shape == image.array.shape:
        kind = kind or "boundaries"
    guess = interpret(
        image.array,
        image.hints,
        Choices(kind, options.axes, options.channel, options.offsets),
    )
    for name in sorted(set().union(*APPLICABLE.values()) - APPLICABLE[guess.kind]):
        if getattr(options, name) not in (None, False):
            raise InputError(f"--{name.replace('_', '-')} does not apply to --kind {guess.kind}")
    companions = {
        name: companion(each.array, each.hints.axes, name, guess.sizes)
        for name, each in images.items()
    }
    all_axes, kept = ("".join(a for a in axes if a in SPACE) for axes in (guess.named, guess.sizes))
    geometry = image.geometry.along(all_axes, kept)
    if options.voxel_size and not geometry.sizes:
        geometry = geometry._replace(sizes=options.voxel_size).along(
            all_axes if len(options.voxel_size) == len(all_axes) else kept, kept
        )
    given = {
        name: value for name in Settings._fields if (value := getattr(options, name)) is not None
    }
    settings = Settings(voxel_size=geometry.sizes or None)._replace(**given)

    with (
        _client(options.scheduler) as client,
        label_image(output, guess.sizes, geometry, options.work_dir) as out,
    ):
        beside = output.path.absolute().parent
        running = Running(
            solving.options, out, client, options.work_dir, shows_progress(options), beside
        )
        found = segment_frames(
            guess, companions, settings, solving, running, partial(_tell, options, guess)
        )
        finished = time.perf_counter()
        if options.preview:
            save_outlines(
                options.preview,
                guess.kind,
                guess.frame({}),
                View(out, "".join(guess.sizes), guess.space, {}),
            )
    found.seconds["save"] = time.perf_counter() - finished
    report(segmentation_facts(found) | {"kind": guess.kind}, options.json)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    place = {"scheduler_file": address} if address.endswith(".json") else {"address": address}
    try:
        client = require("distributed", "dask").Client(**place, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler {address}: {error}") from error
    with client:
        yield client


def _tell(options: Namespace, guess: Guess, is_inverted: bool) -> None:
    print(
        f"scml-gpu: took {options.image} for {guess.described(is_inverted)} "
        "(--kind, --axes and --invert or --no-invert overrule this)",
        file=sys.stderr,
    )

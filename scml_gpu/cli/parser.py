"""The commands and their options. Imports nothing heavy, so that --help is quick."""

import re
import sys
from argparse import Action, ArgumentParser, BooleanOptionalAction
from typing import Any, NoReturn

from scml_gpu.formats import GRAPH_FORMATS, WRITTEN_FORMATS
from scml_gpu.presets import PRESETS

GRAPH_COMMANDS = ("solve", "exact", "evaluate", "convert")  # which share the module graphs.py


class Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break with tomorrow's new option.
        super().__init__(allow_abbrev=False, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Offsets such as -1,0;0,-1 would be taken for an option."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if words[-1:] == ["--offsets"] and re.match(r"-\d", word):
                word = f"{words.pop()}={word}"
            words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata

        print(f"scml-gpu {metadata.version('scml-gpu')}")
        parser.exit()


def make_parser() -> Parser:
    parser = Parser(prog="scml-gpu", description="Cluster signed graphs (multicut).")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *option_groups: Any) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose)
        added.set_defaults(module="graphs" if name in GRAPH_COMMANDS else name, verbose=False)
        for add_options in (*option_groups, _json):
            add_options(added)
        return added

    demo = command("demo", "solve the graph of a photograph and save the picture", _engine)
    demo.add_argument("-o", "--output", default="demo.png", help="the picture (default: demo.png)")
    command("solve", "cluster a graph", _graph, _output, _engine, _verbose, _search)
    purpose = "search for a lower cut for a given time; under mpiexec, one island a rank"
    command("evolve", purpose, _graph, _output, _engine, _verbose, _search, _evolution)
    exact = command("exact", "find the lowest cut and prove it", _graph, _output)
    exact.add_argument("--time-limit", type=float, metavar="S", help="seconds (default: none)")
    evaluate = command("evaluate", "compute the cut of given labels", _graph, _lifted)
    evaluate.add_argument("labels", metavar="LABELS", help="a file of labels")
    convert = command("convert", "write a graph in another format", _graph)
    convert.add_argument("output", metavar="OUT", help="its suffix tells the format")
    convert.add_argument("--to", choices=WRITTEN_FORMATS, help="overrules the suffix")
    purpose = "turn an image, a boundary map or affinities into labels"
    command("segment", purpose, _image, _engine, _verbose)
    purpose = "show versions, GPU and MPI, compile the kernels, and compare the back ends"
    command("doctor", purpose).add_argument(
        "--gpu", action="store_true", help="check and time the GPU beside the CPU, for some minutes"
    )
    return parser


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _verbose(parser: ArgumentParser) -> None:
    purpose = "print the graph's traits, and the cut and time of each pass"
    parser.add_argument("--verbose", action="store_true", help=purpose)


def _graph(parser: ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help="a graph file, or - for standard input")
    add = parser.add_argument_group("reading the graph").add_argument
    add("--format", metavar="F", help=f"default: by content; {', '.join(GRAPH_FORMATS)}")
    add("--columns", metavar="S,T,W", help="source, target and weight, by name or position from 1")
    add("--weight", metavar="NAME", help="the column or edge attribute that holds the weights")
    add("--decimal", metavar="MARK", help=". or , where 1,234 can be read in two ways")
    add("--encoding", metavar="NAME", help="default: UTF-8, UTF-16 or Windows-1252, by content")
    add("--sign", action="store_true", help="reduce the summed weights to +1 and -1")


def _lifted(parser: ArgumentParser) -> None:
    parser.add_argument("--lifted", metavar="GRAPH", help="edges that count, but connect nothing")


def _output(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="LABELS", help="a .csv, .tsv, .npy or .txt file")


def _engine(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--preset", choices=PRESETS, default="default", help="strong is slower and cuts better")
    add("--seed", type=int, default=0, help="the same seed gives the same labels")
    add("--device", choices=("auto", "cpu", "gpu", "numpy"), default="auto", help="where to run")
    add("--threads", type=int, metavar="N", help="default: all cores")


def _image(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "image", metavar="IMAGE", help="an image file or a folder of slices; FILE:DATASET picks one"
    )
    add(
        "-o",
        "--output",
        metavar="LABELS",
        required=True,
        help=".tif, .npy, .nii, .h5 or .zarr[:NAME]",
    )
    add("--dataset", metavar="NAME", help="the same as IMAGE:NAME")
    add("--preview", metavar="PNG", help="draw the outlines over the image")
    add("--kind", choices=("photo", "boundaries", "affinities"), help="default: guessed")
    add("--channel", type=int, metavar="K", help="the one that shows the boundaries, from 0")
    add("--foreground-channel", type=int, metavar="K", help="mask where this one is below one half")
    add("--axes", help="like tzyxc; default: as the file says, or guessed")
    add("--invert", action=BooleanOptionalAction, help="the image has the opposite polarity")
    add("--logits", action="store_true", help="the values are logits: apply the sigmoid")
    add("--mask", metavar="FILE", help="pixels where it is zero get label 0")
    add(
        "--background",
        action=BooleanOptionalAction,
        help="affinities: wide areas that nothing attracts get label 0 (default: judged)",
    )
    add("--markers", metavar="FILE", help="equal ones join, different ones never do; 0 is free")
    add("--beta", type=float, help="higher gives more segments (default: 0.5)")
    add(
        "--min-size",
        type=int,
        metavar="PIXELS",
        help="smaller segments are absorbed (default: specks are)",
    )
    add("--voxel-size", type=numbers, metavar="Z,Y,X", help="like 40,4,4; default: the file's")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, or its scheduler file (.json)")
    add("--work-dir", metavar="DIR", help="keep finished blocks there, and go on from them")
    add("--progress", action="store_true", help="show a bar even if standard error is no terminal")
    add("--time-limit", type=float, metavar="S", help="spend this long in evolve")
    add("--coarseness", type=float, help="photo: higher gives fewer segments (default: 1)")
    add("--superpixels", metavar="FILE", help="segments are made of whole ones")
    add("--size-weighted", action="store_true", help="superpixels: weigh costs by contact size")
    add("--offsets", type=rows, help="affinities: like '[[-1,0],[0,-1]]' or '0,1;1,0'")
    add("--strides", type=numbers, help="affinities: for long-range offsets, like 2,2")
    add("--offset-weights", type=numbers, metavar="W", help="affinities: like 1,1,0.5,0.5")
    add("--split", action="store_true", help="affinities: split segments that are in pieces")


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def rows(text: str) -> list[list[int]]:
    from scml_gpu.frontend.interpret import parse_offsets

    return parse_offsets(text)


def _evolution(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--time-limit", type=float, metavar="S", help="seconds (default: 10)")
    add("--generations", type=int, metavar="N", help="offspring on each island; repeats exactly")
    add("--checkpoint", metavar="DIR", help="save there every few seconds, and resume from there")
    add("--plot", metavar="PNG", help="draw the cut against time")


def _search(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--initial", metavar="LABELS", help="labels to start from; the result is never worse")
    add("--markers", metavar="FILE", help="like labels: equal ones join, different ones never do")
    _lifted(parser)
    add("--bound", action="store_true", help="also say how far from optimal the cut can be")
    add("--progress", action="store_true", help="show a bar even if standard error is no terminal")

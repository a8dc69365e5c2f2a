"""Where the data lies, and where results go."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SCML_GPU_DATA", ROOT.parent / "shared" / "data"))
OUTPUT = ROOT / "build" / "bench"

WHERE_PUBLISHED = """\
This needs other people's data, which is not shipped. Put it into a folder that SCML_GPU_DATA names,
at the paths that bench/references.csv and bench/volumes.py give. It is published by:
  social graphs       SNAP and KONECT
  image-seg, knott    the OpenGM benchmark; as text in the GitHub repository pawelswoboda/RAMA
  connectomics        CREMI, FIB-25 and SNEMI3D; as graphs in lizhenchen/DGRL_solve_multicut
  CP-Lib              MMSorensen/CP-Lib
  images and truth    janelia-flyem/neuroproof_examples, janelia-flyem/gala, kreshuklab/plant-seg,
                      wolny/pytorch-3dunet, unidesigner/groundtruth-drosophila-vnc, funkelab/lsd,
                      the 2018 Data Science Bowl and the ISBI 2012 challenge
The predictions for flyem, root, isbi, vnc, lsd, dsb and nuclei3d are model-made, by small U-Nets
and a random forest that were trained for this project. They are not published.
"""


def require_data(name):
    """Return the path of a file or folder of the data, or end with where that is published."""
    if not (DATA / name).exists():
        raise SystemExit(f"{name} is missing. {WHERE_PUBLISHED}")
    return DATA / name

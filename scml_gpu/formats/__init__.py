"""Graphs, labels and images in files. A reader imports its library only when a file needs it."""

GRAPH_FORMATS = (
    "edgelist",
    "multicut",
    "matrix",
    "metis",
    "mtx",
    "cplib",
    "npz",
    "parquet",
    "graphml",
    "gml",
    "pajek",
)
WRITTEN_FORMATS = ("edgelist", "csv", "tsv", "multicut", "metis", "mtx", "npz")

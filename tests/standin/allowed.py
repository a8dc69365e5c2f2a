"""All of CuPy that the product may use. test_real_cupy.py checks each entry against CuPy."""

import re
from functools import cache

DTYPES = "bool_ int8 int16 int32 int64 uint8 uint16 uint32 uint64 float16 float32 float64"

# name: the keywords allowed
FUNCTIONS = {
    "arange": "dtype",
    "argsort": "",
    "ascontiguousarray": "",
    "bincount": "minlength",
    "clip": "",
    "concatenate": "",
    "cumsum": "dtype",
    "empty": "",
    "flatnonzero": "",
    "full": "",
    "ones": "",
    "roll": "",
    "searchsorted": "side",
    "stack": "axis",
    "unique": "return_inverse",
    "where": "",
    "zeros": "",
}
METHODS = {
    "any": "",
    "all": "",
    "argmax": "",
    "astype": "copy",
    "copy": "",
    "max": "",
    "min": "",
    "ravel": "",
    "reshape": "",
    "sum": "dtype",
    "view": "",
}
UFUNCS = "abs add frexp isfinite isinf isnan maximum minimum rint sign"
OPERATORS = {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "true_divide",
    "and": "bitwise_and",
    "or": "bitwise_or",
    "xor": "bitwise_xor",
    "lshift": "left_shift",
    "rshift": "right_shift",
}
COMPARISONS = {
    "eq": "equal",
    "ne": "not_equal",
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
    "neg": "negative",
    "invert": "invert",
}

SCATTER_UFUNCS = "add maximum minimum"
# How often each waits for the device, from the "synchronize" comments in CuPy's source.
WAITS = {"flatnonzero": 1, "bincount": 2, "unique": 2}


@cache
def scatter_dtypes():
    """For each ufunc's `at`, as the installed CuPy lists them when it refuses bytes."""
    try:
        import cupy
    except ImportError:  # as on macOS; these are 14.1's
        return dict.fromkeys(SCATTER_UFUNCS.split(), ("int32", "int64", "uint32", "uint64"))
    nowhere = cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(8, 64, None, 0), 0)  # needs no driver
    found, values = {}, cupy.ndarray(2, "uint8", nowhere)
    for name in SCATTER_UFUNCS.split():
        try:
            getattr(cupy, name).at(values, cupy.ndarray(2, "int64", nowhere), values)
        except TypeError as error:
            found[name] = re.findall(r"(?:u?int|float)\d+", str(error))
    return found

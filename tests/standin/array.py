"""The array type. It is no NumPy array, so neither NumPy nor numba can take it."""

import numpy as np

from standin import allowed

DTYPES = {np.dtype(getattr(np, name)) for name in allowed.DTYPES.split()}


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, meter, data, fresh=True):
        data = np.asarray(data)
        if data.dtype not in DTYPES:
            raise TypeError(f"unsupported dtype {data.dtype}")
        if fresh:
            data = data if data.base is None else data.copy()
            meter.hold(data)
        self._meter, self._data, self._device = meter, data, meter.current

    shape = property(lambda self: self._data.shape)
    ndim = property(lambda self: self._data.ndim)
    size = property(lambda self: self._data.size)
    dtype = property(lambda self: self._data.dtype)

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[position] for position in range(len(self)))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __dlpack_device__(self):
        return 2, self._device

    def __dlpack__(self):
        return self

    def get(self):
        self._meter.waits += 1
        self._meter.bytes_to_host += self._data.nbytes
        return self._data.copy()

    def tolist(self):
        return self.get().tolist()

    def item(self):
        return self.get().item()

    def __bool__(self):
        return bool(self.item())

    def __int__(self):
        return int(self.item())

    def __float__(self):
        return float(self.item())

    def __getitem__(self, index):
        _refuse_masks(index)
        return launch(self._meter, lambda data, at: data[at], self, index)

    def __setitem__(self, index, value):
        _refuse_masks(index)
        scatter(self._meter, np.ndarray.__setitem__, self, index, value)


def _refuse_masks(index):
    for part in index if isinstance(index, tuple) else [index]:
        if isinstance(part, list) or (isinstance(part, ndarray) and part.dtype == bool):
            raise TypeError("a mask or list as an index hides a wait or a copy")


def unwrap(meter, value, arrays):
    if isinstance(value, ndarray):
        if value._device != meter.current:
            raise ValueError(f"array on device {value._device}, but {meter.current} is current")
        arrays.append(value._data)
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(unwrap(meter, item, arrays) for item in value)
    return value


def launch(meter, function, *arguments, **keywords):
    """Run a NumPy function as one operation on the device."""
    inputs = []
    value = function(*unwrap(meter, arguments, inputs), **keywords)
    results = []
    for data in value if isinstance(value, tuple) else [value]:
        owner = _owner(data)
        fresh = not any(owner is _owner(given) for given in inputs)
        results.append(ndarray(meter, data, fresh))
        if fresh:
            meter.operations += 1
            meter.bytes_touched += data.nbytes + sum(given.nbytes for given in inputs)
    return tuple(results) if isinstance(value, tuple) else results[0]


def _owner(data):
    return data if data.base is None else data.base


def scatter(meter, write, target, index, value):
    """Write in a random order, since a device promises none."""
    inputs, scattered = [], isinstance(index, ndarray)
    data, index, value = unwrap(meter, (target, index, value), inputs)
    if scattered:
        order = meter.rng.permutation(len(index))
        index, value = index[order], value[order] if np.ndim(value) else value
    write(data, index, value)
    meter.operations += 1
    meter.bytes_touched += 2 * sum(given.nbytes for given in inputs[1:])


def run_ufunc(meter, name, *operands):
    ufunc = getattr(np, name)
    if any(isinstance(operand, list | tuple) for operand in operands):
        raise TypeError("Unsupported type <class 'list'>")
    result = launch(meter, ufunc, *operands)
    kinds = [np.dtype(bool) if type(x) is bool else getattr(x, "dtype", type(x)) for x in operands]
    loop = "".join(dtype.char for dtype in ufunc.resolve_dtypes((*kinds, *[None] * ufunc.nout)))
    meter.loops.add((name, f"{loop[: ufunc.nin]}->{loop[ufunc.nin :]}"))
    return result


def check_keywords(name, given, listed):
    if extra := set(given) - set(listed.split()):
        raise TypeError(f"{name}() got keywords that are not on the list: {extra}")


def _converted(data, dtype, copy=True):
    """CuPy compiles with subnormal float32 flushed to zero."""
    if data.dtype == np.float32 != dtype:
        data = np.where(abs(data) < np.finfo(np.float32).tiny, np.float32(0), data)
    return data.astype(dtype, copy=copy)


def _method(name):
    def method(self, *arguments, **keywords):
        check_keywords(name, keywords, allowed.METHODS[name])
        function = _converted if name == "astype" else getattr(np.ndarray, name)
        return launch(self._meter, function, self, *arguments, **keywords)

    return method


def _in_place(name):
    def operator(self, other):
        np.copyto(self._data, run_ufunc(self._meter, name, self, other)._data, "same_kind")
        return self

    return operator


for _name in allowed.METHODS:
    setattr(ndarray, _name, _method(_name))
for _name, _ufunc in (allowed.OPERATORS | allowed.COMPARISONS).items():
    setattr(ndarray, f"__{_name}__", lambda a, *b, u=_ufunc: run_ufunc(a._meter, u, a, *b))
for _name, _ufunc in allowed.OPERATORS.items():
    setattr(ndarray, f"__r{_name}__", lambda a, b, u=_ufunc: run_ufunc(a._meter, u, b, a))
    setattr(ndarray, f"__i{_name}__", _in_place(_ufunc))

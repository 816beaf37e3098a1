"""Handing a NumPy generator to a kernel without running any Python.

numba finds a generator's functions through `ctypes` at every call, which takes as long as some of
our kernels do. NumPy publishes the same addresses in a capsule, as its C structure ``bitgen_t``.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import boxing, cgutils, pythonapi, types  # noqa: F401 (boxing has numba's own way)

#: numba's names for the first members of ``bitgen_t``.
_MEMBERS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


def _from_capsule(kind: Any, bits: Any, unboxing: Any) -> Any:
    context, builder, python = unboxing.context, unboxing.builder, unboxing.pyapi
    native, words = cgutils.create_struct_proxy(kind)(context, builder), cgutils.intp_t.as_pointer()
    opening = ir.FunctionType(words, [python.pyobj, python.cstring])
    opener = cgutils.get_or_insert_function(builder.module, opening, "PyCapsule_GetPointer")
    capsule = python.object_getattr_string(bits, "capsule")
    name = context.insert_const_string(builder.module, "BitGenerator")
    members = builder.call(opener, [capsule, name])  # null if there is no capsule
    python.decref(capsule)  # `bits` keeps it
    failed, native.parent = cgutils.is_null(builder, members), bits
    with builder.if_then(builder.not_(failed)):
        for at, member in enumerate(_MEMBERS):
            setattr(native, member, builder.load(builder.gep(members, [cgutils.intp_t(at)])))
        native.state_address = native.state
    return pythonapi.NativeValue(native._getvalue(), is_error=failed)


@contextmanager
def reading_capsules() -> Iterator[None]:
    """Entries from Python that are compiled in this context read a generator from its capsule."""
    ways, kind = pythonapi._unboxers.functions, types.NumPyRandomBitGeneratorType
    usual, ways[kind] = ways[kind], _from_capsule
    try:
        yield
    finally:
        ways[kind] = usual

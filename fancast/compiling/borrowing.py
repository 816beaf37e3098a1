"""Compiling a kernel without counting references to its arguments.

numba counts a reference to every array in a named tuple whenever the tuple is passed on, and to an
array whenever it is read from one. Our kernels pass tuples of a dozen arrays, so much of their code
would be counting. It is needless: a caller holds each argument until the call returns, and a
tuple's fields cannot change.
"""

from collections import Counter
from typing import Any

from numba.core import compiler_machinery, ir, lowering, typed_passes, types


class _Lower(lowering.Lower):
    """A variable is borrowed if its one value is an argument, or a field of a borrowed tuple.

    Whatever takes its value, such as another variable or the result, counts its own reference.
    """

    def init(self) -> None:
        super().init()
        steps = [each for block in self.blocks.values() for each in block.find_insts(ir.Assign)]
        counts = Counter(each.target.name for each in steps)
        self.borrowed: set[str] = set()
        self.counting = True
        for each in steps:
            name = each.target.name
            if counts[name] == 1 and self._lent(each.value) == self.typeof(name):
                self.borrowed.add(name)

    def _lent(self, value: Any) -> Any:
        """The type of a value that the caller keeps alive, or else None."""
        if isinstance(value, ir.Arg) and not self.func_ir.func_id.is_generator:
            return self.typeof(f"arg.{value.name}")
        read = isinstance(value, ir.Expr) and value.op == "getattr"
        if read and value.value.name in self.borrowed:
            whole = self.typeof(value.value.name)
            if isinstance(whole, types.BaseNamedTuple) and value.attr in whole.fields:
                return whole[whole.fields.index(value.attr)]
        return None

    def lower_assign(self, kind: Any, assignment: Any) -> Any:
        value = assignment.value
        if assignment.target.name not in self.borrowed:
            return super().lower_assign(kind, assignment)
        if isinstance(value, ir.Arg):
            return self.fnargs[value.index]
        field = self.typeof(value.value.name).fields.index(value.attr)
        return self.builder.extract_value(self.loadvar(value.value.name), field)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        self.counting = name not in self.borrowed
        super().storevar(value, name, argidx)
        self.counting = True

    def delvar(self, name: str) -> None:
        if name not in self.borrowed:
            super().delvar(name)

    def decref(self, kind: Any, value: Any) -> None:
        if self.counting:
            super().decref(kind, value)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "lowering_with_borrowed_arguments"
    lowering_class = _Lower


def borrowing(pipeline: Any) -> Any:
    """Change one of numba's pipelines to compile in this way."""
    pipeline.passes = [
        (_Lowering if step is typed_passes.NativeLowering else step, description)
        for step, description in pipeline.passes
    ]
    pipeline.finalize()
    return pipeline

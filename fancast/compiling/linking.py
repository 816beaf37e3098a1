"""Compiling a kernel and all that it calls as one program, to shorten the wait for a first fit.

Left alone, numba optimises every function and generates its machine code, and then does both again
inside each caller, at every depth. Here only a kernel that Python calls gets machine code. What it
calls, numba's own helpers included, is kept as LLVM's intermediate code until then.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, registry, types

from fancast.compiling.borrowing import borrowing
from fancast.compiling.generators import reading_capsules

#: How numba's symbols start: a function, the variable that each has, and an entry from Python.
_FUNCTION, _ENVIRONMENT, _PYTHON_ENTRY = "_ZN", "_ZN08NumbaEnv", "_ZN7cpython"
_VARIABLE = '@"{}" = common global ptr null'
#: numba writes an entry from C for every helper. Nothing calls those of these packages.
_UNUSED = ("cfunc._ZN5numba", "cfunc._ZN7fancast", "cfunc._ZN8pytensor")
_contexts: list[None] = []  #: one for each `linking_once` that is open, in any thread


class _Library(codegen.JITCodeLibrary):
    """The code of one function."""

    _final_module: Any

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.jitted = self.entered = False

    def _is_inner(self) -> bool:
        """Whether it is a jitted function that only other compiled code can call."""
        return self.jitted and not self.entered

    def add_ir_module(self, module: Any) -> None:
        if any(name.startswith(_UNUSED) for name in module.globals):
            return
        for name, symbol in module.globals.items():
            if name.startswith(_ENVIRONMENT):
                self.jitted = True
            elif name.startswith(_PYTHON_ENTRY):
                # It is long, and spends its time in Python's functions: optimising gains nothing.
                symbol.attributes.add("noinline")
                symbol.attributes.add("optnone")
                self.entered = True
            elif getattr(symbol, "blocks", None) and not name.startswith(_FUNCTION):
                self.entered |= not symbol.linkage  # any other way in, such as a ufunc's loop
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith(_PYTHON_ENTRY):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if not self._is_inner():
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        """Set an inner function aside for its callers, and leave only the `_ENVIRONMENT` variables.

        Its callees' are among them: numba's cache restores only those that it finds here.
        """
        if self._is_inner():
            self._finalize_dynamic_globals()
            self._shared_module = whole = self._final_module
            for function in whole.functions:
                if function.linkage == llvm.Linkage.external and not function.is_declaration:
                    function.linkage = "linkonce_odr"
            names = [each.name for each in whole.global_variables]
            lines = [_VARIABLE.format(name) for name in names if name.startswith(_ENVIRONMENT)]
            self._final_module = stub = llvm.parse_assembly("\n".join(lines))
            stub.triple, stub.data_layout = whole.triple, whole.data_layout
        super()._finalize_final_module()


@contextmanager
def linking_once() -> Iterator[None]:
    """Whatever numba compiles in this context, such as a PyMC graph, is treated in this way too."""
    generator = registry.cpu_target.target_context.codegen()
    _contexts.append(None)
    generator._library_class = _Library
    try:
        yield
    finally:
        _contexts.pop()
        if not _contexts:
            generator._library_class = codegen.JITCodeLibrary


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # it would search millions of objects that are still in use, many times
        try:
            with linking_once():
                return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        return [borrowing(pipeline) for pipeline in super().define_pipelines()]


class _OuterCompiler(_InnerCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with reading_capsules():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Ask for an entry from Python only now, when numba has noted the options for callees.

        It would compile its helpers again for each different set of those.
        """
        self.state.flags.no_cpython_wrapper, self.state.flags.release_gil = False, True
        return super().define_pipelines()


class _Inner(registry.CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One copy serves every literal argument."""
        return super().get_call_template([types.unliteral(each) for each in arguments], keywords)


class _Outer(registry.CPUDispatcher):
    """A kernel as Python sees it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_OuterCompiler)
        self.inner = _Inner(function, targetoptions=options, pipeline_class=_InnerCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.inner)

    def __reduce__(self) -> str:
        """By name, as a plain function is."""
        return self.py_func.__qualname__


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, without the interpreter's lock."""
    return _Outer(function, options)


def jitable(**options: Any) -> Any:
    """`numba.extending.register_jitable`: Python calls the function itself."""
    return numba.extending.register_jitable(pipeline_class=_InnerCompiler, **options)

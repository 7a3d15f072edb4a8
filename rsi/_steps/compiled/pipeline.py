"""Numba's compiler, adapted in four ways. This leans on its private interfaces.

1. A kernel holds private copies of its helpers. Numba would link it to the copy that a process has
   loaded first, whose sums may run in another order, so that one seed gave different results.
2. A helper is not optimised or turned into machine code by itself, only as part of a kernel.
3. Returning an array runs no Python code. Ctrl-C in such code would end in a `SystemError`.
4. Work that plain loops do not need is left out, which shortens the first call.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.pythonapi import PythonAPI

from rsi.backends._forks import hold_during_forks

INLINED_BLOCKS = 12  # basic blocks, beyond which inlining a helper only slows the optimiser down
NEEDLESS_PASSES = "NopythonRewrites", "InlineClosureLikes"  # for array expressions and inner functions

binding.add_symbol("rsi_ndarray", id(np.ndarray))
# LLVM's lock is also taken long after a compilation, when the garbage collector frees its objects.
hold_during_forks(global_compiler_lock, binding.ffi.lib._lock)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Leave this to the passes over the kernel's whole module."""
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Leave this to each kernel that links the helper in."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
                if function.name.startswith("_ZN3rsi") and sum(1 for _ in function.blocks) > INLINED_BLOCKS:
                    function.add_function_attribute("noinline")
        super()._optimize_final_module()


class _PythonAPI(PythonAPI):
    """It finds the type `np.ndarray` by a symbol, where Numba would unpickle it for each array."""

    def serialize_object(self, value: Any) -> Any:
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, value: Any) -> Any:
        return self.get_c_object("rsi_ndarray") if value is np.ndarray else super().unserialize(value)


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in NEEDLESS_PASSES]
            pipeline.finalize()
        return pipelines


class HelperCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        state: Any = self.state
        context = state.targetctx  # a copy that serves this function alone
        # Python never calls a helper, so any built-in method that is its own can stand for its entry point.
        context.get_executable = lambda *_: object().__dir__
        state.library = _HelperLibrary(context.codegen(), function.__name__)
        return super().compile_extra(function)


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        state: Any = self.state
        context = state.targetctx
        context.get_python_api = lambda builder: _PythonAPI(context, builder)
        state.library = _KernelLibrary(context.codegen(), function.__name__)
        state.library.enable_object_caching()
        return super().compile_extra(function)

"""Numba's compiler, adapted in four ways. This leans on its private interfaces.

1. A kernel holds private copies of its helpers. Numba would link it to the copy that a process has
   loaded first, whose sums may run in another order, so that one seed gave different results.
2. A helper is not linked, optimised or turned into machine code by itself, only as part of a kernel.
3. Returning an array runs no Python code. Ctrl-C in such code would end in a `SystemError`.
4. Work that plain loops do not need is left out, which shortens the first call. See also `lowering`.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.pythonapi import PythonAPI
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from rsi._steps.compiled.lowering import STAND_INS, ShortLower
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
    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:  # after parsing, older llvmlite would mark its result instead
            if len(function.blocks) > INLINED_BLOCKS:
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)

    def finalize(self) -> None:
        """Leave all to each kernel that links the helper in."""
        self._finalized = True


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        """Link in each helper once, however many call it. Numba adds its own functions that they need."""
        module, libraries, self._linking_libraries = self._final_module, self._linking_libraries, []
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in libraries:  # the list grows meanwhile
            libraries += library._linking_libraries if isinstance(library, _HelperLibrary) else []
        for library in dict.fromkeys(libraries):
            if isinstance(library, _HelperLibrary):
                module.link_in(library._final_module, preserve=True)
            else:
                self._linking_libraries.append(library)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = binding.Linkage.internal
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        passes = self._codegen._module_pass_manager()  # without the cheap round that Numba runs first
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # Numba 0.61 has no builder
        manager.run(self._final_module, *builder)


@register_pass(mutates_CFG=False, analysis_only=False)
class _StandIns(FunctionPass):
    _name = "rsi_stand_ins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(name := statement.value, ir.Global) and name.name in ("min", "max"):
                    name.value = STAND_INS[name.value]
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name, lowering_class = "rsi_lowering", ShortLower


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
            pipeline.passes = [
                (_Lowering if each is NativeLowering else each, text)
                for each, text in pipeline.passes
                if each.__name__ not in NEEDLESS_PASSES
            ]
            pipeline.add_pass_after(_StandIns, IRProcessing)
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

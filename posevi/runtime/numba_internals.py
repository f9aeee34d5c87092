"""A Numba pipeline for functions that only compiled code calls.

Numba optimises each function and turns it into machine code together with everything that it calls.
In a call tree as deep as the pose solver's, the kernels at the bottom go through that a dozen
times. This pipeline stops at LLVM's intermediate form, and leaves the rest to the outermost
function, which does it once.
"""

from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass


class _DeferredLibrary(JITCodeLibrary):
    """One function's code, which meets its callees' only when an ordinary library links it."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        module, waiting, linked = self._final_module.clone(), list(self._linking_libraries), set()
        while waiting:
            callee = waiting.pop()
            if callee in linked:
                continue
            linked.add(callee)
            if isinstance(callee, _DeferredLibrary):
                module.link_in(callee._final_module, preserve=True)
                waiting += callee._linking_libraries
            else:
                module.link_in(callee._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"  # dropped once it is inlined everywhere
        return module


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerOnly(typed_passes.NativeLowering):
    _name = "posevi_lower_only"

    def run_pass(self, state: Any) -> bool:
        state.library = _DeferredLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        super().run_pass(state)
        # Numba files a function under its machine code's wrapper. Any unique built-in will do.
        handle: Any = [].copy
        state.cr = state.cr._replace(cfunc=handle)
        state.targetctx.insert_user_function(handle, state.cr.fndesc, [state.library])
        return True


class InnerPipeline(CompilerBase):
    """Numba's passes, less those for closures, ``with`` blocks and array expressions."""

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("posevi_inner")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            typed_passes.AnnotateTypes,
            _LowerOnly,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(step)
        manager.finalize()
        return [manager]

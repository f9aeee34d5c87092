"""A quicker way through Numba's compiler. The only file that relies on Numba's internals.

Numba treats every function as one that Python might call: it counts references, flattens each
tuple into scalars, optimises the function with all its callees, and makes machine code of it. In a
deep call tree that is nearly all waste. Here a *routine*, which only compiled code calls, is just
translated to LLVM's intermediate form, and the *kernel* at the top is optimised once, as a whole.

Whatever goes wrong in here, `posevi.runtime.compiling` compiles the ordinary way instead.
"""

import copy
import functools
import gc
import inspect
import operator
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from llvmlite import ir as llvm
from numba.core import (
    analysis,
    bytecode,
    callconv,
    cgutils,
    compiler,
    errors,
    funcdesc,
    imputils,
    interpreter,
    ir,
    ir_utils,
    lowering,
    rewrites,
    serialize,
    ssa,
    typed_passes,
    types,
    typing,
)
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock as lock
from numba.core.datamodel import models, register_default
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack

__all__ = ["build", "install", "load", "lock", "private_helpers", "processor"]

_ROUTINES: dict[Any, Any] = {}  # by function and types; kernels share them
# Numba's own small functions, as compiled with the options of kernels and of routines.
_KERNEL_HELPERS: dict[Any, Any] = {}
_ROUTINE_HELPERS: dict[Any, Any] = {}


def processor() -> tuple[str, ...]:
    """The platform, model and instruction sets for which code is generated."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


def build(kernel: Any, arguments: Any) -> tuple[Any, bytes]:
    """Compile ``kernel`` for these types: the result, and the same as bytes for `load`."""
    with private_helpers(), _plain_messages():
        cpu_target.target_context.refresh()
        typer = copy.copy(cpu_target.typing_context)
        typer.__class__, typer._callees = _Typer, {}
        target = cpu_target.target_context.subtarget(typing_context=typer)
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), kernel.targetoptions)
        library = _KernelLibrary(target.codegen(), kernel.__name__)
        library.enable_object_caching()
        result = compiler.compile_extra(
            typer, target, kernel.py_func, arguments, None, flags, {}, library
        )
    if library.has_dynamic_globals:
        raise TypeError("it holds addresses, such as a large array's, which cannot be stored")
    return result, serialize.dumps(result._reduce())


def load(stored: bytes) -> Any:
    """Rebuild a result without importing Numba's compiler, a third of a warm command's time.

    Kernels that call neither LAPACK nor Numba's random numbers need only its runtime.
    """
    rtsys.initialize(cpu_target.target_context)
    return compiler.CompileResult._rebuild(cpu_target.target_context, *pickle.loads(stored))


def install(kernel: Any, result: Any) -> Any:
    """Let Python and other kernels call ``result``."""
    kernel.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
    kernel.add_overload(result)
    return result.entry_point


@contextmanager
def private_helpers(helpers: dict[Any, Any] = _KERNEL_HELPERS) -> Iterator[None]:
    """Numba shares helpers such as ``x ** n`` regardless of options. Ours are not for others."""
    target = cpu_target.target_context
    with lock:
        theirs, target.cached_internal_func = target.cached_internal_func, helpers
        try:
            yield
        finally:
            target.cached_internal_func = theirs


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Numba raises and catches thousands of errors, and would colour each one for the terminal."""
    theirs: Any = errors.termcolor()
    plain = dict.fromkeys(("code", "errmsg", "filename", "indicate", "highlight", "reset"), str)
    errors._termcolor_inst = SimpleNamespace(**plain)
    try:
        yield
    finally:
        errors._termcolor_inst = theirs


# Types


class _Typer(typing.Context):
    """Numba's typing context, in which every function is a `_Callee`."""

    _callees: dict[Any, Any]  # Kept for one kernel only, because an import may add overloads.

    def resolve_value_type(self, value: Any) -> Any:
        if not inspect.isroutine(value):
            return super().resolve_value_type(value)
        if value not in self._callees:
            found = super().resolve_value_type(value)
            if type(found) is types.Function:
                found = _Callee(found.templates)
            self._callees[value] = found
        return self._callees[value]

    def resolve_getattr(self, kind: Any, name: str) -> Any:
        method = getattr(getattr(kind, "instance_class", None), name, None)
        if _is_routine(method):
            return _Method(self.resolve_value_type(method), kind)
        return super().resolve_getattr(kind, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if inspect.isroutine(function):
            with suppress(errors.TypingError):  # known to Numba, but not as a value
                function = self.resolve_value_type(function)
        if isinstance(function, _Callee | _Method):
            return function.get_call_type(self, arguments, keywords)
        return super().resolve_function_type(function, arguments, keywords)


class _Callee(types.Function):
    """A function that remembers its signatures. Numba would search anew for each ``a * b``."""

    @functools.cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def get_call_type(self, typer: Any, arguments: Any, keywords: Any) -> Any:
        if _is_routine(self.typing_key):
            return self._call_routine(typer, arguments, dict(keywords))
        are_reals = all(isinstance(kind, types.Integer | types.Float) for kind in arguments)
        if self.typing_key in _EXTREMES and len(arguments) == 2 and are_reals and not keywords:
            kind = typer.unify_types(*map(types.unliteral, arguments))
            self._impl_keys[kind, kind] = _EXTREMES[self.typing_key]
            return typing.signature(kind, kind, kind)
        key = tuple(arguments), tuple(dict(keywords).items()), ConfigStack().top().nrt
        if key not in self._known:
            try:
                signature = super().get_call_type(typer, arguments, keywords)
                self._known[key] = signature, self._impl_keys[signature.args]
            except errors.TypingError as error:
                self._known[key] = None, error.with_traceback(None)
        signature, outcome = self._known[key]
        if signature is None:
            raise copy.copy(outcome)
        self._impl_keys[signature.args] = outcome
        return signature

    def _call_routine(self, typer: Any, arguments: Any, keywords: Any) -> Any:
        parameters = inspect.signature(self.typing_key)
        given = typing.fold_arguments(
            parameters,
            arguments,
            keywords,
            lambda index, name, kind: types.unliteral(kind),
            lambda index, name, default: typer.resolve_value_type(default),
            lambda index, name, kinds: types.StarArgTuple(tuple(map(types.unliteral, kinds))),
        )
        if (key := (self.typing_key, given)) not in _ROUTINES:
            _ROUTINES[key] = _translate(self.typing_key, given, typer)
            gc.collect(0)  # If this garbage piled up, freeing it would take seconds at exit.
        routine = self._impl_keys[given] = _ROUTINES[key]
        return typing.signature(routine.description.restype, *given).replace(pysig=parameters)


class _Method(types.BoundFunction):
    """A routine that is a method of a named tuple, bound to an instance of the type ``this``."""

    def __init__(self, callee: _Callee, this: Any) -> None:
        self.callee, self.this, self.typing_key = callee, this, callee.typing_key
        types.Type.__init__(self, f"{callee.typing_key.__qualname__} of {this}")

    @property
    def key(self) -> Any:
        return self.callee, self.this

    def get_call_type(self, typer: Any, arguments: Any, keywords: Any) -> Any:
        return self.callee.get_call_type(typer, (self.this, *arguments), keywords).as_method()

    def get_impl_key(self, signature: Any) -> Any:
        return self.callee.get_impl_key(signature)


def _selection(prefers: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """The code for ``b if prefers(b, a) else a``, without a branch."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compare = context.get_function(prefers, typing.signature(types.boolean, *signature.args))
        a, b = values
        return builder.select(compare(builder, (b, a)), b, a)

    cpu_target.target_context.insert_func_defn([(emit, emit, (types.Number, types.Number))])
    return emit


# Numba would run its whole compiler for each pair of types that these two functions are given.
_EXTREMES = {min: _selection(operator.lt), max: _selection(operator.gt)}


def _is_routine(function: Any) -> bool:
    return getattr(function, "compiled_as", None) in ("jitable", "inlined", "outlined")


register_default(_Callee)(models.OpaqueModel)
register_default(_Method)(lambda manager, method: manager[method.this])


# Routines


def _translate(function: Callable[..., Any], arguments: Any, typer: Any) -> Any:
    """Numba's passes, less those for closures, ``with`` blocks, array expressions and lifetimes."""
    flags = ConfigStack().top().copy()
    flags.nrt = False  # so that what allocates fails to compile
    target = cpu_target.target_context.subtarget(
        typing_context=typer,
        cached_internal_func=_ROUTINE_HELPERS,
        enable_nrt=False,
        fastmath=flags.fastmath,
        enable_boundscheck=bool(flags.boundscheck),
        error_model=callconv.create_error_model(flags.error_model, cpu_target.target_context),
    )
    with ConfigStack().enter(flags), private_helpers(_ROUTINE_HELPERS):
        identity = bytecode.FunctionIdentity.from_function(function)
        code = interpreter.Interpreter(identity).interpret(bytecode.ByteCode(identity))
        analysis.rewrite_semantic_constants(code, arguments)
        analysis.dead_branch_prune(code, arguments)
        state = SimpleNamespace(func_ir=code, typemap=None, calltypes=None)
        rewrites.rewrite_registry.apply("before-inference", state)
        code = ssa.reconstruct_ssa(code)
        code._definitions = ir_utils.build_definitions(code.blocks)
        typed = typed_passes.type_inference_stage(typer, target, code, arguments, None)

        routine = _Routine(target.codegen(), function.__qualname__)
        routine.manner = vars(function)["compiled_as"]
        routine.description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            code, *typed[:3], mangler=_short_name, inline=False, noalias=False, abi_tags=()
        )
        with target.push_code_library(routine):
            _Lowering(target, routine, code).lower()
    routine.description.typemap = routine.description.calltypes = None
    target.insert_func_defn([(routine.caller(), routine, arguments)])
    return routine


def _short_name(name: str, types: Any, *, abi_tags: Any = (), uid: Any = None) -> str:
    """Numba's own name spells out the arguments' types, which can take thousands of characters."""
    return f"_ZN.{name}.{uid}"


class _Routine(JITCodeLibrary):
    """One function's unoptimised code. It takes tuples whole, and else follows Numba's rules."""

    description: Any
    manner: str

    def declare(self, context: Any, module: Any) -> Any:
        plain = context.call_conv.get_function_type(self.description.restype, ())
        arguments = [*plain.args, *map(context.get_value_type, self.description.argtypes)]
        kind = llvm.FunctionType(plain.return_type, arguments)
        function = cgutils.get_or_insert_function(module, kind, self.description.mangled_name)
        for result_or_exception in function.args[:2]:
            result_or_exception.add_attribute("noalias")
        return function

    def caller(self) -> Callable[..., Any]:
        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.active_code_library.add_linking_library(self)
            function = self.declare(context, builder.module)
            with builder.goto_entry_block():
                slot = builder.alloca(function.args[0].type.pointee)
            status = builder.call(function, [slot, builder.function.args[1], *values])
            raised, returned = builder.append_basic_block(), builder.append_basic_block()
            branch = builder.switch(status, raised)
            branch.add_case(callconv.RETCODE_OK, returned)
            branch.add_case(callconv.RETCODE_NONE, returned)
            builder.position_at_end(raised)
            builder.ret(status)
            builder.position_at_end(returned)
            value = context.get_returned_value(builder, signature.return_type, builder.load(slot))
            if isinstance(signature.return_type, types.Optional):
                is_none = builder.icmp_signed("==", status, callconv.RETCODE_NONE)
                outcome = SimpleNamespace(is_none=is_none)
                value = imputils.fix_returning_optional(context, builder, signature, outcome, value)
            return imputils.impl_ret_borrowed(context, builder, signature.return_type, value)

        return call

    def add_ir_module(self, module: Any) -> None:
        module.get_global(self.description.mangled_name).attributes.add("alwaysinline")
        self._text = cgutils.normalize_ir_text(str(module))

    def finalize(self) -> None:
        self._finalized = True

    def module(self, inline: bool) -> Any:
        other = "noinline" if self.manner == "outlined" else ""
        return binding.parse_assembly(
            self._text if inline else self._text.replace("alwaysinline", other)
        )


class _Lowering(lowering.Lower):
    """Keeps a variable in memory only if several branches assign it."""

    def __init__(self, target: Any, routine: _Routine, code: Any) -> None:
        blocks = code.blocks.values()
        self._merged = {
            statement.target.name
            for block in blocks
            for statement in block.find_insts(ir.Assign)
            if getattr(statement.value, "op", None) == "phi"
        }
        code = typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
        code.blocks = ir_utils.rename_labels(code.blocks)  # definitions now precede their uses
        super().__init__(target, routine, routine.description, code, metadata={})

    def _find_singly_assigned_variable(self) -> None:
        blocks = self.blocks.values()
        counts = Counter(s.target.name for block in blocks for s in block.find_insts(ir.Assign))
        self._singly_assigned_vars = {name for name, n in counts.items() if n == 1} - self._merged
        self._blk_local_varmap: dict[str, Any] = {}

    def setup_function(self, description: Any) -> None:
        self.function = self.library.declare(self.context, self.module)
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = llvm.IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> None:
        self.fnargs = self.function.args[2:]


# Kernels


class _KernelLibrary(JITCodeLibrary):
    """Links each routine once, and keeps it to itself."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._exported = {function.name for function in self.get_defined_functions()}
        routines = _with_callees(self._linking_libraries)
        inlined = _with_callees(routine for routine in routines if routine.manner == "inlined")
        needed = list(self._linking_libraries)
        for routine in routines:
            self._final_module.link_in(routine.module(inline=routine in inlined))
            needed += routine._linking_libraries
        self._linking_libraries = [helper for helper in needed if not isinstance(helper, _Routine)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name.startswith("_ZN") and function.name not in self._exported:
                function.linkage = "internal"
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else [made]  # Numba 0.61 has no builder
        if not builder:
            # Its passes do not split tuples first, and a sum of whole tuples does not vectorise.
            splitting = binding.create_module_pass_manager()
            splitting.add_sroa_pass()
            splitting.add_gvn_pass()
            splitting.run(self._final_module)
        passes.run(self._final_module, *builder)


def _with_callees(libraries: Iterable[Any]) -> list[_Routine]:
    reached: dict[_Routine, None] = {}
    waiting = list(libraries)
    while waiting:
        if isinstance(library := waiting.pop(), _Routine) and library not in reached:
            reached[library] = None
            waiting += library._linking_libraries
    return list(reached)

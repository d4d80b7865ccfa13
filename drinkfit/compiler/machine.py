"""LLVM's instructions to machine code for this processor, and machine code to an address that C can call."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core.registry import cpu_target

from drinkfit.compiler.lowering import ENTRY, HELPER_PREFIX, Assembly


class MachineCode(NamedTuple):
    """An object file, and the signatures of the helpers that it calls by name."""

    content: bytes
    helpers: dict[str, Any]


def target_machine() -> Any:
    """Return the processor that Numba compiles for, by which cached code is keyed."""
    triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
    return llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=1, jit=True)


def machine_code(assembly: Assembly) -> MachineCode:
    """Compile a module. No pass may regroup its arithmetic, so the numbers are those of the lines as written."""
    machine, module = target_machine(), llvm.parse_assembly(assembly.text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    if assembly.is_long:  # the full optimiser would cost seconds, and find little
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
    else:
        passes = builder.getModulePassManager()
    passes.run(module, builder)
    return MachineCode(machine.emit_object(module), assembly.helpers)


class Loaded:
    """Machine code in memory, given the addresses of its helpers. C can call it at `address` while it lives."""

    def __init__(self, name: str, code: MachineCode, helpers: Mapping[str, int]) -> None:
        self.__name__ = name
        for helper, address in helpers.items():
            llvm.add_symbol(HELPER_PREFIX + helper, address)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY)

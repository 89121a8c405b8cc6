"""Hands a staged kernel to Numba, which optimises it, compiles it and caches it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..abi import Frame
from .emitter import BYTES, Emitter, Scalars, Workspace
from .lanes import I64

SIGNATURE = types.void(types.voidptr)
Emit = Callable[[Emitter, Scalars], None]


def kernel_body(emit: Emit, width: int) -> Any:
    """An intrinsic that takes a `Frame` and runs what `emit` writes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        e = Emitter(builder.module, "kernel", [BYTES], width, Workspace())
        e.function.args[0].add_attribute("noalias")
        emit(e, Scalars(e.unit, e.function.args[1], I64))
        e.finish()
        slot = builder.gep(
            builder.bitcast(arguments[0], I64.as_pointer()), [I64(int(Frame.WORKSPACE))]
        )
        workspace = builder.load(slot)
        # A call with no workspace only asks how large one must be.
        with builder.if_else(builder.icmp_unsigned("==", workspace, I64(0))) as (ask, run):
            with ask:
                builder.store(I64(e.space.used * width), slot)
            with run:
                builder.call(e.function, [builder.inttoptr(workspace, BYTES), arguments[0]])
        return context.get_dummy_value()

    @intrinsic  # type: ignore[untyped-decorator]
    def body(typing_context: Any, frame: Any) -> Any:
        return SIGNATURE, generate

    return body


def _typed_call(typing_context: Any, address: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [BYTES]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], kind), [builder.inttoptr(arguments[1], BYTES)])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


# For Numba code: calls a kernel, given its address and its frame's. The caller stays cacheable.
call_kernel: Any = intrinsic(_typed_call)

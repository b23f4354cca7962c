"""A compiler pass that gives each size of a loop's last group its own machine code.

A loop over `lanes` becomes one over the whole groups, and then a choice among one body for each smaller size.
In each of them the size is a constant, so no access needs a branch or a mask, and LLVM drops the work on a part
that is not in use. The arithmetic is untouched, and a loop that the pass does not see gives the same results.
"""

import copy
from typing import Any

from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NopythonRewrites

from swarmtune.compiled.lanes import HAS_AVX512, SPANS, WIDTH, SpansOfSize


def _step_in(state: Any, block: Any) -> Any:
    """The statement that takes a loop's next group of any size, or None."""
    steps = (line for line in block.find_insts(ir.Assign) if getattr(line.value, "op", None) == "iternext")
    return next((step for step in steps if state.calltypes[step.value].args == (SPANS,)), None)


def _copied(block: Any, labels: dict[int, int]) -> Any:
    """With its jumps led to the new labels. The other statements are shared, and so keep their types."""
    twin = block.copy()
    twin.body[-1] = jump = copy.copy(block.terminator)
    for name in ("target", "truebr", "falsebr"):
        if getattr(jump, name, None) in labels:
            setattr(jump, name, labels[getattr(jump, name)])
    return twin


def _peel(state: Any, loop: Any) -> None:
    blocks = state.func_ir.blocks
    body = {label: blocks[label] for label in loop.body}
    header = body.pop(loop.header)
    step = _step_in(state, header)

    def header_for(size: int, labels: dict[int, int], otherwise: int) -> Any:
        twin, sized = _copied(header, labels), ir.Expr.iternext(step.value.value, step.loc)
        state.calltypes[sized] = state.calltypes[step.value].replace(args=(SpansOfSize(size),))
        twin.body = [ir.Assign(sized, step.target, step.loc) if line is step else line for line in twin.body]
        twin.terminator.falsebr = otherwise
        return twin

    # Every way out passes through a header, since that may assign variables for the code after the loop.
    following = end = max(blocks) + 1
    blocks[end] = header_for(WIDTH, {}, header.terminator.falsebr)
    blocks[end].body[-1] = ir.Jump(header.terminator.falsebr, header.loc)
    for size in range(1, WIDTH):
        start = max(blocks) + 1
        labels = {label: start + 1 + k for k, label in enumerate(sorted(body))} | {loop.header: end}
        blocks[start], following = header_for(size, labels, following), start
        blocks.update({labels[label]: _copied(block, labels) for label, block in body.items()})
    blocks[loop.header] = header_for(WIDTH, {}, following)


@register_pass(mutates_CFG=True, analysis_only=False)
class _PeelLanes(FunctionPass):
    _name = "swarmtune_peel_lanes"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        blocks, has_changed = state.func_ir.blocks, False
        while True:
            loops = compute_cfg_from_blocks(blocks).loops().values()
            loop = next((loop for loop in loops if _step_in(state, blocks[loop.header])), None)
            if loop is None:
                return has_changed
            _peel(state, loop)
            state.func_ir._definitions, has_changed = build_definitions(blocks), True


class PeelingCompiler(CompilerBase):
    """Numba's usual passes, and this one where masks are slow."""

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        if not HAS_AVX512:
            passes.add_pass_after(_PeelLanes, NopythonRewrites)
            passes.finalize()
        return [passes]

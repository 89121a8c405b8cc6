"""A kernel of nothing but independent multiply-adds, to measure a core's peak FLOP/s."""

from .abi import Frame
from .staging.emitter import Emitter, Scalars

CHAINS = 12  # enough to fill every pipe, few enough to stay in registers


def emit_peak(e: Emitter, frame: Scalars) -> None:
    """Does MEMBERS rounds of CHAINS multiply-adds on each lane, and writes a sum to RESULTS."""
    results = e.scalars_at(frame.integer(Frame.RESULTS))
    factor = results.splat(0)
    chains = [e.lanes_variable(factor + float(i)) for i in range(CHAINS)]
    for _ in e.count(0, frame.integer(Frame.MEMBERS)):
        for chain in chains:
            chain.set(chain.get().fma(factor, factor))
    total = e.memory(1)
    total[0] = sum((chain.get() for chain in chains[1:]), chains[0].get())
    for lane in range(e.unit.width):
        results[lane] = total.scalars()[lane]

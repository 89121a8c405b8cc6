"""Python that runs once, at compile time, and writes a kernel's vector instructions.

How to read a staged kernel, where `e` is its `Emitter`:

- A `Lanes` is a double in each SIMD lane, and arithmetic on it writes an instruction.
  `a.fma(b, c)` is a * b + c; `a.at_least(b)` is max(a, b), and `a.at_most(b)` is min(a, b).
- Python's `if`, and `for` over a range or a list, run at compile time: they choose and unroll code.
- `with e.when(...)`, `with e.loop()` and `for` over `e.count`, `e.batches` or `e.each_lane` run in
  the kernel. `e.each` is unrolled for a small model and a run-time loop for a large one.
- A value that changes in such a branch or loop lives in a `Variable` (`get`, `set`) or in `Memory`.
- All lanes take the same branch. A comparison gives a `Mask`, and lanes differ only through
  `mask.select(yes, no)` and `set_where(mask, value)`. `e.when(mask.any())` skips needless work.
"""

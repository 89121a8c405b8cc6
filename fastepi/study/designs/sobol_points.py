"""SciPy's scrambled Sobol sequence, in a form from which any point can be computed on its own."""

import contextlib
import hashlib
from importlib import metadata

import numpy as np
from numpy.typing import NDArray

from ...common.files import cache_folder, write_atomically

BITS = 30


def generator(dimensions: int, bits: int, seed: int) -> NDArray[np.uint32]:
    """The first point, then what each of `bits` bits of a point's Gray code flips in it.

    It is kept on disk, because importing scipy.stats takes longer than many studies do.
    """
    identity = repr((dimensions, bits, seed, metadata.version("scipy"), np.__version__)).encode()
    path = cache_folder() / "sobol" / hashlib.sha256(identity).hexdigest()[:40]
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(identity + content[32:]).digest():
            return np.frombuffer(content[32:], "<u4").reshape(bits + 1, dimensions)
    integers = _from_scipy(dimensions, bits, seed)
    content = integers.astype("<u4").tobytes()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, hashlib.sha256(identity + content).digest() + content)
    return integers


def _from_scipy(dimensions: int, bits: int, seed: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=True, seed=seed, bits=BITS)
    points = [engine.random(1)[0]]
    for bit in range(bits):
        if skipped := 2 ** (bit + 1) - 1 - engine.num_generated:
            engine.fast_forward(skipped)
        points.append(engine.random(1)[0])
    integers = (np.array(points) * 2**BITS).astype(np.uint32)
    integers[1:] ^= integers[0]
    return integers

"""A grid study in one call."""

import fastepi
from fastepi import Study


def sweep(path, model, vary, outputs, n=None, **keys):
    design = {"kind": "grid"} | ({"n": n} if n else {})
    study = Study(model, vary=vary, design=design, outputs=outputs, **keys)
    return fastepi.analyze(fastepi.run(study, path / "s.zarr", workers=1))["sweep"]

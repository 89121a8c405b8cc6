from ..options import StoreArgument
from ..printing import tell


def command(store: StoreArgument) -> None:
    """Write a store's HTML report again, and print its path."""
    from ...analysis.suite import for_report
    from ...report.page import write_report

    result = for_report(store)
    study = result.store.study
    if study.about.startswith("The draws of a fit"):
        store = store.rstrip("/").removesuffix(".zarr") + "-draws.zarr"
        tell("note: this page describes a fit's draws; run the fit again for the fit's own page")
    print(write_report(study, result, store))
    for note in result.notes:
        tell(f"note: {note}")

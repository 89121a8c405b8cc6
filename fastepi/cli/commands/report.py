"""`fastepi report`: write a store's HTML report again."""

from ..options import StoreArgument
from ..printing import tell


def command(store: StoreArgument) -> None:
    """Write a store's HTML report again, and print its path."""
    from ...analysis.sensitivity.settings import analysis_keys
    from ...analysis.suite import SuiteFindings
    from ...ensemble.stored import StoredEnsemble
    from ...jobs.execute import report_on

    opened = StoredEnsemble.open(store)
    result = SuiteFindings(opened, analysis_keys(opened.study), strict=False)
    if opened.study.draws_of_fit:  # the fit's own page has the store's name
        store = store.rstrip("/").removesuffix(".zarr") + "-draws.zarr"
        tell("note: this page describes a fit's draws; run the fit again for the fit's own page")
    print(report_on(opened.study, result, store))
    for note in result.notes:
        tell(f"note: {note}")

from ..options import StoreArgument
from ..printing import tell


def command(store: StoreArgument) -> None:
    """Write a store's HTML report again, and print its path."""
    from ...analysis.ensemble import for_report
    from ...report.page import write_report

    result = for_report(store)
    print(write_report(result.store.study, result, store))
    for note in result.notes:
        tell(f"note: {note}")

"""Ways past the public fronts, for the tests of what lies behind them."""

import fastepi
from fastepi.api.front import inner, wrap


def changed(study, **keys):
    """A copy of a study with these keys exchanged."""
    return wrap(fastepi.Study, inner(study).changed(**keys))

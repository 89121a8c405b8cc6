import json

import pytest


@pytest.fixture(scope="session")
def reference(shared):
    return lambda paper: json.loads((shared / "papers/reference" / f"{paper}.json").read_text())

"""Generated symbols cannot be mistaken for a model's, or for one another."""

import pytest

from fastepi.errors import InputError
from fastepi.expressions.parser import check_name, parse
from fastepi.expressions.symbols import Generated, key_of, kind_of


def test_a_name_gives_back_its_kind_and_key():
    for kind in Generated:
        name = kind.named("S[a:b]")
        assert (kind_of(name), key_of(name)) == (kind, "S[a:b]")
        assert kind_of(kind.named()) is kind
    assert kind_of("peak") is None


@pytest.mark.parametrize("read", [parse, check_name])
def test_a_model_cannot_write_one(read):
    with pytest.raises(InputError):
        read(Generated.RTOL.named())

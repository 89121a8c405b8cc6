"""Finding a model by name or path."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from ..common.toml import read_toml
from ..errors import InputError, unknown
from .core import ModelCore

ModelSource = ModelCore | str | PathLike[str]
_BUILT_IN = Path(__file__).parent / "builtin"
_BEFORE_XML = b"\xef\xbb\xbf\xfe\xff\0 \t\r\n"  # byte-order marks and blanks


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def built_in_source(name: str) -> str:
    return (_BUILT_IN / f"{name}.toml").read_text("utf-8")


def load_model(
    source: ModelSource,
    preset: str | None = None,
    set: Mapping[str, float | str] | None = None,
) -> ModelCore:
    """Load a built-in model by name, or a model or SBML file by path; apply `preset` and `set`."""
    return find_model(source, Path()).with_values(set, preset=preset)


def find_model(source: ModelSource, folder: Path) -> ModelCore:
    """`source` as a model, with a relative path taken from `folder`."""
    if isinstance(source, ModelCore):
        return source
    if source in built_in_names():
        return ModelCore(read_toml(_BUILT_IN / f"{source}.toml"), str(source), str(source))
    path = folder / Path(source).expanduser()
    if not path.suffix and not path.is_file() and Path(source).name == str(source):
        raise InputError(unknown("model", str(source), built_in_names()))
    if _is_xml(path):
        from .sbml import read_sbml

        return read_sbml(path)
    return ModelCore(read_toml(path), path.stem, str(path))


def _is_xml(path: Path) -> bool:
    if path.suffix.lower() in (".xml", ".sbml"):
        return True
    if not path.is_file():  # looking into a pipe would use it up
        return False
    try:
        with path.open("rb") as stream:
            return stream.read(256).lstrip(_BEFORE_XML).startswith(b"<")
    except OSError:
        return False

"""`fastepi init`: print a starter study of a model."""

from ..options import ModelArgument, PresetOption, SetOption, assignments, model_from


def command(model: ModelArgument, preset: PresetOption = None, settings: SetOption = None) -> None:
    """Print a starter study of a model, to save and run."""
    from ...study.starter import starter_study

    loaded = model_from(model, preset, settings)
    print(starter_study(loaded, model, preset, assignments("--set", settings)), end="")

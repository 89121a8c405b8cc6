"""`fastepi equilibria`."""

from ..options import JsonOption, ModelArgument, PresetOption, SetOption
from ..printing import print_result
from ..threshold_options import InfectionOption, TimeOption, marked_model


def command(
    model: ModelArgument,
    preset: PresetOption = None,
    settings: SetOption = None,
    infections: InfectionOption = None,
    time: TimeOption = 0.0,
    as_json: JsonOption = False,
) -> None:
    """Print every equilibrium and its stability."""
    from ...analysis.thresholds.equilibria import find_equilibria

    print_result(find_equilibria(marked_model(model, preset, settings, infections), time), as_json)

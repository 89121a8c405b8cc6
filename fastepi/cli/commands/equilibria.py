from ...errors import located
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
    from ...analysis.thresholds.equilibria import EquilibriumFindings
    from ...analysis.thresholds.keys import AtOneTime, argument_keys

    loaded = marked_model(model, preset, settings, infections)
    keys = argument_keys(AtOneTime, {"time": time})
    with located(file=loaded.file):
        findings = EquilibriumFindings(loaded, keys.time)
    print_result(findings, as_json)

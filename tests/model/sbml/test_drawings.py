"""Layout and render information never decides whether a file loads."""

import pytest

import fastepi
from fastepi.api.front import inner

LAYOUT = "http://www.sbml.org/sbml/level3/version1/layout/version1"
RENDER = "http://www.sbml.org/sbml/level3/version1/render/version1"
BOTH = f"xmlns:layout=\"{LAYOUT}\" xmlns:r = '{RENDER}'"
GLYPH = '<layout:speciesGlyph layout:id="S" layout:species="gone" layout:name="é > /"/>'
# Attributes of <sbml>, and what ends <model>.
DRAWINGS = {
    "declared alone": (BOTH, ""),
    "not required": (f'{BOTH} layout:required="false" r:required="false"', ""),
    "required": (f'{BOTH} layout:required="true"\nr:required="1"', ""),
    "an empty list": (BOTH, "<layout:listOfLayouts/>"),
    "unknown elements": (
        BOTH,
        f"<layout:listOfLayouts>\n{GLYPH}<r:globalRenderInformation/>\n</layout:listOfLayouts >",
    ),
    "a default namespace": ("", f'<listOfLayouts xmlns="{LAYOUT}"><layout/></listOfLayouts>'),
    "no namespace": ("", "<listOfLayouts><layout id='1'/></listOfLayouts>"),
    "an annotation": (
        "",
        '<annotation><listOfLayouts xmlns="http://projects.eml.org/bcb/sbml/level2">'
        "<layout><dimensions width='wide'/></layout></listOfLayouts></annotation>",
    ),
}


def drawn(path, attributes, elements):
    text = path.read_text().replace("<sbml ", f"<sbml {attributes} ")
    if attributes:
        text = text.replace("<speciesReference ", '<speciesReference layout:id="r" ')
    if elements.startswith("<annotation>"):
        text, elements = text.replace("<model>", f"<model>{elements}"), ""
    path.write_text(text.replace("</model>", f"{elements}</model>"), "utf-8")
    return path


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)], ids=str)
@pytest.mark.parametrize("form", DRAWINGS)
def test_a_drawing_changes_nothing(level, form, sbml):
    path = sbml(level)
    plain = inner(fastepi.load_model(path)).document
    assert inner(fastepi.load_model(drawn(path, *DRAWINGS[form]))).document == plain


def test_a_fault_after_a_drawing_is_refused_on_its_own_line(sbml):
    attributes, elements = DRAWINGS["unknown elements"]
    path = drawn(sbml(), attributes, f"{elements}\n<listOfRules><rateRule/></listOfRules>")
    line = path.read_text("utf-8").partition("<rateRule")[0].count("\n") + 1
    with pytest.raises(fastepi.InputError, match=f"line {line}: not valid SBML.*variable"):
        fastepi.load_model(path)


def test_another_package_under_the_same_prefix_is_still_refused(sbml):
    comp = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/comp/version1"'
    with pytest.raises(fastepi.InputError, match="package 'comp' is not supported"):
        fastepi.load_model(drawn(sbml(), f'{comp} layout:required="true"', ""))

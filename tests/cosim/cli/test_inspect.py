import re

import pytest
from strict_fmus import binary_entry, make_fmu

from cosim.cli import main


@pytest.fixture
def inspected(tmp_path, capsys):
    def output(*arguments, **options):
        assert main(["inspect", str(make_fmu(tmp_path / "a.fmu", **options)), *arguments]) == 0
        return re.sub(" +", " ", capsys.readouterr().out)

    return output


def test_ports_parameters_units_capabilities_and_platforms_are_shown(inspected):
    text = inspected(fmi=3, units={"u": "L/min"}, flags={"hasEventMode": True})
    for expected in (
        "FMI version 3.0",
        "co-simulation variable step, event mode, saves its state, directional derivatives",
        f"platforms {binary_entry(3).split('/')[1]}",
        "u Real L/min 0",
        "direct Real feedthrough from u",
        "gain Real 1 tunable",
        'mode Enumeration "low" low, high',
        "matrix[2,3] Real 6 tunable",
        "No problems found.",
    ):
        assert expected in text


def test_internal_variables_are_shown_on_request(inspected):
    assert "der(x)" not in inspected()
    assert "Add --all for 5 more variables." in inspected()
    assert "doubled Real calculated" in inspected("--all")


def test_an_fmu_that_cannot_run_here_is_still_described(inspected):
    files = {binary_entry(2): None, "binaries/win32/Strict.dll": ""}
    text = inspected(files=files, edit=lambda xml: xml.replace('<Real start="0" />', "<Real/>", 1))
    assert "platforms win32" in text
    assert "- No binary for this platform" in text
    assert '- Variable "u" (line 1) has no start value.' in text


def test_no_code_runs_unless_that_is_asked_for(inspected):
    assert "No problems found." in inspected(quirks=["refuses-to-start"])
    assert "cannot make instance" in inspected("--load", quirks=["refuses-to-start"])


def test_the_fmus_text_is_not_taken_for_markup(inspected):
    assert "[/red] :smile:" in inspected(generator="[/red] :smile:")


def test_a_damaged_archive_is_bad_input(tmp_path, capsys):
    (tmp_path / "a.fmu").write_text("no archive")
    assert main(["inspect", str(tmp_path / "a.fmu")]) == 2
    assert "a.fmu: the archive is damaged" in capsys.readouterr().err

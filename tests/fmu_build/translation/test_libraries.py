"""Installing the Standard Library, finding installed copies, and choosing among them."""

import io
import threading
import zipfile
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from modelica_runs import standard_library, translated

from cosim.cli import main
from fmu_build import ModelError
from fmu_build.translation.parsing import installing
from fmu_build.translation.parsing.files import SourceFile
from fmu_build.translation.parsing.libraries import STANDARD_VERSIONS, installed_folders


def stand_in(version, revision="$Format:%h %ci$"):
    """A few files in the layout of the Standard Library. Its constant k tells the version."""
    k = version.replace(".", "")
    return {
        "Modelica/package.mo": f"""package Modelica
            constant Real k = ModelicaServices.k;
            package SIunits end SIunits;
            annotation(version = "{version}", revisionId="{revision}",
              uses(ModelicaServices(version = "{version}")));
            end Modelica;""",
        "Modelica/Resources/C-Sources/tables.c": "int table;\n",
        "ModelicaServices/package.mo": f"package ModelicaServices constant Real k = {k}; "
        f'annotation(version = "{version}"); end ModelicaServices;',
        "Complex.mo": "record Complex end Complex;",
    }


def archive(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as zipped:
        for name, text in files.items():
            zipped.writestr(f"ModelicaStandardLibrary-x/{name}", text)
    return data.getvalue()


def lay_out(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    return folder


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One with no libraries. Its server has the stand-ins, as git archive would make them."""
    for name in ("MODELICAPATH", "OPENMODELICAHOME", "DYMOLA"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "USERPROFILE", "APPDATA", "PROGRAMFILES", "TANKLOOP_DATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    if len(installed_folders()) > 1:
        pytest.skip("OpenModelica or Dymola has installed libraries for all users")
    served = {}
    for version in STANDARD_VERSIONS:
        files = {name: text.encode() for name, text in stand_in(version).items()}
        monkeypatch.setitem(installing.DIGESTS, version, installing.digest(files))
        served[f"/{version}"] = archive(stand_in(version, "8ae3d35c2 2025-05-23 14:00:01 +0200"))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path in served else 404)
            self.end_headers()
            self.wfile.write(served.get(self.path, b""))

        def log_message(self, *words):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=partial(server.serve_forever, 0.01), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        address = f"http://127.0.0.1:{server.server_port}/{{version}}"
        monkeypatch.setattr(installing, "ADDRESS", address)
        yield served
        server.shutdown()


def version_used(folder, rest=""):
    return translated(folder, f"parameter Real k = Modelica.k; {rest}").variables[0].start


def uses(version):
    return f'annotation(uses(Modelica(version = "{version}")));'


def test_a_build_gives_the_command_and_works_after_it(machine, tmp_path, capsys):
    with pytest.raises(ModelError, match=r'M\.mo:2: .*"tankloop install Modelica", .*--library'):
        version_used(tmp_path)
    with pytest.raises(ModelError, match=r'"tankloop install Modelica 3\.2\.3"'):
        version_used(tmp_path, uses("3.2.1"))
    assert main(["install", "Modelica"]) == 0
    assert version_used(tmp_path) == version_used(tmp_path, uses("4.0.0")) == 410
    with pytest.raises(ModelError, match=r"uses Modelica 3\.2\.3, .* 4\.1\.0.*install Modelica 3"):
        version_used(tmp_path, uses("3.2.3"))
    machine.clear()
    assert main(["install", "Modelica", "4.1.0"]) == 0
    assert "already installed" in capsys.readouterr().out


def test_uses_chooses_among_our_copies_and_those_of_other_tools(
    machine, tmp_path, monkeypatch, capsys
):
    main(["install", "Modelica", "4.0.0"])
    for folder, version in (
        ("home/.openmodelica/libraries", "3.2.3+maint.om"),
        ("home/Dymola 2025x/Modelica/Library", "4.1.0"),
    ):
        files = stand_in(version[:5]).items()
        lay_out(tmp_path / folder, {name.replace("/", f" {version}/", 1): x for name, x in files})
    wanted = ["", uses("4.0.0"), uses("3.2.2"), uses("4.2"), "import Modelica.SIunits;"]
    assert [version_used(tmp_path, rest) for rest in wanted] == [410, 400, 323, 410, 323]
    monkeypatch.setenv("MODELICAPATH", str(lay_out(tmp_path / "path", stand_in("3.2.2"))))
    assert [version_used(tmp_path, rest) for rest in wanted[:3]] == [322, 400, 322]
    main(["doctor"])
    shown = "".join(capsys.readouterr().out.split())
    for copy in ("4.0.0(tankloop)", "maint.om(OpenModelica)", "4.1.0(Dymola)", "(MODELICAPATH)"):
        assert copy in shown


def test_a_copy_from_windows_installs_and_mends_a_damaged_installation(machine, tmp_path):
    files = {name: text.replace("\n", "\r\n") for name, text in stand_in("4.0.0").items()}
    copy = lay_out(tmp_path / "copy", files | {"Modelica/Resources/Images/a.png": "", "x.md": ""})
    folder, _ = installing.install("Modelica", source=str(copy))
    (folder / "package.mo").write_text("damaged")
    (tmp_path / "copy.zip").write_bytes(archive(files))
    assert installing.install("Modelica", "4.0.0", str(tmp_path / "copy.zip")) == (folder, True)
    assert version_used(tmp_path) == 400


@pytest.mark.parametrize(
    ("served", "status", "message"),
    [
        (None, 3, "--from"),
        (b"<html>Sign in</html>", 2, "not a whole ZIP"),
        (archive(stand_in("4.1.0"))[:-40], 2, "not a whole ZIP"),
        (archive({"notes.txt": ""}), 2, "does not hold"),
        (archive(stand_in("4.0.0")), 2, "holds Modelica 4.0.0, not 4.1.0"),
        (archive(stand_in("4.1.0") | {"Modelica/Extra.mo": ""}), 2, "as it was released"),
        (archive(stand_in("4.1.0", '", changed="')), 2, "as it was released"),
    ],
    ids=["absent", "a page", "cut short", "other files", "another version", "added", "changed"],
)
def test_a_bad_download_installs_nothing(machine, tmp_path, capsys, served, status, message):
    machine.clear()
    machine.update({"/4.1.0": served} if served else {})
    assert main(["install", "Modelica"]) == status
    assert message in capsys.readouterr().err
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize("version", STANDARD_VERSIONS)
def test_the_standard_librarys_fluids_and_blocks_parse(version):
    """``benchmarks/other_models.py --parse`` tries every file."""
    home = standard_library(version)
    files = [*home.glob("Fluid/*.mo"), *home.glob("Blocks/*.mo")]
    assert len(files) > 20
    for path in files:
        file = SourceFile(path, path.read_bytes())
        assert list(file.classes(file.within)) == file.class_names


@pytest.mark.parametrize("annotation", ["", uses("4.0.0")])
def test_a_missing_name_suggests_an_older_version_unless_the_model_names_its_own(
    machine, tmp_path, monkeypatch, annotation
):
    files = {name: text.replace("SIunits", "Units") for name, text in stand_in("4.0.0").items()}
    monkeypatch.setenv("MODELICAPATH", str(lay_out(tmp_path / "path", files)))
    with pytest.raises(ModelError, match=r"Modelica\.Clock") as refusal:
        version_used(tmp_path, f"Modelica.Clock clock; {annotation}")
    assert ("older Standard Library" in str(refusal.value)) == (not annotation)

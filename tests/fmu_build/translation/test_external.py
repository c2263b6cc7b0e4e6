"""External C functions and objects, compiled by a real compiler."""

import math
import shutil
import subprocess
import zipfile
from contextlib import redirect_stdout
from io import StringIO

import fmpy
import numpy as np
import pytest
from modelica_runs import built, last, messages_of_failed_run, run, translated, variables

import cosim
from fmu_build import ModelError, build_model

VALVE = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "ModelicaUtilities.h"
#include "../Shared/gain.h"

double outflow(double head) {
    if (head > 50) ModelicaFormatError("a head of %g m is 100%% too much", head);
    return GAIN * head * head;
}
void split(const double *a, size_t rows, size_t columns, double *sums, int *positive) {
    *positive = 0;
    for (size_t i = 0; i < rows * columns; i++) {
        sums[i / columns] += a[i];
        *positive += a[i] > 0;
    }
}
typedef struct { int count; double size; } Batch;
void doubled(const Batch *one, Batch *two) { *two = (Batch){2 * one->count, 2 * one->size}; }
const char *shout(const char *word) {
    return strcat(strcpy(ModelicaAllocateString(strlen(word) + 1), word), "!");
}
int letters(const char *word) { return (int)strlen(word); }
void *open_meter(const char *file, double first) {
    double *meter = calloc(2, sizeof *meter);
    FILE *data = fopen(file, "r");
    if (!data || fscanf(data, "%lf", meter + 1) != 1) ModelicaFormatError("cannot read %s", file);
    fclose(data);
    meter[0] = first;
    ModelicaMessage("meter opened");
    return meter;
}
double add_to_meter(void *meter, double x) { return *(double *)meter += ((double *)meter)[1] * x; }
void tare_meter(void *meter, double x) { *(double *)meter = x; }
void close_meter(void *meter) { ModelicaMessage("meter closed"); free(meter); }
"""
PACKAGE = r"""
package Rig
  function outflow input Real head; output Real q;
    external "C" annotation(Include = "#include \"valve.c\""); end outflow;
  function split input Real a[:, :]; output Real sums[size(a, 1)]; output Integer positive;
    external "C" split(a, size(a, 1), size(a, 2), sums, positive)
      annotation(Include = "#include \"valve.c\""); end split;
  record Batch Integer count; Real size; end Batch;
  function doubled input Batch one; output Batch two;
    external "C" doubled(one, two) annotation(Include = "#include \"valve.c\""); end doubled;
  function shout input String word; output String louder;
    external "C" annotation(Include = "#include \"valve.c\""); end shout;
  function letters input String word; output Integer n;
    external "C" annotation(Include = "#include \"valve.c\""); end letters;
  function thrice input Real x; output Real y; external "C" annotation(Library = "thrice");
    annotation(derivative = thrice_der); end thrice;
  function thrice_der input Real x; input Real dx; output Real dy = 3*dx; end thrice_der;
  function half input Real x; output Real y; external "C" annotation(Library = "half"); end half;
  function erf input Real x; output Real y; external "C"; end erf;
  class Meter extends ExternalObject;
    function constructor input String file; input Real first; output Meter meter;
      external "C" meter = open_meter(file, first) annotation(Include = "#include \"valve.c\"");
    end constructor;
    function destructor input Meter meter;
      external "C" close_meter(meter) annotation(Include = "#include \"valve.c\"");
    end destructor;
  end Meter;
  impure function add input Meter meter; input Real x; output Real total;
    external "C" total = add_to_meter(meter, x) annotation(Include = "#include \"valve.c\"");
  end add;
  function tare input Meter meter; input Real x;
    external "C" tare_meter(meter, x) annotation(Include = "#include \"valve.c\""); end tare;
  model Pure
    parameter Real first = 1;
    output Real head(start = first, fixed = true);
    Real sums[2], positive, sized[letters(shout("ab"))] = {1, 2, 3};
    Batch batch = doubled(Batch(3, time));
    Real rate = der(thrice(time^2)), halved = half(time), bell = erf(time), solved(start = 1);
  equation
    der(head) = -outflow(head);
    (sums, positive) = split([1, -2, time; 4, 5, -6]);
    outflow(solved) = 1 + 7*time;
  end Pure;
  model Metered
    parameter Real first = 100;
    input Real u(start = 1);
    Meter meter = Meter("modelica://Rig/Resources/Data/weight.txt", first);
    Meter other = Meter("modelica://Rig/Resources/Data/weight.txt", 0);
    output Real total(start = 0, fixed = true), net(start = 0, fixed = true);
  algorithm
    when sample(0, 0.25) then tare(other, time); net := add(other, 1); end when;
  equation
    when sample(0, 0.25) then total = add(meter, u); end when;
  end Metered;
  model Bank
    parameter Meter meters[2] = Meter("modelica://Rig/Resources/Data/weight.txt", {100, 200})
      annotation(Evaluate = true);
    output Real totals[2](each start = 0, each fixed = true);
    parameter Real share = 0.5;
    Integer length = letters(String(share, format = ".3f"));
  equation
    when sample(0, 0.25) then totals = add(meters, {1, 2}); end when;
  end Bank;
  model Unopened
    parameter Real size(fixed = false);
    Meter meter = Meter("no such file " + String(size), 0);
    parameter Real total(fixed = false);
  initial equation
    size = 2;
    total = add(meter, 1);
  end Unopened;
end Rig;
"""


def write_rig(folder):
    files = {
        "package.mo": PACKAGE,
        "Resources/Include/valve.c": VALVE,
        "Resources/Shared/gain.h": "#define GAIN 2\n",
        "Resources/Source/thrice.c": "double thrice(double x) { return 3 * x; }\n",
        "Resources/Library/linux64/source.c": "double half(double x) { return x / 2; }\n",
        "Resources/Data/weight.txt": "10\n",
        "Resources/Licenses/LICENSE_Rig.txt": "Free for all.\n",
    }
    for name, text in files.items():
        (folder / "Rig" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "Rig" / name).write_text(text, encoding="utf-8")
    command = ["gcc", "-shared", "-fPIC", "source.c", "-o", "libhalf.so"]
    subprocess.run(command, cwd=folder / "Rig/Resources/Library/linux64", check=True)
    return folder / "Rig"


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    """Built from a folder that is gone by the time that they run."""
    rig = write_rig(tmp_path_factory.mktemp("a rig, 100% ü"))
    found = {name: build_model(f"Rig.{name}", file=rig) for name in ("Pure", "Metered", "Bank")}
    shutil.rmtree(rig)
    return found


def test_arguments_of_every_form_reach_c_and_come_back(fmus):
    result = run(fmus["Pure"])
    assert last(result, "sums[1]", "sums[2]", "positive") == [0, 3, 4]
    assert last(result, "batch.count", "batch.size", "sized[3]") == [6, 2, 3]
    assert last(result, "rate", "halved", "bell") == pytest.approx([6, 0.5, math.erf(1)], rel=1e-14)


def test_an_external_function_serves_the_solver_and_newton(fmus):
    result = run(fmus["Pure"])
    assert result["head"] == pytest.approx(1 / (1 + 2 * result["time"]), rel=1e-7)
    assert last(result, "solved") == pytest.approx([2])


def test_modelica_error_stops_the_run_with_its_text(fmus):
    said = messages_of_failed_run(fmus["Pure"], values={"first": 60})
    assert "a head of 60 m is 100% too much" in said


def test_an_object_is_made_once_with_its_file_and_called_once_a_sample(fmus):
    with redirect_stdout(StringIO()) as said:
        result = run(fmus["Metered"], values={"first": 200})
    assert last(result, "total", "net") == [250, 11]
    assert [said.getvalue().count(text) for text in ("meter opened", "meter closed")] == [2, 2]
    assert variables(fmus["Metered"])["first"].variability == "fixed"
    assert not fmpy.read_model_description(fmus["Metered"]).coSimulation.canGetAndSetFMUstate


def test_a_constructor_that_is_given_arrays_makes_an_object_for_each_element(fmus):
    found = last(run(fmus["Bank"]), "totals[1]", "totals[2]", "length")
    assert found == [100 + 5 * 10, 200 + 5 * 20, len("0.500")]


def test_an_object_that_could_not_be_made_is_never_used(tmp_path):
    fmu = build_model("Rig.Unopened", file=write_rig(tmp_path))
    assert "cannot read no such file 2" in messages_of_failed_run(fmu)


def test_an_input_set_at_a_sample_does_not_call_the_object_again(fmus):
    system = cosim.System(stop=1, step=0.25)
    system.add("meter", fmu=fmus["Metered"])
    system.add("feed", signal="steps", times=[0, 0.25, 0.5, 0.75], values=[1, 2, 3, 4])
    system.connect(output="feed.output", input="meter.u")
    assert system.run()["meter.total"][-1] == 100 + 10 * (1 + 1 + 2 + 3 + 4)


def test_the_packed_sources_compile_by_themselves_and_carry_their_licence(fmus, tmp_path):
    with zipfile.ZipFile(fmus["Pure"]) as archive:
        assert archive.read("documentation/licenses/LICENSE_Rig.txt") == b"Free for all.\n"
    bare = tmp_path / "bare.fmu"
    with zipfile.ZipFile(fmus["Metered"]) as archive, zipfile.ZipFile(bare, "w") as copy:
        for name in archive.namelist():
            if not name.startswith("binaries/"):
                copy.writestr(name, archive.read(name))
    system = cosim.System(stop=1, step=0.5)
    system.add("meter", fmu=bare)
    assert system.run()["meter.total"][-1] == 150


def test_editing_a_header_or_a_data_file_rebuilds(tmp_path):
    rig = write_rig(tmp_path)
    build_model("Rig.Metered", file=rig, fmi=3)
    (rig / "Resources/Data/weight.txt").write_text("20\n", encoding="utf-8")
    assert last(run(build_model("Rig.Metered", file=rig, fmi=3)), "total") == [200]
    (rig / "Resources/Shared/gain.h").write_text("#error no gain\n", encoding="utf-8")
    with pytest.raises(ModelError, match=r"(?s)external C for .* does not compile.*no gain"):
        build_model("Rig.Metered", file=rig, fmi=3)


@pytest.mark.parametrize(
    ("annotation", "cause"),
    [
        ('annotation(Library = "gone")', 'M.mo:2: the library "gone" .* is not found'),
        ("", "(?s)external C for nowhere does not compile or link.*nowhere"),
        ('annotation(Include = "#include <math.h>")', "(?s)does not compile.*implicit"),
    ],
)
def test_a_function_that_is_nowhere_is_an_error_at_the_build(tmp_path, annotation, cause):
    body = f"""
        function nowhere input Real x; output Real y; external "C" {annotation}; end nowhere;
        output Real y = nowhere(time);
    """
    with pytest.raises(ModelError, match=cause):
        built(tmp_path, body)


LAPACK = """
    function solve input Real A[:, :]; input Real b[:]; output Real x[size(b, 1)] = b;
      protected Integer n = size(b, 1), one = 1, pivots[n], info; Real work[n, n] = A;
      external "FORTRAN 77" dgesv(n, one, work, n, pivots, x, n, info)
        annotation(Library = "lapack"); end solve;
    function factors input Real A[:, :]; output Real LU[size(A, 1), size(A, 1)] = A;
      output Integer pivots[size(A, 1)]; protected Integer n = size(A, 1), info;
      external "FORTRAN 77" dgetrf(n, n, LU, n, pivots, info) annotation(Library = "lapack");
    end factors;
    function from_factors input Real LU[:, :]; input Integer pivots[:];
      output Real inverse[size(LU, 1), size(LU, 1)] = LU;
      protected Integer n = size(LU, 1), info; Real work[n];
      external "FORTRAN 77" dgetri(n, inverse, n, pivots, work, n, info)
        annotation(Library = "lapack"); end from_factors;
    function inv input Real A[:, :]; output Real B[size(A, 1), size(A, 1)];
      protected Integer pivots[size(A, 1)];
      algorithm (B, pivots) := factors(A); B := from_factors(B, pivots); end inv;
    function fit input Real A[:, :]; input Real b[:]; output Real x[size(b, 1)] = b;
      protected Integer m = size(A, 1), n = size(A, 2), one = 1, order[n], rank, room = 99, info;
      Real copy[m, n] = A, cut = 1e-12, work[99];
      external "FORTRAN 77" dgelsy(m, n, one, copy, m, x, m, order, cut, rank, work, room, info)
        annotation(Library = "lapack"); end fit;
    function cholesky input Real A[:, :]; output Real L[size(A, 1), size(A, 1)] = A;
      protected Integer n = size(A, 1), info; String half = "L";
      external "FORTRAN 77" dpotrf(half, n, L, n, info) annotation(Library = "lapack");
    end cholesky;
"""


def test_lapack_agrees_with_numpy(tmp_path):
    body = """
        Real A[3, 3] = [0, 2, 1; 1 + time, 1, 0; 3, -1, 4], x[3] = solve(A, {1, 2, 3});
        Real B[3, 3] = inv(A);
        Real tall[4] = fit([A; 1, 1, 1], {1, 2, 3, 5});
        Real flat[3] = fit([A[:, 1:2], A[:, 1] + A[:, 2]], {1, 2, 3});
        parameter Real L[2, 2] = cholesky([4, 2; 2, 10]);
    """
    result = run(built(tmp_path, LAPACK + body))
    a, b = np.array([[0, 2, 1], [2, 1, 0], [3, -1, 4]]), [1, 2, 3]
    expected = {
        "x": np.linalg.solve(a, b),
        "tall": np.linalg.lstsq(np.vstack([a, np.ones(3)]), [*b, 5])[0],
        "flat": np.linalg.pinv(np.column_stack([a[:, :2], a[:, 0] + a[:, 1]])) @ b,
    }
    for name, values in expected.items():
        assert last(result, *(f"{name}[{i}]" for i in (1, 2, 3))) == pytest.approx(values)
    inverse = last(result, *(f"B[{i},{j}]" for i in (1, 2, 3) for j in (1, 2, 3)))
    assert inverse == pytest.approx(np.linalg.inv(a).ravel())
    assert last(result, "L[1,1]", "L[2,1]", "L[2,2]") == [2, 1, 3]


def test_a_lapack_routine_that_the_fmu_lacks_needs_parameters(tmp_path):
    with pytest.raises(ModelError, match="an argument of dpotrf that is known only during the run"):
        translated(tmp_path, LAPACK + "Real L[1, 1] = cholesky([1 + time]);")


def test_the_rate_of_external_code_has_no_spike_where_it_jumps(tmp_path):
    body = """
        function saw input Real x; output Real y;
          external "C" annotation(Include = "double saw(double x) { return 3*x - (x >= 0.5); }");
        end saw;
        Real y = saw(time), rate = der(y);
    """
    assert run(built(tmp_path, body))["rate"] == pytest.approx([3] * 5, rel=1e-6)

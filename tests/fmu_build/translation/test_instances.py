"""Buses, inner and outer, redeclarations, and the liberties that real models take."""

import math

import pytest
from modelica_runs import (
    built,
    last,
    messages_of_failed_run,
    run,
    standard_library,
    translated,
    variables,
)
from pytest import approx  # noqa: PT013

from fmu_build import ModelError, build_model

SIGNALS = """
    connector In = input Real;
    connector Out = output Real(unit = "m");
    connector Pin Real v; flow Real i; end Pin;
    expandable connector Bus Real spare; Real sized[:]; Pin unused; end Bus;
"""


def values(folder, body):
    return {variable.name: variable.start for variable in translated(folder, body).variables}


def test_a_bus_closes_a_loop_and_carries_arrays_pins_and_other_buses(tmp_path):
    fmu = built(
        tmp_path,
        SIGNALS
        + """
        model Plant
          Bus bus; Out level(start = 0, fixed = true);
          model Cell Pin pin; equation pin.v = 6; end Cell; Cell cell;
          model Valve In u; end Valve; Valve valve;
        equation
          der(level) = valve.u;
          connect(bus.inflow, valve.u); connect(level, bus.sensors.level);
          connect(level, bus.sized[2]); connect(level, bus.many[3]); connect(bus.pin, cell.pin);
        end Plant;
        model Control
          Bus bus;
          block Gain In goal, y; Out u = 2*(goal - y); end Gain; Gain gain;
          model Load Pin pin; equation pin.v = 3*pin.i; end Load; Load load;
        equation
          connect(gain.y, bus.sensors.level); connect(gain.u, bus.inflow);
          connect(bus.goal, gain.goal); connect(load.pin, bus.pin);
        end Control;
        Plant plant; Control control; Bus bus; Real seen = bus.sized[2] + bus.many[3];
        equation connect(plant.bus, bus); connect(bus, control.bus);
        """,
    )
    found, level = variables(fmu), 5 * (1 - math.exp(-2))
    assert (found["bus.goal"].causality, found["bus.sensors.level"].unit) == ("input", "m")
    assert not {"bus.spare", "bus.sized[1]", "bus.many[1]", "bus.unused.v"} & found.keys()
    result = run(fmu, values={"bus.goal": 5})
    assert last(result, "plant.level", "seen", "control.load.pin.i") == approx(
        [level, 2 * level, 2]
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Bus a, b; equation\nconnect(a.x, b.y);", r'M\.mo:7: neither "a\.x" nor "b\.y"'),
        ("Bus a; Pin p; equation\nconnect(a, p);", r"M\.mo:7: .*only to another"),
        ("Bus a; Out y = 1; equation\nconnect(a.x, y); connect(a.self, a);", "inside itself"),
        (
            "model A outer Real g; Real x = g; end A; A a;\nReal g = 1;",
            r"M\.mo:7: .*declared inner",
        ),
        ("model A Real x = 1; end A;\nextends A(break y);", r'M\.mo:7: no component "y"'),
        ("model A Real x = 1; end A; model B Real x = 2; end B; extends A; extends B;", "again"),
        (
            "Real x = time; discrete Real t; equation\nwhen x == 0.5 then t = time; end when;",
            "event",
        ),
        (
            "model A\nouter Real g = 2; end A; A a; inner Real g = 1;",
            r"M\.mo:7: .*modify the inner",
        ),
        ("record R Real x; equation\nx = 1; end R; R r;", r"M\.mo:7: .*M\.R is a record"),
        ("\noutput In u;", r"M\.mo:7: .*both an input and an output"),
        (
            "package A constant Real k = 1; end A; package B constant Real k = 2; end B; "
            "import M.A.*; import M.B.*; Real y = k;",
            "imported from both",
        ),
        ("model A = B; model B = A; A a;", "extends itself"),
        ("Real y = sine(1);", 'no function "sine". Did you mean "sin"'),
        ("Real y = 1 +\n  2*levl;", r'M\.mo:7: "levl" is not declared'),
    ],
)
def test_what_has_no_clear_meaning_is_refused(tmp_path, body, message):
    with pytest.raises(ModelError, match=message):
        translated(tmp_path, SIGNALS.rstrip() + "\n" + body)


def test_inner_outer_hands_a_value_down_and_a_missing_inner_gets_its_defaults(tmp_path):
    found = values(
        tmp_path,
        """
        model World parameter Real g = 9.81; outer Sun sun; end World;
        model Sun parameter Real mass = 2; end Sun;
        model Leaf
          outer World world; outer parameter Real k; parameter Real seen = k*world.g;
        end Leaf;
        model Branch inner outer parameter Real k = 3*k; Leaf leaf; end Branch;
        inner parameter Real k = 2;
        Branch branch; Leaf leaf; parameter Real from_outside = branch.k;
        """,
    )
    assert [found["leaf.seen"], found["branch.leaf.seen"]] == approx([2 * 9.81, 6 * 9.81])
    assert (found["world.g"], found["sun.mass"], found["from_outside"]) == (9.81, 2, 2)


def test_redeclarations_keep_the_modifiers_that_the_specification_says(tmp_path):
    found = values(
        tmp_path,
        """
        model A parameter Real a = 1, b = 2; end A;
        model B extends A; parameter Real c = 3; end B;
        model Holder
          replaceable model T = A(a = 10) constrainedby A(a = 20, b = 30);
          replaceable type Size = enumeration(:);
          replaceable Real p;
          replaceable parameter Real v[:] = {1};
          T t; parameter Real last = Integer(Size.large);
        end Holder;
        model Sized = Holder(
          redeclare type Size = enumeration(small, large), redeclare parameter Real p = 7);
        Sized plain, changed(redeclare model T = B(c = 4), redeclare Real v[2] = {5, 6});
        model Base replaceable model Part parameter Real k = 1; end Part; Part part; end Base;
        model More extends Base;
          model extends Part(k = 2) parameter Real m = 4*k; end Part; end More;
        More more;
        model Less extends B(break c, a = break, a(start = 8)); end Less;
        Less less;
        """,
    )
    assert [found[f"plain.{name}"] for name in ("t.a", "t.b", "p", "last")] == [10, 30, 7, 2]
    assert [found[f"changed.{name}"] for name in ("t.a", "t.b", "t.c", "v[2]")] == [20, 30, 4, 6]
    assert (found["more.part.m"], found["less.a"], "less.c" in found) == (8, 8, False)


def test_a_literal_can_be_imported_and_fits_an_enumeration_with_the_same_literals(tmp_path):
    found = values(
        tmp_path,
        """
        type A = enumeration(low, high); type B = enumeration(low, high);
        import M.A.high;
        parameter B b = high; parameter Real k = if b == A.high then Integer(b) else 0;
        """,
    )
    assert found["k"] == 2


def test_a_loop_of_overconstrained_connectors_is_cut_and_checked(tmp_path):
    """Two pipes in parallel each fix the lower elevation, which is one equation too many."""
    fmu = built(
        tmp_path,
        """
        record Elevation
          Real z;
          function equalityConstraint
            input Elevation a, b; output Real residue[0];
          algorithm assert(abs(a.z - b.z) < 1e-9, "the elevations differ");
          end equalityConstraint;
        end Elevation;
        connector Port Real p; flow Real q; Elevation e; end Port;
        model Pipe
          parameter Real drop = 3, k; Port a, b; Boolean downhill = Connections.rooted(a.e);
        equation
          Connections.branch(a.e, b.e);
          b.e.z = a.e.z - drop; a.q + b.q = 0; a.q = k*(a.p - b.p + drop);
        end Pipe;
        model Lake
          parameter Integer rank; Port port;
        equation
          Connections.potentialRoot(port.e, priority = rank);
          if Connections.isRoot(port.e) then port.e.z = 100*rank; end if;
          port.p = 0;
        end Lake;
        Lake lower(rank = 2), upper(rank = 1); Pipe wide(k = 2), thin(k = 1);
        equation
        connect(upper.port, wide.a); connect(upper.port, thin.a); connect(wide.a, thin.a);
        connect(lower.port, wide.b); connect(lower.port, thin.b);
        """,
    )
    assert last(run(fmu), "lower.port.e.z", "lower.port.q", "thin.downhill") == [97, 9, True]
    assert "elevations differ" in messages_of_failed_run(fmu, values={"thin.drop": 4})


def test_a_when_may_test_a_real_for_equality_if_it_moves_in_steps(tmp_path):
    fmu = built(
        tmp_path,
        """
        Real command = if time > 0.3 then 0.5 else 0, opening = 2*command;
        discrete Real opened(start = -1, fixed = true);
        equation when opening == 1 then opened = time; end when;
        """,
    )
    assert last(run(fmu), "opened") == approx([0.3])


def test_a_fluid_part_with_no_medium_is_traced_to_the_users_line(tmp_path):
    standard_library()
    with pytest.raises(ModelError, match=r'"tank" is declared at .*M\.mo:2.*package Medium'):
        translated(tmp_path, "Modelica.Fluid.Vessels.OpenTank tank(height = 1, crossArea = 1);")


def test_a_fluid_boundary_needs_no_ports_and_no_system(tmp_path):
    standard_library()
    water = "redeclare package Medium = Modelica.Media.Water.ConstantPropertyLiquidWater"
    found = values(tmp_path, f"Modelica.Fluid.Sources.Boundary_pT air({water});")
    assert found["air.p"] == 101325


def test_the_liberties_that_real_models_take(tmp_path):
    (tmp_path / "P.mo").write_text("""
        package P
          extends Icon;
          block Pipe Pin pin; input Real u; Real q = 2*u; equation pin.v = 1; end Pipe;
          connector Pin Real v; flow Real i; end Pin;
          model M
            annotation(experiment(StopTime = 3));
            Pipe Pipe;
            input Real u = Pipe.u;
            parameter Real Td = 0;
            Real x = max(time - 0.5, 0) annotation(Evaluate = true);
            Real ratio = if x == 0 then -1 else 1/x, off = if Td <> 0 then 1 else 2*-3;
            Real ramp[3];
          equation
            for i loop ramp[i] = i*time; end for;
          end M;
        end P;
        partial model Icon end Icon;
    """)
    result = run(build_model("P.M", file=tmp_path / "P.mo", toolchain="builtin"), values={"u": 4})
    assert list(result["ratio"]) == approx([-1, -1, -1, 4, 2])
    assert last(result, "Pipe.q", "off", "ramp[3]") == approx([8, -6, 3])


def test_a_conditional_connector_that_is_not_there_puts_nothing_on_the_bus(tmp_path):
    body = """
        model Pump Bus bus; Out speed = 3; Out heat = 5 if false;
          equation connect(speed, bus.speed); connect(heat, bus.heat); end Pump;
        Pump pump; Real seen = pump.bus.speed;
    """
    assert last(run(built(tmp_path, SIGNALS + body)), "seen") == [3]


def test_a_connection_to_what_is_not_there_goes_even_if_its_other_end_is_missing(tmp_path):
    body = """
        block Total parameter Integer n; In u[n]; Out y = 7 + sum(u); end Total;
        block Heater Out power = 5 if false; end Heater;
        Total total(n = 0); Heater heater; Bus bus;
        equation connect(heater.power, total.u[1]);
    """
    assert last(run(built(tmp_path, SIGNALS + body)), "total.y") == [7]


def test_each_bus_of_an_array_gains_its_element_of_a_signal(tmp_path):
    body = """
        block Source Out y[2, 3] = [1, 2, 3; 4, 5, 6]; end Source;
        block Valve In u; In rest[2]; end Valve;
        Source source; Valve valve[2]; Bus bus[2];
        equation
          connect(valve.u, bus.opening); connect(source.y[:, 1], bus.opening);
          connect(source.y[:, 2:3], bus.rest); connect(bus[1].rest, valve[2].rest);
          connect(bus[2].rest, valve[1].rest);
    """
    names = "valve[1].u", "valve[2].u", "valve[1].rest[2]", "valve[2].rest[1]"
    assert last(run(built(tmp_path, SIGNALS + body)), *names) == [1, 4, 6, 2]


@pytest.mark.parametrize("other", ["meter.u", "bus.other"])
def test_a_connector_that_a_bus_gains_may_lack_a_conditional_part(tmp_path, other):
    body = f"""
        connector Plug Real v; Out heat if false; end Plug;
        model Source Plug plug; equation plug.v = 3; end Source;
        block Meter In u; end Meter;
        Source source; Meter meter(u = 1); Bus bus; Real seen = bus.plug.v;
        equation connect(source.plug, bus.plug); connect(bus.plug.heat, {other});
    """
    assert last(run(built(tmp_path, SIGNALS + body)), "seen") == [3]


def test_a_parameter_may_be_inherited_twice_and_be_final_on_one_path(tmp_path):
    body = """
        model Pipe parameter Real bore = 2; end Pipe;
        model Fixed extends Pipe(final bore = 2); end Fixed;
        extends Pipe; extends Fixed;
        Real area = bore^2;
    """
    assert run(built(tmp_path, body))["area"][-1] == 4


def test_an_empty_vector_may_stand_for_an_argument_that_is_never_read(tmp_path):
    function = "function h input Real T, X[1]; output Real y = {}; end h;"
    call = "Real y = h(300, fill(0, 0));"
    assert run(built(tmp_path, function.format("4*T") + call))["y"][-1] == 1200
    with pytest.raises(ModelError, match="is used before it has been given a value"):
        translated(tmp_path, function.format("T*X[1]") + call)

"""Modifiers, inheritance and lookup: the values are those that the specification's rules give."""

from modelica_runs import built, last, run, translated
from pytest import approx  # noqa: PT013


def defaults(model):
    return {variable.name: variable.start for variable in model.variables}


def test_the_outermost_modifier_wins_and_is_read_where_it_is_written(tmp_path):
    found = defaults(
        translated(
            tmp_path,
            """
            type Level = Real(start = 1, unit = "m");
            model Base parameter Real a = 1, b = 2, c = 3; parameter Level d; end Base;
            model Middle extends Base(a = 10, b = 20*c, d.start = 6); end Middle;
            model Short = Middle(a = c);
            parameter Real c = 100;
            Middle middle(a = c + 1, c = 4);
            Short short;
            Base many[2, 2](a = [1, 2; 3, 4], each b = 9, d(start = fill(8, 2, 2)));
            """,
        )
    )
    assert [found[f"middle.{name}"] for name in "abcd"] == [101, 80, 4, 6]
    assert [found[f"short.{name}"] for name in "abcd"] == [100, 60, 3, 6]
    assert [found[f"many[2,1].{name}"] for name in "abcd"] == [3, 9, 3, 8]


def test_records_are_built_copied_and_modified_field_by_field(tmp_path):
    found = defaults(
        translated(
            tmp_path,
            """
            record Data Real a = 1; Real b = 2*a; Real v[2] = {a, b}; end Data;
            model User parameter Data data(a = 5); end User;
            parameter Data plain(a = 3), made = Data(b = 7);
            User own, copy(data = plain), each_one[2](data = {plain, made});
            """,
        )
    )
    names = "plain.b", "made.v[2]", "own.data.b", "copy.data.a", "each_one[2].data.b"
    assert [found[name] for name in names] == [6, 7, 10, 3, 7]


def test_redeclarations_replace_components_classes_and_functions(tmp_path):
    fmu = built(
        tmp_path,
        """
        package Fluid
          constant Real density = 1;
          replaceable function loss input Real q; output Real y; algorithm y := q; end loss;
          function head input Real q; output Real y; algorithm y := density*loss(q); end head;
        end Fluid;
        package Oil
          extends Fluid(density = 3);
          redeclare function loss input Real q; output Real y; algorithm y := q^2; end loss;
        end Oil;
        model Linear parameter Real k = 1; Real y = k*time; end Linear;
        model Doubled parameter Real k = 1; Real y = 2*k*time; end Doubled;
        model Rig
          replaceable package Medium = Fluid;
          replaceable Linear kept(k = 5);
          replaceable Linear lost(k = 5) constrainedby Linear(k = 7);
          Real head = Medium.head(4*time);
        end Rig;
        Rig plain, changed(redeclare package Medium = Oil, redeclare Doubled kept,
          redeclare Doubled lost);
        """,
    )
    result = run(fmu)
    assert last(result, "plain.head", "plain.kept.y", "plain.lost.y") == approx([4, 5, 5])
    assert last(result, "changed.head", "changed.kept.y", "changed.lost.y") == approx([48, 10, 14])


def test_outer_finds_the_nearest_inner(tmp_path):
    found = defaults(
        translated(
            tmp_path,
            """
            model World parameter Real g = 9.81; end World;
            model Part outer World world; parameter Real weight = 2*world.g; end Part;
            model Moon inner World world(g = 1.6); Part part; end Moon;
            inner World world(g = 10); Part part; Moon moon;
            """,
        )
    )
    assert (found["part.weight"], found["moon.part.weight"]) == (20, 3.2)


def test_a_class_inherited_twice_gives_its_equations_once(tmp_path):
    model = translated(
        tmp_path,
        """
        model Base Real x; equation x = time; end Base;
        model Left extends Base; end Left;
        model Right extends Base; end Right;
        model Both extends Left; extends Right; end Both;
        Both both;
        """,
    )
    assert [block.target.name for block in model.blocks] == ["both.x"]


def test_a_class_that_the_parser_takes_for_unused_is_still_found(tmp_path):
    model = translated(
        tmp_path,
        """
        package M model A parameter Real x = 1; end A; end M;
        model A parameter Real x = 2; end A;
        M.A near; .M.A far;
        """,
    )
    assert defaults(model) == {"near.x": 1, "far.x": 2}

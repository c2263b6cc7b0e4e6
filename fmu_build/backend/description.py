"""modelDescription.xml and buildDescription.xml, for FMI 2.0 and 3.0."""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fmu_build.backend.exposure import Dependencies
from fmu_build.backend.programs import Programs
from fmu_build.backend.sources import Sources
from fmu_build.sorted_model import Variable
from fmu_build.support.units import BASE_SYMBOLS, Difference, listed_unit

_LOG_CATEGORIES = {
    "logEvents": "Each state and time event inside a step",
    "logSolver": "Each change between the explicit and the stiff method",
    "logMessages": "What the model prints",
    "logStatusWarning": "Assertions of level warning, and terminate()",
    "logStatusDiscard": "Trial points at which the equations cannot be evaluated",
    "logStatusError": "Why a call failed",
}
_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32"}
_LARGEST_INTEGER = 2**31 - 1

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
NO_TOKEN = "\0"
"""XML cannot hold this character, so no other text in a description has it."""
_PART = r"(?:[A-Za-z_]\w*|'[\w !#-&(-/:-@\[\]^{-~]+')(?:\[\d+(?:,\d+)*\])?"
_PATH = rf"{_PART}(?:\.{_PART})*"
_STRUCTURED_NAME = re.compile(rf"{_PATH}|der\({_PATH}(?:,\d+)?\)", re.ASCII)


def _attribute(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).replace("inf", "INF").replace("nan", "NaN")
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", str(value))


def _add(parent: Element | None, tag: str, **attributes: object) -> Element:
    given = {key: _attribute(value) for key, value in attributes.items() if value is not None}
    return Element(tag, given) if parent is None else ElementTree.SubElement(parent, tag, given)


def serialise(root: Element) -> bytes:
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def describe_build(identifier: str, files: list[str]) -> Element:
    root = _add(None, "fmiBuildDescription", fmiVersion="3.0")
    configuration = _add(root, "BuildConfiguration", modelIdentifier=identifier)
    file_set = _add(configuration, "SourceFileSet", language="C99")
    for name in files:
        _add(file_set, "SourceFile", name=name)
    return root


class ModelDescription:
    """``root`` has a stand-in for the token, which is a digest of all the rest."""

    def __init__(self, programs: Programs, sources: Sources, identifier: str, fmi: int) -> None:
        exposures = sources.exposures
        self._programs, self._model = programs, programs.model
        self._exposures, self._fmi = exposures, fmi
        # FMI 2 refers to a variable by its place in the list, and FMI 3 by its value reference.
        self._numbers = {
            variable: place if fmi == 2 else programs.layout.slots[variable]
            for place, variable in enumerate(exposures, start=1)
        }
        structured = all(_STRUCTURED_NAME.fullmatch(variable.name) for variable in exposures)
        self.root = _add(
            None,
            "fmiModelDescription",
            fmiVersion=f"{fmi}.0",
            modelName=self._model.name,
            description=self._model.description or None,
            generationTool="tankloop",
            variableNamingConvention="structured" if structured else "flat",
            numberOfEventIndicators=len(programs.books.indicators) if fmi == 2 else None,
        )
        self._add_interfaces(identifier, sources)
        self._add_units()
        self._add_enumerations()
        categories = _add(self.root, "LogCategories")
        for name, description in _LOG_CATEGORIES.items():
            _add(categories, "Category", name=name, description=description)
        self._add_experiment()
        if fmi == 2:
            self._add_capabilities(
                _add(_add(self.root, "VendorAnnotations"), "Tool", name="tankloop")
            )
        self._add_variables()
        self._add_structure()
        if fmi == 3:
            annotations = _add(self.root, "Annotations")
            self._add_capabilities(_add(annotations, "Annotation", type="org.tankloop"))
        self.root.set("guid" if fmi == 2 else "instantiationToken", NO_TOKEN)

    @property
    def _sample_time(self) -> float | None:
        return self._model.law.sample_time if self._model.law else None

    def _add_interfaces(self, identifier: str, sources: Sources) -> None:
        flags = (
            "canNotUseMemoryManagementFunctions canGetAndSetFMUstate canSerializeFMUstate "
            "providesDirectionalDerivative"
            if self._fmi == 2
            else "canGetAndSetFMUState canSerializeFMUState providesDirectionalDerivatives"
        )
        common = dict.fromkeys(flags.split(), True)
        common |= {flag: sources.can_save_state for flag in common if "FMU" in flag}
        common |= {flag: self._model.law is None for flag in common if "Directional" in flag}
        interfaces = []
        if self._model.law is None:
            needs = {"needsCompletedIntegratorStep": True} if self._fmi == 3 else {}
            interfaces.append(
                _add(self.root, "ModelExchange", modelIdentifier=identifier, **common, **needs)
            )
        interfaces.append(
            _add(
                self.root,
                "CoSimulation",
                modelIdentifier=identifier,
                canHandleVariableCommunicationStepSize=self._sample_time is None,
                fixedInternalStepSize=self._sample_time if self._fmi == 3 else None,
                **common,
            )
        )
        for interface in interfaces if self._fmi == 2 else []:
            files = _add(interface, "SourceFiles")
            for name in sources.units:
                _add(files, "File", name=name)

    def _add_capabilities(self, parent: Element) -> None:
        sampled = self._model.law is not None
        _add(
            parent,
            "Capabilities",
            getAfterSet=True,
            sampled=sampled,
            sampleTime=self._sample_time,
            hasMemory=bool(self._model.transports or self._model.samples) or None,
        )

    def _add_units(self) -> None:
        units: dict[str, dict[str, tuple[float, float]]] = {}
        for variable in self._exposures:
            if variable.unit and variable.type == "Real":
                displays = units.setdefault(variable.unit, {})
                if conversion := _display_conversion(variable):
                    displays[str(variable.display_unit)] = conversion
        definitions = _add(self.root, "UnitDefinitions") if units else None
        for name, displays in sorted(units.items()):
            unit = _add(definitions, "Unit", name=name)
            if base := listed_unit(name):
                powers = {
                    key: power or None
                    for key, power in zip(BASE_SYMBOLS, base.exponents, strict=True)
                }
                factor = None if base.factor == 1 else float(base.factor)
                _add(unit, "BaseUnit", **powers, factor=factor, offset=float(base.offset) or None)
            for display, (factor, offset) in sorted(displays.items()):
                _add(unit, "DisplayUnit", name=display, factor=factor, offset=offset or None)

    def _add_enumerations(self) -> None:
        enumerations = {v.enumeration.name: v.enumeration for v in self._exposures if v.enumeration}
        definitions = _add(self.root, "TypeDefinitions") if enumerations else None
        for name, enumeration in enumerations.items():
            if self._fmi == 2:
                items = _add(_add(definitions, "SimpleType", name=name), "Enumeration")
            else:
                items = _add(definitions, "EnumerationType", name=name)
            for value, literal in enumerate(enumeration.literals, start=1):
                _add(items, "Item", name=literal, value=value)

    def _add_experiment(self) -> None:
        experiment = self._model.experiment
        settings = {
            "startTime": experiment.start,
            "stopTime": experiment.stop,
            "tolerance": experiment.tolerance,
            "stepSize": self._sample_time or experiment.step,
        }
        if any(value is not None for value in settings.values()):
            _add(self.root, "DefaultExperiment", **settings)

    def _add_variables(self) -> None:
        parent = _add(self.root, "ModelVariables")
        states = {state.derivative: state.variable for state in self._model.states}
        reinitialised = {reinit.state for reinit in self._model.reinits}
        for variable, exposure in self._exposures.items():
            stated = exposure.causality not in ("input", "independent")
            common = {
                "name": re.sub("[\t\n\r]", " ", variable.name),
                "valueReference": self._programs.layout.slots[variable],
                "description": variable.description or None,
                "causality": exposure.causality,
                "variability": exposure.variability,
                "initial": ("exact" if exposure.has_start else "calculated") if stated else None,
            }
            typed = _typed_attributes(variable, exposure.has_start)
            if variable in states:
                typed["derivative"] = self._numbers[states[variable]]
            if variable in reinitialised:
                typed["reinit"] = True
            if self._fmi == 2:
                _add(_add(parent, "ScalarVariable", **common), variable.type, **typed)
            else:
                _add(parent, _FMI3_TYPES.get(variable.type, variable.type), **common, **typed)

    def _add_structure(self) -> None:
        exposures, model = self._exposures, self._model
        states = {state.variable for state in model.states}
        derivatives = [state.derivative for state in model.states]
        outputs = [variable for variable in exposures if variable.causality == "output"]
        candidates = {*outputs, *states, *derivatives}
        initial_unknowns = [
            variable
            for variable, exposure in exposures.items()
            if exposure.role == "computed"
            and (variable in candidates or exposure.causality == "calculatedParameter")
        ]
        # Only FMI 3 counts parameters among the knowns after initialisation.
        given = ("input", "independent", "parameter")[: self._fmi]
        knowns = states | {v for v, exposure in exposures.items() if exposure.causality in given}
        exact = {v for v, exposure in exposures.items() if exposure.role != "computed"}
        exact |= knowns - states
        running = Dependencies(self._programs, initial=False)
        initial = Dependencies(self._programs, initial=True)
        indicators = self._programs.books.indicators if self._fmi == 3 else []
        structure = _add(self.root, "ModelStructure")
        for group, tag, unknowns, dependencies, allowed in (
            ("Outputs", "Output", outputs, running, knowns),
            ("Derivatives", "ContinuousStateDerivative", derivatives, running, knowns),
            ("InitialUnknowns", "InitialUnknown", initial_unknowns, initial, exact),
            ("", "EventIndicator", indicators, running, knowns),
        ):
            parent = _add(structure, group) if self._fmi == 2 and unknowns else structure
            for unknown in unknowns:
                numbers = sorted(self._numbers[v] for v in dependencies.of(unknown) if v in allowed)
                listed = " ".join(map(str, numbers))
                if self._fmi == 2:
                    _add(parent, "Unknown", index=self._numbers[unknown], dependencies=listed)
                else:
                    _add(parent, tag, valueReference=self._numbers[unknown], dependencies=listed)


def _typed_attributes(variable: Variable, has_start: bool) -> dict[str, object]:
    if variable.type == "Boolean":
        return {"start": bool(variable.start) if has_start else None}
    numbers = {
        "min": variable.minimum,
        "max": variable.maximum,
        "start": variable.start if has_start else None,
    }
    if variable.type == "Real":
        return {
            "quantity": variable.quantity or None,
            "unit": variable.unit or None,
            "displayUnit": variable.display_unit if _display_conversion(variable) else None,
            "relativeQuantity": isinstance(variable.unit, Difference) or None,
            "nominal": float(abs(variable.nominal)) if variable.nominal else None,
            **{key: float(value) for key, value in numbers.items() if value is not None},
        }
    if variable.enumeration and has_start:
        numbers["start"] = max(variable.start, 1)
    return {
        "declaredType": variable.enumeration.name if variable.enumeration else None,
        **{
            key: round(value)
            for key, value in numbers.items()
            if value is not None and abs(value) <= _LARGEST_INTEGER
        },
    }


def _display_conversion(variable: Variable) -> tuple[float, float] | None:
    """The factor and the offset that give the displayed value, if the two units agree."""
    if not variable.unit or not variable.display_unit or variable.display_unit == variable.unit:
        return None
    unit, display = listed_unit(variable.unit), listed_unit(variable.display_unit)
    if unit is None or display is None or unit.exponents != display.exponents:
        return None
    factor, offset = unit.factor / display.factor, (unit.offset - display.offset) / display.factor
    return float(factor), float(offset)

"""Modelica sources in; sorted equations out."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fmu_build.errors import ModelError
from fmu_build.sorted_model import SortedModel
from fmu_build.support.progress import stage
from fmu_build.translation.flattening.flatten import flatten
from fmu_build.translation.messages import unsupported
from fmu_build.translation.parsing.libraries import install_advice
from fmu_build.translation.parsing.sources import Sources
from fmu_build.translation.structural.assembly import assemble
from fmu_build.translation.structural.rows import StructureChanged

_RECURSION_LIMIT = 10_000
_MISSING_NAME = re.compile(r'no class "Modelica\.|: Modelica\.[\w.]+ has no element')
_VERSION_ADVICE = (
    "If the model was written for an older Standard Library, say so in it: "
    'annotation(uses(Modelica(version = "3.2.3"))).'
)


def translate(model: str, sources: Sources) -> SortedModel:
    with _room_to_recurse(model), _advice_on_libraries(sources):
        return _sorted(sources, takes_given_rates=True)


def _sorted(sources: Sources, takes_given_rates: bool) -> SortedModel:
    """Each further pass starts with more parameters frozen, so there is a last one."""
    frozen: set[str] = set()
    while True:
        stage("reading classes and writing out equations")
        flat = flatten(sources, frozen, takes_given_rates)
        try:
            if not flat.is_stale:
                stage(f"sorting {len(flat.equations):,} equations")
                return assemble(flat)
        except StructureChanged:
            continue
        except ModelError:
            # A signal may be fed back into what gives its rate. Then it must be differentiated.
            if flat.given_rates:
                with suppress(ModelError):
                    return _sorted(sources, takes_given_rates=False)
            raise
        finally:
            flat.close()


@contextmanager
def _advice_on_libraries(sources: Sources) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        if hasattr(error, "lacks_standard_library"):
            error.args = (f"{error}{install_advice(sources.wanted('Modelica'))}",)
        elif _MISSING_NAME.search(str(error)) and not sources.wanted("Modelica"):
            error.args = (f"{error}\n{_VERSION_ADVICE}",)
        raise


@contextmanager
def _room_to_recurse(model: str) -> Iterator[None]:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        yield
    except RecursionError:
        raise unsupported(f"definitions as deeply nested as those of {model}") from None
    finally:
        sys.setrecursionlimit(limit)

"""Parameters that follow from a run's network, such as f = (n - 1) // 3."""

from collections.abc import Mapping
from typing import Any

import attrs

from distflow.running.job import Job
from distflow.running.runner import prepare, settled
from distflow.running.settings import Settings
from distflow.studies.formulas import Formula, NoValueError
from distflow.studies.rows import SweepRun
from distflow.studies.sweeps.axes import PARAM, Axis, Request
from distflow.support.errors import InputError, located, unknown
from distflow.support.options import of_kind

#: The names by which a formula refers to the network.
NETWORK_SIZES = ("n", "m", "h", "diameter", "degree")


def numbers_in(settings: Settings) -> dict[str, Any]:
    """Return the parameters that a formula may use."""
    return {key: value for key, value in settings.params.items() if type(value) in (int, float)}


def variables_of(job: Job, with_diameter: bool) -> dict[str, Any]:
    """Return a run's parameters and its network's sizes. The diameter is slow to find."""
    topology = job.topology
    diameter = topology.diameter if with_diameter else None
    sizes = topology.n, topology.links, topology.tree.height, diameter, int(topology.degrees.max())
    return numbers_in(job.settings) | dict(zip(NETWORK_SIZES, sizes, strict=True))


def read_derived(request: Request) -> dict[str, Formula]:
    """Read a sweep's table `derived`, in which a formula may use those before it."""
    written = of_kind("derived", request.sweep.get("derived", {}), dict)
    params = [key for protocol in request.sweep["protocol"] for key in protocol.load().defaults]
    known, formulas = [*NETWORK_SIZES, *(key for key in params if key not in written)], {}
    for key, text in written.items():
        with located(f"derived {key}"):
            if key not in params:
                raise unknown("parameter", key, params)
            if Axis(PARAM, key) in request.varied:
                raise InputError("it is both derived and varied")
            formulas[key] = Formula(text)
            if stray := [name for name in formulas[key].names if name not in known]:
                raise unknown("variable", stray[0], known)
        known.append(key)
    return formulas


def with_derived(run: SweepRun, formulas: Mapping[str, Formula]) -> SweepRun:
    """Return the run with those of these parameters that its protocol takes."""
    if not formulas:
        return run
    settings = run.base.settings
    needs_diameter = any("diameter" in formula.names for formula in formulas.values())
    values, params = variables_of(prepare(run.spec()), needs_diameter), dict(settings.params)
    with located(f"derived parameters for {run.name} with n = {values['n']:,}"):
        for key in (key for key in formulas if key in params):
            try:
                values[key] = value = formulas[key].of(values)
            except NoValueError as error:
                raise InputError(str(error)) from None
            params[key] = int(value) if value == int(value) else float(value)
        settings = settings.updated(params=settled(settings.updated(params=params)).params)
    return attrs.evolve(run, base=attrs.evolve(run.base, settings=settings))

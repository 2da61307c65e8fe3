"""Turns the settings into what is wanted: the space, the targets, the prior and the covariances."""

import math
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

import numpy as np

from climtune.engine.base.covariance import Covariance
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import exact, listing
from climtune.engine.fields.regions import Tiles
from climtune.engine.space import Parameter, Space, Tie
from climtune.engine.study import Target
from climtune.sessions.disk.files import stamp
from climtune.sessions.outputs.values import check_matched
from climtune.sessions.readers.matrix import read_covariance
from climtune.sessions.settings.objective import CONFIDENCE, ParameterSettings
from climtune.sessions.settings.schema import Settings
from climtune.sessions.store.workspace import Workspace


def _parameter(name: str, settings: ParameterSettings) -> Parameter:
    if settings.choices:
        return Parameter.switch(name, settings.choices, settings.default)
    return Parameter(name, *settings.bounds, settings.default, settings.scale == "log", settings.integer)


def space_of(settings: Settings) -> Space:
    """Return the parameter space: the tuned parameters, the fixed ones' values, and the ties."""
    if not settings.tuned:
        raise InputError("session.yaml has no parameter to tune. Under parameters, give one a min and a max.")
    parameters = settings.parameters
    tuned = [_parameter(name, p) for name, p in parameters.items() if p.tuned]
    fixed = {
        name: p.resting for name, p in parameters.items() if not p.tuned and not p.formula and p.resting is not None
    }
    ties = tuple(Tie(name, parameters[name].formula, parameters[name].integer) for name in settings.ties)
    return Space(tuple(tuned), fixed, ties, tuple(name for name in fixed if parameters[name].choices))


def relations_of(settings: Settings) -> tuple[str, ...]:
    """Return the inequalities that a point must meet: the user's relations, and the ranges of tied parameters."""
    relations = list(settings.relations)
    for name in settings.ties:
        parameter = settings.parameters[name]
        low, high = (
            (parameter.min, parameter.max) if parameter.min is None or parameter.max is None else parameter.bounds
        )
        relations += [f"'{name}' {sign} {exact(end)}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
    return tuple(relations)


def _observed(workspace: Workspace, name: str, usual: dict[str, Any] | None) -> tuple[list[float], float, str]:
    """Return each observational product's value of a metric, the error that they state, and their units.

    `usual` is the reading that most runs share. Without one, the observations are read alone.
    """
    from climtune.sessions.outputs.comparing import observations_alone
    from climtune.sessions.outputs.observations import products

    metric = workspace.settings.metrics[name]
    try:
        products(workspace, metric, metric.obs)
        check_matched(workspace.ledger.having("done"), f"metric {name}")
        if usual:
            return usual["observed"], usual.get("error", 0.0), usual["units"]
        alone = observations_alone(workspace, metric).comparison
    except InputError as fault:
        raise InputError(f'{workspace.file.locate("metrics", name, "obs")}: metric "{name}": {fault}') from None
    return alone.values.ravel().tolist(), 0.0 if alone.errors is None else alone.errors.item(), alone.units


def target_of(workspace: Workspace, name: str, errors: Covariance, usual: dict[str, Any] | None) -> Target:
    """Build a metric's `Target` from its settings and its observations.

    Unless they are stated, the value is the mean of the observational products and the error is their standard
    deviation. An error given in the products' files is added in quadrature. If the covariance `errors` names the
    metric, its diagonal replaces all of that.
    """
    metric = workspace.settings.metrics[name]
    span = metric.span
    error = metric.obs_error
    units = metric.units
    value = fmean(filter(math.isfinite, span or ())) if isinstance(metric.target, tuple) else metric.target
    if metric.obs:
        observed, stated, units = _observed(workspace, name, usual)
        value = fmean(observed) if value is None else value
        error = math.hypot(error or (stdev(observed) if len(observed) > 1 else 0.0), stated)
    if name in errors.names:
        error = math.sqrt(errors.matrix.diagonal()[errors.names.index(name)])
    confidence = (metric.confidence or CONFIDENCE) if metric.role == "constraint" else 0.0
    if confidence and not span and value is not None:
        span = value - math.hypot(error, metric.tolerance), value + math.hypot(error, metric.tolerance)
    held_out = metric.hold_out is True
    watched = metric.role == "watch" or held_out
    return Target(
        name, value, error, metric.tolerance, metric.weight, watched, units, span, confidence, metric.limits, held_out
    )


def _names(settings: Settings, key: str) -> tuple[list[str], str]:
    """Return the names that the covariance under this setting may use, and a noun for them in messages."""
    if key == "prior_covariance":
        return list(settings.parameters), "parameter"
    names = list(settings.metrics)
    for name, field in settings.fields.items() if key == "noise_covariance" else ():
        tiles = Tiles(field.tile_sizes[0], field.tile_sizes[-1])
        names += [f"{name} {region}" for region in (*map(tiles.name, range(math.prod(tiles.shape))), *field.regions)]
    if key == "noise_covariance" and settings.series:
        return names, "metric or tile"
    return names, "metric"


def covariance_of(workspace: Workspace, key: str, notes: list[str]) -> Covariance:
    """Return the covariance in the file that the setting `key` names, or an empty one. Add any remarks to `notes`."""
    if not (file := getattr(workspace.settings, key)):
        return Covariance()
    path = workspace.folder / Path(file).expanduser()
    names, noun = _names(workspace.settings, key)
    try:
        covariance, remarks = workspace.memo.get(
            key, repr((path, stamp(path), names)), partial(read_covariance, path, names, noun)
        )
    except InputError as error:
        message = f"{workspace.file.locate(key)}: {error}".replace(f"{workspace.folder}/", "")
        if noun == "metric or tile":
            message = f"{message.rstrip()} It cannot name a series or its points: their noise is found from the runs."
        raise InputError(message) from None
    notes += remarks
    return covariance


def prior_of(workspace: Workspace, notes: list[str]) -> Covariance:
    """Return the prior covariance: the file's matrix, extended by the variance of each other parameter with an `sd`."""
    parameters = workspace.settings.parameters
    given = covariance_of(workspace, "prior_covariance", notes)
    for name in given.names:
        if parameters[name].choices:
            raise InputError(f'{workspace.file.locate("prior_covariance")}: it names "{name}", which is a switch.')
        if parameters[name].default is None or parameters[name].formula:
            problem = (
                "is tied by a formula" if parameters[name].formula else "has no default for its prior to be centred on"
            )
            raise InputError(f'{workspace.file.locate("prior_covariance")}: it names "{name}", which {problem}.')
    sds = dict(zip(given.names, np.sqrt(given.matrix.diagonal()).tolist(), strict=True))
    if twice := [name for name, sd in sds.items() if not math.isclose(parameters[name].sd or sd, sd, rel_tol=0.01)]:
        notes.append(f"prior_covariance stands in place of the sd of {listing(twice)}.")
    sds |= {name: p.sd for name, p in parameters.items() if p.sd and name not in sds}
    matrix = np.diag(np.square(list(sds.values())))
    matrix[: len(given.names), : len(given.names)] = given.matrix
    return Covariance(list(sds), matrix)

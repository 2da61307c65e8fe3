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


def _parameter(name: str, p: ParameterSettings) -> Parameter:
    if p.choices:
        return Parameter.switch(name, p.choices, p.default)
    return Parameter(name, *p.bounds, p.default, p.scale == "log", p.integer)


def space_of(settings: Settings) -> Space:
    if not settings.tuned:
        raise InputError("session.yaml has no parameter to tune. Under parameters, give one a min and a max.")
    each = settings.parameters
    tuned = [_parameter(name, p) for name, p in each.items() if p.tuned]
    fixed = {name: p.resting for name, p in each.items() if not p.tuned and not p.formula and p.resting is not None}
    ties = tuple(Tie(name, each[name].formula, each[name].integer) for name in settings.ties)
    return Space(tuple(tuned), fixed, ties, tuple(name for name in fixed if each[name].choices))


def relations_of(settings: Settings) -> tuple[str, ...]:
    """The user's own, and the range of any tied parameter that has one."""
    found = list(settings.relations)
    for name in settings.ties:
        p = settings.parameters[name]
        low, high = (p.min, p.max) if p.min is None or p.max is None else p.bounds
        found += [f"'{name}' {sign} {exact(end)}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
    return tuple(found)


def _observed(workspace: Workspace, name: str, usual: dict[str, Any] | None) -> tuple[list[float], float, str]:
    """Each product's value, the error that they state, and their units. `usual` is the reading that most runs share."""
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
    """Observations give the target and its error, unless those are stated: the products' mean and spread."""
    m = workspace.settings.metrics[name]
    span = m.span
    error = m.obs_error
    units = m.units
    value = fmean(filter(math.isfinite, span or ())) if isinstance(m.target, tuple) else m.target
    if m.obs:
        seen, stated, units = _observed(workspace, name, usual)
        value = fmean(seen) if value is None else value
        error = math.hypot(error or (stdev(seen) if seen[1:] else 0.0), stated)
    if name in errors.names:
        error = math.sqrt(errors.matrix.diagonal()[errors.names.index(name)])
    confidence = (m.confidence or CONFIDENCE) * (m.role == "constraint")
    if confidence and not span and value is not None:
        span = value - math.hypot(error, m.tolerance), value + math.hypot(error, m.tolerance)
    held_out = m.hold_out is True
    watched = m.role == "watch" or held_out
    return Target(name, value, error, m.tolerance, m.weight, watched, units, span, confidence, m.limits, held_out)


def _names(settings: Settings, key: str) -> tuple[list[str], str]:
    if key == "prior_covariance":
        return list(settings.parameters), "parameter"
    names = list(settings.metrics)
    for name, f in settings.fields.items() if key == "noise_covariance" else ():
        tiles = Tiles(f.tile_sizes[0], f.tile_sizes[-1])
        names += [f"{name} {region}" for region in (*map(tiles.name, range(math.prod(tiles.shape))), *f.regions)]
    if key == "noise_covariance" and settings.series:
        return names, "metric or tile"
    return names, "metric"


def covariance_of(workspace: Workspace, key: str, notes: list[str]) -> Covariance:
    """The matrix in the file that this setting names, or an empty one."""
    if not (file := getattr(workspace.settings, key)):
        return Covariance()
    path = workspace.folder / Path(file).expanduser()
    names, noun = _names(workspace.settings, key)
    try:
        covariance, said = workspace.memo.get(
            key, repr((path, stamp(path), names)), partial(read_covariance, path, names, noun)
        )
    except InputError as error:
        message = f"{workspace.file.locate(key)}: {error}".replace(f"{workspace.folder}/", "")
        if noun == "metric or tile":
            message = f"{message.rstrip()} It cannot name a series or its points: their noise is found from the runs."
        raise InputError(message) from None
    notes += said
    return covariance


def prior_of(workspace: Workspace, notes: list[str]) -> Covariance:
    """The matrix, and the sd of each parameter that it does not name."""
    each = workspace.settings.parameters
    given = covariance_of(workspace, "prior_covariance", notes)
    for name in given.names:
        if each[name].choices:
            raise InputError(f'{workspace.file.locate("prior_covariance")}: it names "{name}", which is a switch.')
        if each[name].default is None or each[name].formula:
            problem = "is tied by a formula" if each[name].formula else "has no default for its prior to be centred on"
            raise InputError(f'{workspace.file.locate("prior_covariance")}: it names "{name}", which {problem}.')
    spreads = dict(zip(given.names, np.sqrt(given.matrix.diagonal()).tolist(), strict=True))
    if twice := [name for name, sd in spreads.items() if not math.isclose(each[name].sd or sd, sd, rel_tol=0.01)]:
        notes.append(f"prior_covariance stands in place of the sd of {listing(twice)}.")
    spreads |= {name: p.sd for name, p in each.items() if p.sd and name not in spreads}
    matrix = np.diag(np.square(list(spreads.values())))
    matrix[: len(given.names), : len(given.names)] = given.matrix
    return Covariance(list(spreads), matrix)

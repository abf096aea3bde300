"""A model as a TOML file, laid out as docs/formats.md describes. A file holds no code: it only names classes."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from xscatter._version import __version__
from xscatter.data.dustprofile import DustProfile
from xscatter.data.lightcurve import LightCurve, UpperLimits
from xscatter.errors import InputError, as_list
from xscatter.inputs import traced
from xscatter.io.files import read_text, write_text
from xscatter.models import dust, emission, grains, instrument, priors, source
from xscatter.models.model import Binning, Model, check_part
from xscatter.models.part import Parameter, Part, with_start
from xscatter.physics.dust import TabulatedDust

FORMAT_VERSION = 1
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(priors.Normal, priors.LogNormal, priors.Uniform, priors.LogUniform, priors.Tabulated),
        *(LightCurve, UpperLimits, DustProfile, TabulatedDust),
    )
}
"""The records that may stand in a file as a table of their fields."""
_NONE = "none"
"""TOML has no empty value."""
_QUANTITY = "quantity"


def write_model(model: Model, path: str | Path, overwrite: bool) -> None:
    import tomli_w

    document = {
        "format_version": FORMAT_VERSION,
        "kind": "model",
        "creator": f"xscatter {__version__}",
        "binning": {name: _plain(value, name) for name, value in vars(model.binning).items() if value is not None},
        "parts": {name: _part_as_table(name, part) for name, part in model.parts.items()},
    }
    write_text(path, tomli_w.dumps(document), overwrite)


def _part_as_table(owner: str, part: Part) -> dict[str, Any]:
    table: dict[str, Any] = {"type": type(part).__name__}
    for name, one in part.parameters.items():
        if isinstance(part, instrument.Monitor) and name not in part._given:
            continue  # it is still left to a first guess from the data
        table[name] = {"value": float(one.value), "unit": one.unit}
        if one.free:
            table[name] |= {"nuisance": one.nuisance, "prior": _plain(one.prior, f"the prior on {owner}.{name}")}
    settings = part.settings
    if isinstance(part, source.VariableSource) and not part.missed_flares:
        del settings["missed_flares"]  # a model that does not use the key is saved as it always was
    if isinstance(part, dust.MappedHaze) and not part.scatter:
        del settings["scatter"]
    return table | {name: _plain(value, f"{owner}.{name}") for name, value in settings.items()}


def _plain(value: Any, name: str) -> Any:
    if type(value) in _RECORDS.values():
        own = {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, LightCurve) and not value.bands:
            del own["bands"]
        return {"type": type(value).__name__} | {
            key: _plain(item, name) for key, item in own.items() if item is not None
        }
    if isinstance(value, priors.ScipyPrior):
        from scipy import stats

        frozen: Any = value.distribution
        if type(frozen.dist).__module__.startswith(stats.__name__) and hasattr(stats, frozen.dist.name):
            keywords = {key: _plain(item, name) for key, item in frozen.kwds.items()}
            return {"type": "scipy", "name": frozen.dist.name, "arguments": _plain(frozen.args, name), **keywords}
    if isinstance(value, u.Quantity):
        return {"type": _QUANTITY, "value": value.value.tolist(), "unit": value.unit.to_string()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item, name) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return {"type": _NONE} if value is None else value
    raise InputError(f"The model cannot be saved: {name} is a {type(value).__name__}, not plain numbers or text.")


@traced
def read_model(path: str | Path, *, parts: Iterable[type[Part]] = ()) -> Model:
    """Open a model that `Model.write` or ``--save-model`` saved, in this release or an earlier one.

    Parameters
    ----------
    path
        The TOML file. It may have been edited: a parameter with no ``prior`` is fixed.
    parts
        The classes of any parts of your own that it holds.

    Raises
    ------
    InputError
        If the file is not a model, is in a newer format, or holds a value or a part that cannot be used.
    """
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if document.get("kind") != "model" or not isinstance(document.get("format_version"), int):
        raise InputError(
            f'{path} is not a model that xscatter saved, which begins with format_version = 1 and kind = "model". '
            "Make one with --save-model."
        )
    if document["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} is in a newer format than this xscatter reads. Upgrade xscatter.")
    modules = (dust, emission, grains, instrument, source)
    offered = (*(item for module in modules for item in vars(module).values()), *as_list(parts))
    classes = {kind.__name__: kind for kind in offered if isinstance(kind, type) and issubclass(kind, Part)}
    where = "binning"
    try:
        _check_keys(document, ("format_version", "kind", "creator", "binning", "parts"), "the file")
        binning, named = Binning(**document.get("binning", {})), {}
        for where, table in document.get("parts", {}).items():
            named[where] = _part_from_table(where, table, classes)
            check_part(named[where], where)
        return Model._of(named, binning)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the table for {where} is not as xscatter writes it ({error}).") from None


def _part_from_table(owner: str, table: Mapping[str, Any], classes: Mapping[str, type[Part]]) -> Part:
    if table["type"] not in classes:
        raise InputError(
            f"{owner} is a {table['type']}, which is not one of xscatter's parts. If it is your own, open the file in "
            "Python, and give its class to read_model as parts."
        )
    kind = classes[table["type"]]
    _check_keys(table, ("type", *kind._declared, *kind._settings), owner)
    settings = {name: _restored(value) for name, value in table.items() if name not in ("type", *kind._declared)}
    saved = (name for name in kind._declared if name in table)
    parameters = {name: _parameter(kind._declared[name], table[name], f"{owner}.{name}") for name in saved}
    return kind(**settings)._with_parameters(**parameters)


def _parameter(declared: Parameter, table: Mapping[str, Any], name: str) -> Parameter:
    """Its value and its prior are both in the table's unit."""
    _check_keys(table, ("value", "unit", "nuisance", "prior"), name)
    if u.Unit(table.get("unit", declared.unit), parse_strict="silent") != u.Unit(declared.unit):
        raise InputError(f"{name} must be in {declared.unit or 'plain numbers'}, not {table['unit']}.")
    parameter = declared._changed(prior=None, nuisance=bool(table.get("nuisance", False)))
    if "prior" in table:
        parameter = parameter._with_prior(_restored(table["prior"]), name)
    return with_start(parameter, table["value"], name)


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        is_numbers = not all(isinstance(item, str | dict) for item in value)
        return np.array(value) if is_numbers else tuple(map(_restored, value))
    if not isinstance(value, dict):
        return value
    own = {key: _restored(item) for key, item in value.items() if key != "type"}
    if value["type"] == "scipy":
        from scipy import stats

        if not isinstance(distribution := getattr(stats, own.pop("name"), None), stats.rv_continuous):
            raise InputError(f"scipy.stats has no continuous distribution called {value['name']!r}.")
        return distribution(*own.pop("arguments"), **own)
    if value["type"] == _QUANTITY:
        return u.Quantity(**own)
    if value["type"] == LightCurve.__name__:
        bands = own.pop("bands", ())
        return LightCurve(**own).with_bands(bands)
    if value["type"] not in (_NONE, *_RECORDS):
        raise InputError(f"{value['type']!r} is no type of prior or of table. Choose from: {', '.join(_RECORDS)}.")
    return None if value["type"] == _NONE else _RECORDS[value["type"]](**own)


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...], name: str) -> None:
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"{name} has the unknown key {unknown[0]!r}. It may have: {', '.join(known)}.")

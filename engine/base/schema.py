"""The base of every block of settings. Values arrive as the text that was typed."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from climtune.engine.base.numerals import parse_number
from climtune.engine.base.words import suggestion

T = TypeVar("T")


class SettingError(ValueError):
    """A problem with a setting. `below` is the path of keys to it from the block that raises the error."""

    def __init__(self, message: str, *below: str) -> None:
        super().__init__(message)
        self.below = below


def _number(value: Any) -> Any:
    return parse_number(value) if isinstance(value, str) else value


def _list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]
OneOrMore = Annotated[list[T], BeforeValidator(_list)]


def check_names(names: Iterable[str], known: Iterable[str], noun: str, option: str) -> None:
    """Raise `SettingError` if an option names a parameter, metric or field that is not among those `known`."""
    known = list(known)
    for name in names:
        if name not in known:
            raise SettingError(f'names a {noun} "{name}" that does not exist. {suggestion(name, known)}', option)


def choices(annotation: Any) -> tuple[str, ...]:
    """Return the words that a setting of this type can take, or () unless it is a bool or a Literal."""
    if annotation is bool:
        return ("true", "false")
    return get_args(annotation) if get_origin(annotation) is Literal else ()


class Schema(BaseModel):
    """A block of settings, which cannot be changed once made and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        """Prepare a block for validation: forgive the letter case of keys and choices, and drop empty values.

        A setting whose value is empty therefore takes its default.
        """
        if data is None:
            return {}
        if not isinstance(data, dict):
            return cls.shorthand(data)
        fields = cls.model_fields
        tidied = {}
        for typed, value in data.items():
            key = typed.strip().lower()
            if key not in fields:
                if key[:1].isdigit() and value is None:
                    raise SettingError("has a number with a decimal comma. Use a decimal point.", typed)
                raise SettingError(f'has no setting "{typed}". {suggestion(key, fields)}', typed)
            if key in tidied:
                raise SettingError(f'gives "{key}" twice. Remove one.', typed)
            if isinstance(value, str):
                by_fold = {choice.lower(): choice for choice in choices(fields[key].annotation)}
                value = by_fold.get(value.strip().lower(), value)
            if value is not None:
                tidied[key] = value
        return tidied

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Return the block that a bare value stands for. A subclass that has a short form overrides this."""
        return value

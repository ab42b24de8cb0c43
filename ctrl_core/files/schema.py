"""The base of every table in a settings file, and one-line messages for what is wrong in one."""

import difflib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from ctrl_core.errors import InputError

FORMAT = 2
FORMATS = range(1, FORMAT + 1)  # all are read

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Seconds = Annotated[float, Field(ge=0, le=1e8)]
Delay = Annotated[float, Field(ge=0, le=10)]
Seed = Annotated[int, Field(ge=0)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Triple = Annotated[list[float], Field(min_length=3, max_length=3)]
Document = dict[str, Any]


class Section(BaseModel):
    """A table that refuses unknown keys, wrong types and NaN, and overlooks letter case."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        folded = {}
        for written, value in table.items():
            key = str(written).lower()
            if key in folded:
                raise InputError(f"{key} is given twice, in different letter case: remove one")
            field = cls.model_fields.get(key)
            if field is None:
                raise _UnknownKey(written, list(cls.model_fields))
            is_choice = isinstance(value, str) and get_origin(field.annotation) is Literal
            folded[key] = value.lower() if is_choice and value.lower() in get_args(field.annotation) else value
        return folded

    def document(self) -> Document:
        """The settings as plain data, which validates to the same again."""
        return self.model_dump(exclude_none=True)


class _UnknownKey(InputError):
    def __init__(self, key: str, known: list[str]) -> None:
        close = difflib.get_close_matches(str(key).lower(), known, n=1)
        super().__init__("unknown key; " + (f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"))
        self.key = key


SectionT = TypeVar("SectionT", bound=Section)


def validate(schema: type[SectionT], document: Any, source: str, folder: Path | None = None) -> SectionT:
    """Check `document`, which came from `source`. Files that it names are looked for in `folder`."""
    try:
        return schema.model_validate(document, context={"folder": folder or Path()})
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error.errors()[0])}") from None


def require_format(found: object, path: Path) -> None:
    if found not in FORMATS:
        raise InputError(f"{path}: format: this release reads formats 1 to {FORMAT}, not {found!r}; upgrade planesman")


def folder_of(info: ValidationInfo) -> Path:
    """The folder of the document being validated."""
    return Path((info.context or {}).get("folder", ""))


def locate(name: str, folder: Path) -> Path:
    """A file named in a document: beside the document, or failing that in the working folder."""
    path = Path(name).expanduser()
    beside = folder / path
    return path if not beside.exists() and path.exists() else beside


def _explain(error: ErrorDetails) -> str:
    place = [str(part) for part in error["loc"]]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKey):
        place.append(cause.key)
    if cause is not None:
        message = str(cause)
    elif error["type"] == "missing":
        message = "missing; add it"
    elif error["type"] in ("model_type", "dict_type"):
        message = f"should be a table, not {error['input']!r:.40}"
    else:
        message = f"{error['msg'].removeprefix('Input ').replace(' after validation', '')}"
        if not isinstance(error["input"], list):
            message += f", not {error['input']!r:.40}"
        if error["type"] in ("float_type", "int_type", "bool_type") and isinstance(error["input"], str):
            message += "; write one without quotes"
    return f"{'.'.join(place)}: {message}" if place else message

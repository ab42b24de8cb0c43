"""Validation of settings files: the base class of their tables, common value types, and one-line error messages."""

import difflib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from ctrl_core.errors import InputError

FORMAT = 2  # The file format version that this release writes.
FORMATS = range(1, FORMAT + 1)  # The versions that it reads.

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Seconds = Annotated[float, Field(ge=0, le=1e8)]
Delay = Annotated[float, Field(ge=0, le=10)]  # in seconds
Seed = Annotated[int, Field(ge=0)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Triple = Annotated[list[float], Field(min_length=3, max_length=3)]
Document = dict[str, Any]  # Nested tables as plain data, in the form that a TOML or JSON parser returns.


class Section(BaseModel):
    """The base class of every table in a settings file.

    It refuses unknown keys, wrong types, NaN and infinity, and ignores letter case in keys and in choices.
    """

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _normalise_case(cls, table: Any) -> Any:
        """Convert the table's keys, and values that are one of a set of choices, to lower case.

        Raise InputError for a key that is unknown or is given twice.
        """
        if not isinstance(table, dict):
            return table
        normalised = {}
        for given_key, value in table.items():
            key = str(given_key).lower()
            if key in normalised:
                raise InputError(f"{key} is given twice, in different letter case: remove one")
            field = cls.model_fields.get(key)
            if field is None:
                raise _UnknownKeyError(given_key, list(cls.model_fields))
            is_choice = isinstance(value, str) and get_origin(field.annotation) is Literal
            normalised[key] = value.lower() if is_choice and value.lower() in get_args(field.annotation) else value
        return normalised

    def document(self) -> Document:
        """Return the settings as plain data. Validating that data gives the same settings again."""
        return self.model_dump(exclude_none=True)


class _UnknownKeyError(InputError):
    """An error for a key that a table does not have. Its message suggests a similar key, or lists the valid ones."""

    def __init__(self, key: str, known: list[str]) -> None:
        similar = difflib.get_close_matches(str(key).lower(), known, n=1)
        super().__init__("unknown key; " + (f"did you mean {similar[0]}?" if similar else f"use {', '.join(known)}"))
        self.key = key


SectionT = TypeVar("SectionT", bound=Section)


def validate(schema: type[SectionT], document: Any, source: str, folder: Path | None = None) -> SectionT:
    """Validate `document` and return it as an instance of `schema`. Raise InputError for the first problem found.

    `source` names the document in messages. Files that the document names are looked for in `folder`.
    """
    try:
        return schema.model_validate(document, context={"folder": folder or Path()})
    except ValidationError as error:
        raise InputError(f"{source}: {_describe_error(error.errors()[0])}") from None


def require_format(found: object, path: Path) -> None:
    """Raise InputError unless this release can read the format version that was `found` in the file at `path`."""
    if found not in FORMATS:
        raise InputError(f"{path}: format: this release reads formats 1 to {FORMAT}, not {found!r}; upgrade planesman")


def document_folder(info: ValidationInfo) -> Path:
    """Return the folder of the document that is being validated."""
    return Path((info.context or {}).get("folder", ""))


def locate_file(name: str, folder: Path) -> Path:
    """Return the path of a file that a document names: in the document's `folder`, or else in the working folder.

    If the file is in neither, the path in `folder` is returned.
    """
    path = Path(name).expanduser()
    in_folder = folder / path
    return path if not in_folder.exists() and path.exists() else in_folder


def _describe_error(error: ErrorDetails) -> str:
    """Return a pydantic validation error as one line, which gives the dotted key and what is wrong with it."""
    key_path = [str(part) for part in error["loc"]]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKeyError):
        key_path.append(cause.key)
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
    return f"{'.'.join(key_path)}: {message}" if key_path else message

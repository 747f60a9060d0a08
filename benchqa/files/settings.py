"""TOML files checked against a model, with mistakes explained in the file's own terms."""

import json
import re
import tomllib
import types
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from benchqa.errors import InputError, did_you_mean

MAX_TOML_BYTES = 4_000_000
MAX_NESTING = 32
_MAX_PROBLEMS_SHOWN = 8

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str | int, ...]

_EXPECTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a path in quotes",
    "list": "a list in [square brackets]",
    "tuple": "a list in [square brackets]",
    "dict": "a table of keys",
    "model": "a table of keys",
}
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "of at least",
    "less_than": "below",
    "less_than_equal": "of at most",
}
_SYNTAX_HINTS = (
    (r"^\s*```", "Remove the code fence that was copied with the text, here and at the end."),
    (r"[“”„‘’«»]", 'Replace the curly quotes with straight ones (").'),
    (
        r"[\xa0\u2000-\u200b\u202f\u3000\ufeff]",
        "The line holds a non-breaking or invisible space. Type its spaces again.",
    ),
    (r'"[^"]*\\', "Put text with backslashes in single quotes, as in 'C:\\music\\a.wav'."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point and no thousands marks, as in 1000.5."),
    (r"[−–—]\s*\d", "Replace the dash with a plain minus sign (-)."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*(#|$)", "Write true or false, in lower case."),
    (r"=\s*[-+]?(\.\d|\d+\.(\s|$))", "Write a digit on each side of the decimal point, as in 0.5."),
    (r"=\s*[-+]?[\d.]+\s*[A-Za-z%]", "Write the number alone: its unit is in the key's name."),
    (r"=\s*[^\W\d]", 'Put text in quotes, as in name = "left".'),
    (r"^\s*(;|//)", "Start a comment with #."),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign."),
)


def _make_scalars_strict(schema: object) -> None:
    if isinstance(schema, dict):
        if schema.get("type") in ("int", "float", "bool"):
            schema.setdefault("strict", True)
        for key, part in schema.items():
            if key not in ("default", "metadata") or (isinstance(part, dict) and "schema" in part):
                _make_scalars_strict(part)
    elif isinstance(schema, list | tuple):
        for part in schema:
            _make_scalars_strict(part)


class StrictModel(BaseModel):
    """Frozen settings with no unknown keys, no NaN, and no number made of text or of true and false.

    A list still fills a tuple, and text a path or an enum, since TOML has no other way to write them.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        schema = handler(source)
        _make_scalars_strict(schema)
        return schema


def parse_toml(text: str, model: type[Model], name: str) -> Model:
    """Parse TOML into a model, or raise one ``InputError`` that starts with ``name``."""
    return validate(_parse(text.removeprefix("\ufeff"), name), model, name)


def validate(data: Mapping[str, Any], model: type[Model], name: str) -> Model:
    """Check settings that are already parsed, with the messages of ``parse_toml``."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # Not chained: pydantic quotes the values it was given, and one may be a password.
        problems = _problems(error.errors(), data, model)
        if len(problems) == 1:
            raise InputError(f"{name}: {problems[0]}") from None
        listed = "".join(f"\n  {problem}" for problem in problems[:_MAX_PROBLEMS_SHOWN])
        more = "\n  ..." if len(problems) > _MAX_PROBLEMS_SHOWN else ""
        raise InputError(f"{name} has {len(problems)} mistakes:{listed}{more}") from None


def _parse(text: str, name: str) -> dict[str, Any]:
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{name}: too large; the limit is {MAX_TOML_BYTES / 1e6:g} MB. Check the file.")
    too_deep = InputError(f"{name}: nested more than {MAX_NESTING} levels deep. Check the file.")
    # The parser takes quadratic time and memory over a dotted key.
    if re.search(rf"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){{{MAX_NESTING}}}""", text):
        raise too_deep
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(_syntax_message(str(error), text, name)) from None
    for keys, value in _walk(data, ()):
        if len(keys) > MAX_NESTING:
            raise too_deep
        # "C:\temp\new.wav" is valid TOML, but holds a tab and a line end.
        if isinstance(value, str) and re.search(
            r"^[A-Za-z]:[\b\t\n\f\r]|\S[\b\t\n\f\r]\S*\.\w{3,4}\Z", value
        ):
            raise InputError(
                f"{name}: {_key_path(keys)} is {_shown(value)}, where a backslash has become a control "
                "character. Put a path in single quotes, as in 'C:\\music\\a.wav'."
            )
        if isinstance(value, int) and not -(2**63) <= value < 2**63:
            raise InputError(f"{name}: {_key_path(keys)} is too large a number. Check it.")
    return data


def _walk(value: object, keys: Keys) -> Iterator[tuple[Keys, object]]:
    yield keys, value
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(item, (*keys, key))


def _syntax_message(message: str, text: str, name: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if not place:
        return f"{name}: not valid TOML ({message[:80]}). Check the file."
    number = min(int(place[1] or len(lines)), len(lines))
    line, cause = lines[number - 1][:300], message[: place.start()]
    if re.search("overwrite|twice", cause):
        hint = "This key or table is given twice. Remove one."
    else:
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        hint = next(hints, "Check the quotes, commas and brackets on this line and the one before.")
    return f"{name}, line {number}: not valid TOML ({cause}) in `{_masked(line.strip())[:100]}`. {hint}"


def _masked(text: str) -> str:
    """Hide what may be a database password."""
    text = re.sub(r"(://[^:/\s]*:).*@|(://[^:/\s]*:)(?!\d+\b).*", r"\1\2***@", text)
    return re.sub(r"(?i)((?:password|passwd|pwd)\W*[=:]).*", r"\1***", text)


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, str):
        value = _masked(value[:1000])
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _key_path(keys: Keys) -> str:
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key[:60]}" for key in keys).lstrip(".")


def _problems(errors: list[ErrorDetails], data: Mapping[str, Any], model: type[BaseModel]) -> list[str]:
    """Return one sentence for each place in the file that is wrong."""
    by_place: dict[Keys, list[ErrorDetails]] = {}
    for error in errors[:1000]:
        by_place.setdefault(_place(error, data), []).append(error)
    # A union fails once for each member, and a list for the items it lost: the deepest failure is the cause.
    outer = {keys[:length] for keys in by_place for length in range(len(keys))}
    problems = {}
    explained = set()
    for keys, found in by_place.items():
        if keys in outer:
            continue
        if all(error["type"] == "extra_forbidden" for error in found):
            advice = did_you_mean(str(keys[-1]), _known_keys(model, data, keys[:-1]))
            # TOML gives every key below a heading to that table, wherever the file's own keys are.
            if len(keys) > 1 and keys[-1] in model.model_fields:
                advice = "It belongs to the whole file: move it above the first [heading]."
            problems[keys] = f"{_place_name(keys, data)} is not a known key. {advice}"
            if meant := re.match("Did you mean '(.*)'", advice):
                explained.add((*keys[:-1], meant[1]))
        else:
            problems[keys] = _describe(keys, found, _place_name(keys, data))
    return [
        problem
        for keys, problem in problems.items()
        if not (keys in explained and by_place[keys][0]["type"] == "missing")
    ]


def _place(error: ErrorDetails, data: Any) -> Keys:
    """Return an error's location without the names of union members that pydantic puts in it."""
    keys: list[str | int] = []
    location = error["loc"]
    tagged = False
    for index, key in enumerate(location):
        last = index == len(location) - 1
        if isinstance(data, Mapping) and data.get("kind") == key and not tagged and not last:
            tagged = True
        elif (isinstance(data, Mapping) and key in data) or (
            isinstance(data, list | tuple) and isinstance(key, int) and key < len(data)
        ):
            keys.append(key)
            data, tagged = data[key], False  # type: ignore[index]
        elif last and error["type"] == "missing":
            keys.append(key)
    return tuple(keys)


def _members(annotation: Any) -> Iterator[Any]:
    annotation = getattr(annotation, "__value__", annotation)
    if get_origin(annotation) is Annotated:
        yield from _members(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from _members(member)
    else:
        yield annotation


def _known_keys(annotation: Any, data: Any, keys: Keys) -> set[str]:
    """Return the keys that the model allows in the table at ``keys``."""
    known: set[str] = set()
    for member in _members(annotation):
        if isinstance(member, type) and issubclass(member, BaseModel) and isinstance(data, Mapping):
            fields = {field.alias or key: field.annotation for key, field in member.model_fields.items()}
            kinds = get_args(fields["kind"]) if get_origin(fields.get("kind")) is Literal else ()
            if kinds and member is not annotation and data.get("kind", kinds[0]) not in kinds:
                continue
            if not keys:
                known |= set(fields)
            elif keys[0] in fields:
                known |= _known_keys(fields[str(keys[0])], data[keys[0]], keys[1:])
        elif keys:
            for item in get_args(member):
                known |= _known_keys(item, data[keys[0]], keys[1:])
    return known


def _place_name(keys: Keys, data: Any) -> str:
    """Return the key's path, with its table's name: nobody counts to the eighth [[checks]]."""
    for key in keys:
        if not isinstance(data, Mapping | list | tuple) or (isinstance(data, Mapping) and key not in data):
            break
        if isinstance(key, int) and key >= len(data):
            break
        data = data[key]  # type: ignore[index]
        if isinstance(key, int) and isinstance(data, Mapping) and isinstance(data.get("name"), str):
            return f"{_key_path(keys)} (in {_shown(data['name'])})" if keys[-1] != "name" else _key_path(keys)
    return _key_path(keys)


def _describe(keys: Keys, errors: list[ErrorDetails], path: str) -> str:
    # Among a union's members, the one of the right type has the most to say.
    error = next((error for error in errors if not error["type"].endswith("_type")), errors[0])
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    if kind in ("value_error", "assertion_error"):
        return f"{path}: {context['error']}" if path else str(context["error"])
    if kind == "missing":
        return f"{path} is missing. Add it."
    if kind in ("union_tag_not_found", "union_tag_invalid") and isinstance(value, Mapping):
        tag = context["discriminator"].strip("'")
        path = _key_path((*keys, tag))
        if tag not in value:
            return f"{path} is missing. Add it, or check its spelling."
        advice = did_you_mean(str(value[tag]), re.findall("'(.*?)'", context["expected_tags"]))
        return f"{path} is {_shown(value[tag])}, which is not known. {advice}"
    return f"{path or 'The file'} is {_shown(value)}. {_remedy(error, errors)}"


def _remedy(error: ErrorDetails, alternatives: list[ErrorDetails]) -> str:
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    others = [_EXPECTED.get(other["type"].split("_")[0]) for other in alternatives if other is not error]
    if kind in ("literal_error", "enum"):
        if error["loc"] == ("format",) and isinstance(value, int) and value > 1:
            return f"This release reads format {context['expected']}. Upgrade benchqa."
        choices = re.findall("'(.*?)'", context["expected"])
        unquoted = ", without quotes" * isinstance(value, str)
        advice = did_you_mean(str(value), choices) if choices else f"Give {context['expected']}{unquoted}."
        return advice + "".join(f" Or give {other}." for other in dict.fromkeys(others) if other)
    if kind in _BOUNDS:
        bound = next(iter(context.values()))
        return f"Give a value {_BOUNDS[kind]} {format(bound, '.12g' if isinstance(bound, float) else '')}."
    if kind.endswith(("too_short", "too_long")):
        unit = "character" if kind.startswith("string") else "item"
        side, count = ("least", "min_length") if "min_length" in context else ("most", "max_length")
        return f"Give at {side} {context[count]} {unit}{'s' * (context[count] != 1)}."
    if kind.endswith(("_type", "_number")) and (expected := _EXPECTED.get(kind.split("_")[0])):
        wanted = " or ".join(dict.fromkeys(filter(None, [expected, *others])))
        if isinstance(value, str) and kind in ("float_type", "int_type", "bool_type"):
            wanted += ", without quotes"
        elif isinstance(value, Mapping) and kind in ("list_type", "tuple_type"):
            wanted += ", or write the table's heading in [[double brackets]]"
        return f"Give {wanted}."
    return f"{error['msg']}."

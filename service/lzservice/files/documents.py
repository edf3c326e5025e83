"""Model and job files: JSON, YAML or MATLAB in, JSON or YAML out."""

import json
import re
from collections.abc import Collection, Iterable
from typing import Any, ClassVar

import yaml

from lzcore import InvalidInput
from lzservice.files.notation import standard_form
from lzservice.files.text import decode, quoted

_MOST_VALUES = 5_000_000
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_TOO_DEEP = "the file is nested too deeply to be a model or a job"
YAML_SUFFIXES = (".yaml", ".yml")


def read_document(data: bytes, name: str, *, fields: Collection[str], warnings: list[str]) -> dict[str, Any]:
    """Return a file's content as the plain data of a request body.

    Parameters
    ----------
    data : bytes
        The file.
    name : str
        Its name, whose extension tells JSON from YAML.
    fields : collection of str
        The fields that the document may have. A MATLAB file's other variables are left out.
    warnings : list of str
        Receives what the user should know.
    """
    name = name.lower()
    if data.startswith(b"MATLAB ") or name.endswith(".mat"):
        from lzservice.files.workspace import read_workspace  # SciPy's reader is slow to import

        return _standard(read_workspace(data, (*fields, "Ts") if "dt" in fields else fields, warnings))
    return _standard(read_fields(data, name))


def read_fields(data: bytes, name: str) -> dict[str, Any]:
    """Return the fields of a JSON or YAML file as they are written."""
    name = name.lower()
    text = decode(data)
    legacy = text is None
    if text is None:  # harmless if the unknown characters stand in comments
        text = decode(data.decode("ascii", "replace").encode()) or ""
    text = _FENCE.sub("", text).replace("\N{NO-BREAK SPACE}", " ")  # as copied from a web page
    is_json = name.endswith(".json") or (not name.endswith(YAML_SUFFIXES) and text.lstrip().startswith("{"))
    try:
        document = (_json(text) if is_json else _yaml(text)) if text.strip() else None
    except RecursionError:
        raise InvalidInput(_TOO_DEEP) from None
    if document is None:
        raise InvalidInput("the file is empty")
    if not isinstance(document, dict):
        raise InvalidInput("the file has no named fields; write it as JSON or YAML, or save a model as .mat")
    _check_values(document, legacy)
    return document


def write_document(document: dict[str, Any], name: str) -> str:
    """Return the text of a document: YAML if the file's name says so, else JSON with a row on each line."""
    if name.lower().endswith(YAML_SUFFIXES):
        return yaml.dump(
            document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
        )
    return _indented(document, "") + "\n"


def _standard(document: dict[str, Any]) -> dict[str, Any]:
    """Return the model or job in the API's form. A file may hold it as `system` or `job`, beside notes."""
    inner = next(
        (part for name in ("system", "job") if isinstance(part := document.get(name), dict)), document
    )
    try:
        standard: dict[str, Any] = standard_form(inner)
    except RecursionError:
        raise InvalidInput(_TOO_DEEP) from None
    return standard


def _indented(value: Any, margin: str) -> str:
    inner = margin + "  "
    if isinstance(value, dict) and value:
        items, ends = [f"{_indented(key, inner)}: {_indented(v, inner)}" for key, v in value.items()], "{}"
    elif isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        items, ends = [_indented(item, inner) for item in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{margin}{ends[1]}"


def _json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise InvalidInput(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg.lower()}. JSON allows "
            "no comments and no comma after the last item; a .yaml file allows both, with # for comments"
        ) from None
    except InvalidInput:
        raise
    except ValueError:
        raise InvalidInput("the file holds a number with thousands of digits; shorten it") from None


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InvalidInput(f"the field {quoted(key)} is given twice; keep one")
        fields[key] = value
    return fields


class _Loader(yaml.SafeLoader):
    """Reads scalars as YAML 1.2 does. In PyYAML's 1.1, `1e-5` is text, `010` is 8 and `on` is true."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InvalidInput(f"line {line}: the field {quoted(key.value)} is given twice; keep one")
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"  # a model may be called 1
        return node

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        if len(node.value) > 10_000:
            raise InvalidInput(f"line {node.start_mark.line + 1} has more fields than any model or job")


class _Dumper(yaml.SafeDumper):
    """Quotes the text that either version of YAML would read as something else."""


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(?:0|[1-9][0-9]{0,17})",
    "float": r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?|[-+]?\.(?i:inf)|\.(?i:nan)",
    "merge": r"<<",
}.items():
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)


def _yaml(text: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        where = f"line {mark.line + 1}, column {mark.column + 1}" if mark else "the file"
        raise InvalidInput(f"{where} is not valid YAML: {error.problem or error.context}") from None
    except InvalidInput:
        raise
    except (
        yaml.YAMLError,
        ValueError,
        LookupError,
        AttributeError,
    ) as error:  # the last three: a wrong !!tag
        raise InvalidInput(f"the file is not valid YAML: {str(error).splitlines()[0]}") from None


def _check_values(document: dict[str, Any], legacy: bool) -> None:
    """Refuse what YAML's aliases blow up, and names whose code page would have to be guessed."""
    pending: list[Any] = [document]
    count = 0
    while pending:
        value = pending.pop()
        if isinstance(value, dict | list):
            count += len(value)
            if count > _MOST_VALUES:
                raise InvalidInput(f"the file holds more than {_MOST_VALUES} values, too many for a model")
            pending += [*value, *value.values()] if isinstance(value, dict) else value
        elif legacy and isinstance(value, str) and not value.isascii():
            raise InvalidInput(f"the text {quoted(value)} is in an unknown code page; save the file as UTF-8")

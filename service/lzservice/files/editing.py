"""Changing some values of a model in a YAML file, while its comments and its layout stay."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from lzcore import InvalidInput
from lzservice.files.text import decode

_COMMENT = re.compile(r"(?:^|\s)(#.*)", re.MULTILINE)


@dataclass
class _Node:
    """A value, and its span in the text. A mapping's parts are its keys and values in turn."""

    event: Any
    start: int
    end: int
    parts: list["_Node"] = field(default_factory=list)

    def fields(self) -> dict[str, "_Node"]:
        if not isinstance(self.event, yaml.MappingStartEvent):
            return {}
        return {key.text: value for key, value in zip(self.parts[::2], self.parts[1::2], strict=True)}

    @property
    def text(self) -> str:
        return str(getattr(self.event, "value", ""))


def edit_model(source: bytes, changes: Mapping[tuple[str, ...], Any], beside: Collection[str]) -> bytes:
    """Return a model file as a registration, with new values at some paths within the model.

    A model that stands alone is put under ``model:``, less the fields that belong ``beside`` it. YAML can say
    one thing in many ways, so read the result back before relying on it.

    Raises
    ------
    InvalidInput
        If a value is not written at its path.
    """
    text = decode(source)
    encoding = "utf-8" if text is not None else "latin-1"  # which keeps the bytes of any code page
    text = (source.decode(encoding) if text is None else text).replace("\r\n", "\n").rstrip("\n") + "\n"
    model = root = _tree(text)
    for name in ("system", "model"):
        model = model.fields().get(name, model)
    edits: list[tuple[int, int, str]] = []
    for path, value in changes.items():
        node = model
        for name in path:
            if name not in node.fields():
                raise InvalidInput(f"{'.'.join(path)} is not written out")
            node = node.fields()[name]
        edits += _edits(text, node, value)
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    if model is root:
        text = _nested(text, beside)
    return text.replace("\n", "\r\n" if b"\r\n" in source else "\n").encode(encoding)


def _tree(text: str) -> _Node:
    """PyYAML's own nodes will not do: they put an alias at the place of its anchor."""
    stack = [_Node(None, 0, 0)]
    try:
        events: Iterator[Any] = yaml.parse(text, yaml.SafeLoader)
        for event in events:
            span = event.start_mark.index, event.end_mark.index
            if isinstance(event, yaml.CollectionEndEvent):
                node = stack.pop()
                node.end = span[1] if node.event.flow_style else node.parts[-1].end
            elif isinstance(event, yaml.NodeEvent):
                stack[-1].parts.append(node := _Node(event, *span))
                stack += [node] * isinstance(event, yaml.CollectionStartEvent)
    except yaml.YAMLError:
        raise InvalidInput("it has text around the YAML") from None
    return stack[0].parts[0]


def _edits(text: str, node: _Node, value: Any) -> Iterator[tuple[int, int, str]]:
    """Yield the smallest spans to replace, each with its new text."""
    fields = node.fields()
    if isinstance(value, dict) and fields and fields.keys() == value.keys():
        for name, part in fields.items():
            yield from _edits(text, part, value[name])
    elif isinstance(value, list) and not fields and 0 < len(node.parts) == len(value):
        for part, each in zip(node.parts, value, strict=True):
            yield from _edits(text, part, each)
    elif not _is_written_as(node, value):
        new = yaml.safe_dump([value], default_flow_style=True, width=math.inf, sort_keys=False).strip()[1:-1]
        if node.event.anchor and not isinstance(node.event, yaml.AliasEvent):
            new = f"&{node.event.anchor} {new}"
        margin = " " * node.event.start_mark.column
        comments = "".join(f"{each}\n{margin}" for each in _COMMENT.findall(text[node.start : node.end]))
        yield node.start, node.end, comments + new


def _is_written_as(node: _Node, value: Any) -> bool:
    try:
        return bool(float(node.text) == value)
    except ValueError:
        return False


def _nested(text: str, beside: Collection[str]) -> str:
    """Each field takes the comments just above it along. Those above the first stay at the top."""
    root, lines = _tree(text), text.splitlines(keepends=True)
    keys, starts = root.parts[::2], list[int]()
    for key in [root] if root.event.flow_style else keys:
        start = key.event.start_mark.line
        while starts and lines[start - 1].startswith("#"):
            start -= 1
        starts.append(start)
    inside, outside = [*lines[: starts[0]], "model:\n"], []
    for key, start, end in zip(keys, starts, [*starts[1:], len(lines)], strict=False):
        if key.text in beside:
            outside += lines[start:end]
        else:
            inside += ["  " + line if line.strip() else line for line in lines[start:end]]
    return "".join(inside + outside)

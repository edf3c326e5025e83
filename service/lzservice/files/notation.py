"""What people write in model files for the API's fields: MATLAB's matrices, quoted numbers and `Ts`."""

import math
import re
from typing import Any

from lzcore import InvalidInput
from lzservice.files.numbers import parse
from lzservice.files.text import quoted

# The fields that hold text. So do the keys of the tables whose names are the user's.
_TEXT = {
    *("states", "inputs", "outputs", "units", "hold", "watch", "bank", "method", "equations", "description"),
}
_TABLES = {"models", "limits", "direction", "parameters", "noise", "tables", "domain"}
_INFINITE = re.compile(r"[+-]?inf", re.IGNORECASE)


def standard_form(value: Any, field: str = "", in_table: bool = False) -> Any:
    """Return a document with numbers for the text that spells them, and `dt` or `continuous` for `Ts`."""
    if isinstance(value, str):
        return _from_text(value, field)
    if isinstance(value, list):
        texts = [item for item in value if isinstance(item, str)]
        # Unquoted, YAML makes [1 2; 3 4] a list of one text, and [1, 2; 3, 4] one of 1, "2; 3" and 4.
        if any(";" in text or (len(value) == 1 and " " in text.strip()) for text in texts):
            return _from_text(f"[{', '.join(map(str, value))}]", field)
        return [standard_form(item, field) if isinstance(item, str | list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    fields = {
        name: item
        if name in _TEXT and not in_table
        else standard_form(item, f"{field}.{name}".lstrip("."), name in _TABLES and not in_table)
        for name, item in value.items()
    }
    if "Ts" in fields and "A" in fields and not in_table:
        _take_sample_time(fields, f"{field}.".lstrip("."))
    return fields


def _from_text(text: str, field: str) -> Any:
    """Read "0.5" and "[1 2; 3 4]". Other text is left as it is, for the schema to take or to refuse."""
    bare = text.strip().removesuffix(";").rstrip()
    if field.endswith("continuous"):
        return {"true": True, "false": False}.get(bare.lower(), text)
    if not bare.startswith("[") and " " not in bare:
        return _number(bare, field) if _is_number(bare) else text
    inner = re.sub(r"\]\s*,?\s*\[", ";", re.sub(r"\.\.\.\s*\n", " ", bare)).strip("[] \n")
    rows = [re.split(r"\s*,\s*|\s+", row.strip(" \t,")) for row in re.split(r"[;\n]", inner) if row.strip()]
    strange = next((entry for row in rows for entry in row if not _is_number(entry)), None)
    if strange is not None and not bare.startswith("["):
        return text
    if strange is not None:
        raise InvalidInput(
            f"{field} holds {quoted(strange)}, which is not a number; nothing in a matrix is computed, "
            'so write it out, as in "[1 -0.5; 0 2e-3]"'
        )
    matrix = [[_number(entry, field) for entry in row] for row in rows]
    return matrix[0] if len(matrix) == 1 else matrix


def _is_number(text: str) -> bool:
    return bool(_INFINITE.fullmatch(text)) or (not set(text) & set(", '") and parse(text, ".") is not None)


def _number(text: str, field: str) -> float | None:
    value = float(text) if _INFINITE.fullmatch(text) else parse(text, ".")
    is_open_side = value in (math.inf, -math.inf) and field.endswith("lower" if value < 0 else "upper")
    return None if is_open_side else value


def _take_sample_time(model: dict[str, Any], prefix: str) -> None:
    """Read `Ts` as MATLAB means it: 0 is continuous time, and -1 discrete with no known sample time.

    Beside `continuous: true`, it is another name for `dt`.
    """
    sample_time = model.pop("Ts")
    if type(sample_time) not in (int, float):
        raise InvalidInput(
            f"{prefix}Ts is not a number; give the sample time in seconds, or 0 for continuous time"
        )
    if not model.setdefault("continuous", sample_time == 0) and sample_time == 0:
        raise InvalidInput(f"{prefix}Ts is 0, which means continuous time, but continuous is false; keep one")
    if sample_time > 0 and model.setdefault("dt", sample_time) != sample_time:
        raise InvalidInput(f"{prefix}Ts and dt are both sample times, but they differ; keep one")

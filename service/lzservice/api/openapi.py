"""Write openapi/openapi.json, or check with ``--check`` that it matches the code."""

import argparse
import json
import sys
from pathlib import Path

from lzservice.api.app import create_app
from lzservice.config.settings import Settings


def render() -> str:
    """Return the specification as the text of its file."""
    return json.dumps(create_app(Settings.model_construct()).openapi(), indent=2, ensure_ascii=False) + "\n"


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m lzservice.api.openapi", description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, default=Path("openapi/openapi.json"))
    parser.add_argument("--check", action="store_true", help="write nothing; fail if the file differs")
    arguments = parser.parse_args()
    path, text = arguments.path, render()
    if not arguments.check:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    elif not path.exists() or path.read_text(encoding="utf-8") != text:
        sys.exit(f"{path} does not match the code; run python -m lzservice.api.openapi")


if __name__ == "__main__":
    main()

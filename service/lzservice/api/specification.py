"""The OpenAPI specification: what FastAPI derives, and what the middleware adds to every route."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from lzservice.api.access import needs_key
from lzservice.api.problems import Problem, problems
from lzservice.schemas.streams import Batch


def specification(app: FastAPI) -> dict[str, Any]:
    """Return the specification of `app`, built once."""
    if app.openapi_schema is not None:
        return app.openapi_schema
    spec = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    schemas = spec["components"]["schemas"]
    for model in (Batch, Problem):  # no route names these as a parameter
        schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
        schema.pop("$defs", None)
        schemas[model.__name__] = schema
    spec["components"]["schemas"] = dict(sorted(schemas.items()))
    spec["components"]["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "Needed only when the service has keys."}
    }
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            if needs_key(path):
                operation["security"] = [{"key": []}, {}]
            if "requestBody" in operation:
                operation["responses"].update(
                    {str(code): each for code, each in problems(408, 413, 415).items()}
                )
            operation["responses"] = dict(sorted(operation["responses"].items()))
    app.openapi_schema = spec
    return spec

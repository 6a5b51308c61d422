"""Adds to the OpenAPI document what FastAPI cannot see: bodies that routes read themselves, and examples."""

from importlib.resources import files
from typing import Any

import orjson
from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from tickwise.schema.spec import StreamSpec
from tickwise_service.api.problems import Problem


def complete_openapi(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        _, extra = models_json_schema(
            [(StreamSpec, "validation"), (Problem, "serialization")], ref_template="#/components/schemas/{model}"
        )
        schemas = document["components"]["schemas"] = extra["$defs"] | document["components"]["schemas"]
        for name, example in orjson.loads((files(__package__) / "examples.json").read_bytes()).items():
            schemas[name]["examples"] = [example]
        return document

    app.openapi = openapi  # type: ignore[method-assign]

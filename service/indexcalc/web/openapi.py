"""Builds the OpenAPI document from the routes and the schemas."""

import functools
import re
from typing import Any

from pydantic import TypeAdapter

from indexcalc.web import schemas
from indexcalc.web.routes import PARAMETERS, ROOT, ROUTES, Route

Json = dict[str, Any]
FAILURES = {
    "400": "A parameter or the body is wrong.",
    "401": "A token is needed.",
    "403": "The operator's token is needed.",
    "404": "There is no such index, series, close or file.",
    "413": "The body is over 1 MiB.",
    "503": "The ledger does not answer, or there are too many streams.",
}


@functools.cache
def document() -> Json:
    components: Json = {}
    paths: Json = {}
    for route in ROUTES:
        paths.setdefault(ROOT + route.path, {})[route.method.lower()] = _operation(route, components)
    return {
        "openapi": "3.1.0",
        "info": {"title": "indexcalc", "version": "1", "summary": "Live index levels and closes."},
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, components: Json) -> Json:
    places = dict.fromkeys(re.findall(r"{(\w+)}", route.path), "path") | dict.fromkeys(route.query, "query")
    errors = _content(schemas.Errors, components)
    operation = {
        "operationId": route.handler.__name__,
        "summary": route.summary,
        "security": [{"token": []}] if route.access_level == "operator" else [{}, {"token": []}],
        "parameters": [_parameter(name, place, name in route.lists) for name, place in places.items()],
        "responses": {"200": {"description": route.summary, "content": _content(route.response, components)}}
        | {status: {"description": text, "content": errors} for status, text in FAILURES.items()},
    }
    if route.body:
        operation["requestBody"] = {"required": True, "content": _content(route.body, components)}
    return operation


def _parameter(name: str, place: str, several: bool) -> Json:
    schema, text = PARAMETERS[name]
    schema = {"type": "array", "items": schema} if several else schema
    return {"name": name, "in": place, "required": place == "path", "schema": schema, "description": text}


def _content(model: Any, components: Json) -> Json:
    if isinstance(model, str):
        return {model: {}}
    # Within a list, even a top-level class is given by reference.
    schema = TypeAdapter(list[model]).json_schema(ref_template="#/components/schemas/{model}")
    components.update(schema.get("$defs", {}))
    return {"application/json": {"schema": schema["items"]}}

"""The OpenAPI description of the public routes."""

from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Response
from fastapi.openapi.utils import get_openapi
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.routing import iter_route_contexts
from pydantic.json_schema import models_json_schema

from .. import plain
from ..auth.access import role_needed
from ..bodies import LONGEST_BODY
from . import schemas

LOGINS: list[dict[str, list[str]]] = [{"password": []}]

_ABOUT = (
    "The answers are the JSON of the psdk commands. Times are ISO 8601. One that is given with no "
    "offset is read in the site's zone, and answers always have the offset.\n\n"
    "Every list is paged by limit and offset. If there are more rows, the Link header has the URL "
    "of the next page. A refusal has its reason as detail.\n\n"
    "A centre with no users needs no login. Otherwise send a user's name and password by HTTP "
    "Basic. A browser that has logged in sends its cookie instead."
)
_SCHEMES = {
    "password": {"type": "http", "scheme": "basic", "description": "A user's name and password."},
    "token": {"type": "http", "scheme": "bearer", "description": "The source's own token."},
}
_BAD = "The request is refused."
_FOREIGN = "The Host or the Origin is not this centre's."
_OF_LOGINS = {
    "401": "A login is needed, or the name or the password is wrong.",
    "429": "Too many logins have failed. Retry-After has the seconds to wait.",
}
_OF_THE_STORE = {"503": "The store fails, or the users are missing.", "507": "The disk is full."}
_LINK = {
    "description": 'If there are more rows: <URL of the next page>; rel="next".',
    "schema": {"type": "string"},
}
_REF = "#/components/schemas/{model}"


def routes(public: APIRouter) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @cache
    def described() -> dict[str, Any]:
        return _describe(public)

    @router.get("/api/v1/openapi.json")
    @router.get("/openapi.json")
    def as_json() -> Response:
        return JSONResponse(described())

    @router.get("/api/docs")
    def as_page() -> Response:
        return HTMLResponse(plain.render("api.html", api=described()))

    return router


def _describe(public: APIRouter) -> dict[str, Any]:
    whole = get_openapi(
        title="PSDK", version=version("psdk"), description=_ABOUT, routes=public.routes
    )
    for route in iter_route_contexts(public.routes):
        for operation in whole["paths"].get(route.path_format, {}).values():
            operation["operationId"] = route.name
            _complete(operation, role_needed(route.dependant))
    bodies = [(body, "validation") for body in (schemas.Batch, schemas.UnitReport)]
    components = whole["components"]
    components["schemas"] |= models_json_schema(bodies, ref_template=_REF)[1]["$defs"]  # type: ignore[arg-type]
    # We refuse with status 400 and words, not as FastAPI would.
    del components["schemas"]["HTTPValidationError"], components["schemas"]["ValidationError"]
    components["securitySchemes"] = _SCHEMES
    return whole


def _complete(operation: dict[str, Any], role: str | None) -> None:
    """Add to an operation the logins, paging and refusals that apply to its route."""
    responses, parameters = operation["responses"], operation.get("parameters", [])
    errors = {"403": _FOREIGN}
    if responses.pop("422", None):
        errors |= {"400": _BAD, **_OF_THE_STORE}
    if "security" not in operation:
        operation |= {"security": LOGINS, "x-role": role or "viewer"}
        errors |= {**_OF_LOGINS, "503": _OF_THE_STORE["503"]}
        if "requestBody" in operation:
            errors["413"] = f"The body is over {LONGEST_BODY // 2**20} MiB."
        if operation["x-role"] != "viewer":
            errors["403"] = f"The caller's role is below {role}. Or: {_FOREIGN}"
    for status, words in errors.items():
        responses.setdefault(status, {"description": words})
    refusal = {"application/json": {"schema": {"$ref": _REF.format(model="Detail")}}}
    for response in responses.values():
        response.setdefault("content", refusal)
    responses["200"]["description"] = "Done."
    operation["responses"] = dict(sorted(responses.items()))
    for parameter in parameters:
        # A query cannot hold a null: the parameter is left out.
        schema = parameter["schema"]
        schema |= schema.pop("anyOf", [{}])[0]
        if parameter["name"] == "limit":
            responses["200"]["headers"] = {"Link": _LINK}

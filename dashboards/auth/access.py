"""Who is calling a route, and what they may do. The gate has already let them in as a viewer."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.dependencies.models import Dependant

from .users import ROLES, Role


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role
    logged_in: bool


# With no users, whoever sits at the machine may do everything.
THE_PAGE = Caller("the page", "maintainer", logged_in=False)


def caller_of(request: Request) -> Caller | None:
    """None is a stranger, whom only the gate's few open routes ever see."""
    caller: Caller | None = request.state.caller
    return caller


@dataclass(frozen=True)
class _Needs:
    role: Role

    # Asynchronous, so that it never waits for a thread.
    async def __call__(self, request: Request) -> Caller:
        caller = caller_of(request)
        if caller is None:
            raise HTTPException(401, "log in first")
        if ROLES.index(caller.role) < ROLES.index(self.role):
            raise HTTPException(
                403, f"this needs the role {self.role}, and {caller.name} has {caller.role}"
            )
        return caller


def role_needed(route: Dependant) -> Role | None:
    """The highest that the route asks for, if it asks for any."""
    own = route.call.role if isinstance(route.call, _Needs) else None
    roles = [each for each in (own, *map(role_needed, route.dependencies)) if each]
    return max(roles, key=ROLES.index, default=None)


Viewer = Annotated[Caller, Depends(_Needs("viewer"))]
Operator = Annotated[Caller, Depends(_Needs("operator"))]
Maintainer = Annotated[Caller, Depends(_Needs("maintainer"))]

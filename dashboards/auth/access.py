"""A route's caller and the role that it needs. The middleware has checked the login already."""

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
LOCAL_USER = Caller("the page", "maintainer", logged_in=False)


def caller_of(request: Request) -> Caller | None:
    """The request's caller. None, for no login, is only ever seen by the few open routes."""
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
    """The highest role that a route asks for, or None."""
    own = route.call.role if isinstance(route.call, _Needs) else None
    roles = [role for role in (own, *map(role_needed, route.dependencies)) if role]
    return max(roles, key=ROLES.index, default=None)


Viewer = Annotated[Caller, Depends(_Needs("viewer"))]
Operator = Annotated[Caller, Depends(_Needs("operator"))]
Maintainer = Annotated[Caller, Depends(_Needs("maintainer"))]

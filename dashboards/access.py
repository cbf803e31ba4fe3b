"""Who is calling a route, and what they may do. The gate has already let them in as a viewer."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from psdk.centre.users import ROLES, Role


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
class Needs:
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


Viewer = Annotated[Caller, Depends(Needs("viewer"))]
Operator = Annotated[Caller, Depends(Needs("operator"))]
Maintainer = Annotated[Caller, Depends(Needs("maintainer"))]

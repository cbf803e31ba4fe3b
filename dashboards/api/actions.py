"""The routes that act on alarms. Each is journalled under its caller's name."""

from typing import Annotated, cast

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from psdk.centre.stores import AlarmAction
from psdk.errors import PsdkError

from ..auth.access import Caller, Maintainer, Operator
from .centre import Centre
from .schemas import Detail

Rule = Annotated[str, Field(min_length=1, max_length=1000, description="The id of a rule.")]
Subject = Annotated[
    str, Field(min_length=1, max_length=1000, description="An element, module, source or the like.")
]
Reason = Annotated[str, Field(min_length=1, max_length=2000, description="Why, for the journal.")]
Minutes = Annotated[float, Field(allow_inf_nan=False, description="For how long.")]


class Nothing(BaseModel):
    # A misspelt key must not turn one acknowledgement into all.
    model_config = ConfigDict(extra="forbid", strict=True)


class Acknowledgement(Nothing):
    """Both keys for one alarm, or neither for all that await it."""

    rule: Rule | None = None
    subject: Subject | None = None


class OneAlarm(Nothing):
    rule: Rule
    subject: Subject


class Shelving(OneAlarm):
    reason: Reason
    minutes: Minutes


class OneSubject(Nothing):
    """A subject and a rule. With no rule, all of the subject's alarms are meant."""

    subject: Subject
    rule: Rule | None = None


class PlannedWork(OneSubject):
    """Planned work: with no rule on all the subject's alarms, with no minutes until it ends."""

    reason: Reason
    minutes: Minutes | None = None


def routes() -> APIRouter:
    router = APIRouter(prefix="/api/v1/alarms", tags=["Acting on alarms"])
    # Separate threads, so that no number of questions can keep a horn sounding.
    threads = CapacityLimiter(4)

    async def carry_out(centre: Centre, action: str, caller: Caller, body: BaseModel) -> Detail:
        asked = cast(AlarmAction, {**body.model_dump(), "action": action, "by": caller.name})
        return Detail(detail=await to_thread.run_sync(centre.act, asked, limiter=threads))

    @router.post("/acknowledge", summary="Acknowledge one alarm, or all")
    async def acknowledge(centre: Centre, caller: Operator, body: Acknowledgement) -> Detail:
        if (body.rule is None) != (body.subject is None):
            raise PsdkError("give both rule and subject for one alarm, or neither for all")
        return await carry_out(centre, "acknowledge", caller, body)

    @router.post("/silence", summary="Stop both horns")
    async def silence(centre: Centre, caller: Operator, body: Nothing | None = None) -> Detail:
        return await carry_out(centre, "silence", caller, Nothing())

    @router.post("/shelve", summary="Keep an alarm off the panel, for up to a week")
    async def shelve(centre: Centre, caller: Operator, body: Shelving) -> Detail:
        return await carry_out(centre, "shelve", caller, body)

    @router.post("/unshelve", summary="Take an alarm off the shelf early")
    async def unshelve(centre: Centre, caller: Operator, body: OneAlarm) -> Detail:
        return await carry_out(centre, "unshelve", caller, body)

    @router.post("/out-of-service", summary="Keep a subject's alarms off the panel, for work")
    async def out_of_service(centre: Centre, caller: Maintainer, body: PlannedWork) -> Detail:
        return await carry_out(centre, "out_of_service", caller, body)

    @router.post("/in-service", summary="Put a subject back in service")
    async def in_service(centre: Centre, caller: Maintainer, body: OneSubject) -> Detail:
        return await carry_out(centre, "in_service", caller, body)

    return router

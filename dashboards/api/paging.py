"""The paging that every list of the API shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import polars as pl
from fastapi import Depends, Query, Request, Response
from fastapi.responses import JSONResponse

from psdk.centre.stores import with_text_times

_MOST_ROWS = 100_000


@dataclass(frozen=True)
class _Page:
    request: Request
    offset: int
    limit: int

    @property
    def bounds(self) -> tuple[int, int]:
        """The page's rows and one more, which shows whether there is another page."""
        return self.offset, self.offset + self.limit + 1

    def of(self, whole: pl.DataFrame) -> Response:
        return self.of_rows(whole[slice(*self.bounds)])

    def of_rows(self, rows: pl.DataFrame) -> Response:
        """The response for a result that has already been cut to `bounds`."""
        body = with_text_times(rows.head(self.limit)).write_json()
        return Response(body, media_type="application/json", headers=self._link(rows.height))

    def of_list(self, whole: Sequence[object]) -> Response:
        rows = whole[slice(*self.bounds)]
        return JSONResponse(rows[: self.limit], headers=self._link(len(rows)))

    def of_each(self, wholes: Mapping[str, pl.DataFrame]) -> Response:
        parts = {name: whole[slice(*self.bounds)] for name, whole in wholes.items()}
        body = {key: with_text_times(part[: self.limit]).to_dicts() for key, part in parts.items()}
        return JSONResponse(body, headers=self._link(max(part.height for part in parts.values())))

    def _link(self, found: int) -> dict[str, str]:
        if found <= self.limit:
            return {}
        url = self.request.url.include_query_params(offset=self.offset + self.limit)
        return {"Link": f'<{url}>; rel="next"'}


async def _asked(
    request: Request,
    limit: Annotated[
        int, Query(ge=1, le=_MOST_ROWS, description="The most rows on a page.")
    ] = _MOST_ROWS,
    offset: Annotated[int, Query(ge=0, le=2**48, description="How many rows to pass over.")] = 0,
) -> _Page:
    return _Page(request, offset, limit)


Page = Annotated[_Page, Depends(_asked)]

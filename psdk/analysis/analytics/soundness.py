"""Measures how long each element's inputs were sound, invalid or unknown."""

import polars as pl

from psdk.analysis.analytics.recording import Recording
from psdk.analysis.analytics.scope import Scope, seconds
from psdk.model.state.derive import Traces
from psdk.model.state.meaning import SOUND
from psdk.model.state.traces import KEY, TIME, VALUE, after
from psdk.model.state.wiring import Wiring
from psdk.records import INVALID

# In the sum over an element's information, an invalid one outweighs all that are sound.
_INVALID_WEIGHT = 100
_SOUND, _INVALID = pl.col("sound"), pl.col("invalid")


class Soundness:
    def __init__(self, scope: Scope, recording: Recording) -> None:
        self._scope, self._recording = scope, recording
        self._totals = pl.DataFrame(
            schema={"key": pl.UInt32, "sound": pl.Int64, "invalid": pl.Int64}
        )

    def add(self, traces: Traces) -> None:
        window, elements = traces.window, traces.wiring.elements
        if window.end < self._scope.start or not traces.wiring.information:
            return
        groups = {key: [wired.key for wired in own.information] for key, own in elements.items()}
        weight = pl.when(VALUE.eq(INVALID)).then(_INVALID_WEIGHT).otherwise(VALUE.is_in(SOUND))
        wired = KEY.replace_strict(
            {key: len(element.information) for key, element in elements.items()}
        )
        start = TIME.clip(max(window.start, self._scope.start))
        new = (
            window.sums(traces.information.with_columns(value=weight), groups)
            .with_columns(start=start, end=after(TIME).fill_null(window.end + 1))
            .with_columns(us=self._recording.observed(traces, pl.col("start"), pl.col("end")))
            .select(
                KEY,
                sound=pl.col("us") * VALUE.eq(wired),
                invalid=pl.col("us") * VALUE.ge(_INVALID_WEIGHT),
            )
        )
        self._totals = pl.concat([self._totals, new]).group_by("key").sum()

    def summary(self, wiring: Wiring) -> pl.DataFrame:
        """One row for each element, in rising order of sound time."""
        rows = [
            (key, element.id, element.kind)
            for key, element in wiring.elements.items()
            if element.information
        ]
        schema = {"key": pl.UInt32, "element": pl.String, "kind": pl.String}
        known = _SOUND + _INVALID
        return (
            pl.DataFrame(rows, schema, orient="row")
            .join(self._totals, on="key", how="left", maintain_order="left")
            .fill_null(0)
            .sort(_SOUND, -_INVALID, maintain_order=True)
            .select(
                "element",
                "kind",
                availability=pl.when(known > 0).then(_SOUND / known),
                sound_s=seconds(_SOUND),
                invalid_s=seconds(_INVALID),
                unknown_s=seconds(self._scope.end - self._scope.start - known),
            )
        )

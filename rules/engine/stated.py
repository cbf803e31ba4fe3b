"""Words the episodes of the rules that state their conditions, and names the lines to blame."""

from collections.abc import Sequence

from psdk.model.state.changes import Changes
from psdk.records import NEVER

from ..language.railway import Railway
from ..language.story import Past, Superseded
from ..language.suspects import Scene, blamed_lines
from ..language.wording import MessageFields, MessageWriter, seconds
from .episodes import Case, Episode
from .planning import lines_of

_UNEXPLAINED = "; none of its logged conditions dropped first"


class EpisodeWriter:
    """Serves one window. It goes episode by episode, since those are few beside records."""

    def __init__(
        self, railway: Railway, changes: Changes, earlier: Superseded, line_names: Sequence[str]
    ) -> None:
        self._railway, self._now = railway, changes.window.end
        self._writer, self._past = (
            MessageWriter(railway, changes),
            Past(changes, earlier, line_names),
        )

    def episode(
        self, case: Case, start: int, raised: int, measured_us: int | None, usual_us: int | None
    ) -> Episode:
        railway, past, subject = self._railway, self._past, case.part.subject
        times = {"elapsed_s": raised - start, "measured_s": measured_us, "usual_s": usual_us}
        values = {name: seconds(micros) for name, micros in times.items()}
        fields, message = MessageFields(subject, case.numbers, values), ""
        scene = Scene(railway, past, start, min(raised, self._now))
        guilty = blamed_lines(scene, subject, case.blames)
        if raised != NEVER:
            fields.values["relay"] = past.name(guilty[0]) if guilty else subject
            own = guilty[:1] and guilty[0] in lines_of(railway, [subject])
            fields.values["unexplained"] = _UNEXPLAINED if own else ""
            fields.values["story"] = past.story(guilty, start, raised)
            message = self._writer.write(case.template, fields, raised)
        episode = case.episode(start, raised, message=message)
        broken = fields.blamed and lines_of(railway, [subject, *fields.blamed])
        episode.lines = list(dict.fromkeys([*guilty, *(broken or case.part.lines)]))
        return episode

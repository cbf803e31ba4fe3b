"""The contents of a report, for every format. Each figure comes with a note of its limits."""

import polars as pl

from psdk.analysis.analytics.study import Tables
from psdk.analysis.analytics.throwing import ENOUGH_THROWS, NOTABLE_CHANGE, RECENT_DAYS
from psdk.analysis.wording import count, duration, moment, period, share
from psdk.reports.parts import Column, Contents, Headline, Part

# A station that reports nothing for this long may as well have had its logger off.
_LONG_SILENCE_S = 6 * 3600
_SPANS = {"period": "This period", "look_back": "The look-back", "year": "This year"}
STATUS_WORDS = {
    "no_data": "no data",
    "not_occupied": "not shown occupied",
    "only_failures": "only in a failure",
    "unconfirmed": "no movement seen",
    "proved": "shown occupied",
}


def contents(tables: Tables) -> Contents:
    about = tables["about"].row(0, named=True)
    writer = _Writer(tables)
    return Contents(
        about["site"] or "A store with no site file",
        period(about["start"], about["end"]),
        about["timezone"],
        writer.warnings(),
        [
            writer.exceptions(),
            writer.coverage(),
            writer.offenders(),
            writer.repairs(),
            writer.throws(),
            writer.links(),
            writer.inputs(),
            writer.sections(),
            writer.recording(),
        ],
    )


def details(tables: Tables) -> list[Part]:
    """The figures behind the charts."""
    days = [
        Column("day", "Day", "day"),
        Column("length_s", "Length", "duration"),
        Column("recorded_s", "Recorded", "duration"),
        Column("malfunctions", "Malfunctions", "count"),
        Column("faults", "Faults", "count"),
    ]
    throws = [
        Column("point", "Point"),
        Column("position", "To"),
        Column("day", "Day", "day"),
        Column("throws", "Throws", "count"),
        Column("median_s", "Median", "seconds"),
        Column("longest_s", "Longest", "seconds"),
    ]
    return [
        Part("days", "Alarms by day", [], tables["days"], days),
        Part("throw_days", "Throws by day", [], tables["throw_days"], throws),
    ]


class _Writer:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._about = tables["about"].row(0, named=True)
        self._spans = {span["of"]: span for span in tables["recording"].iter_rows(named=True)}
        self._period = self._spans["period"]
        self._coverage = tables["coverage"]
        # The finding that tells of a gap supposes nothing about the states in it.
        supposed = pl.col("supposed") & pl.col("rule").ne("recording-gap")
        self._exceptions = tables["exceptions"].with_columns(supposed)

    def _recorded(self, span: str) -> float:
        return float(self._spans[span]["recorded_s"] / self._spans[span]["length_s"])

    def _over(self, span: str) -> str:
        named = period(self._spans[span]["start"], self._spans[span]["end"])
        return (
            f"{_SPANS[span].lower()} ({named}, of which {share(self._recorded(span))} was recorded)"
        )

    def _figure(self, number: int, span: str) -> str:
        """A count as text, or "no data" where a zero would only mean that nothing was recorded."""
        return f"{number:,}" if number or self._recorded(span) else "no data"

    def warnings(self) -> list[str]:
        span, until = self._period, self._about["recorded_until"]
        found = []
        if not span["recorded_s"]:
            found.append("Nothing was recorded of the inputs in this period.")
        elif self._recorded("period") < 0.99:
            found.append(
                f"The records cover {share(self._recorded('period'))} of this period. Nothing is "
                f"known of the other {duration(span['length_s'] - span['recorded_s'])}."
            )
        if found and until and until.timestamp() < span["end"].timestamp():
            found[0] += f" This report has the records up to {moment(until)}."
        if span["longest_silence_s"] >= _LONG_SILENCE_S:
            found.append(
                f"{duration(span['longest_silence_s'])} passed with no record, and count as "
                "recorded. If the railway was not that quiet, the log has a gap."
            )
        if supposed := self._exceptions.filter("supposed").height:
            found.append(
                f"Raised in a gap of the recording: {count(supposed, 'finding')}. That only "
                "supposes that the last recorded states held."
            )
        if self._about["site"] is None:
            found.append("With no site file there are no elements, and few rules apply.")
        elif self._coverage["rules"][0].is_empty():
            found.append("No rule could run on the railway, so nothing is known of its health.")
        return found + self._tables["troubles"]["text"].to_list()

    def exceptions(self) -> Part:
        rows = self._exceptions
        alarms = rows.filter("alarm")
        new, lasting = alarms.filter("new"), alarms["end"].null_count()
        grave, explained = new.filter(severity="malfunction").height, rows["caused_by"].count()
        kinds = f"{count(grave, 'malfunction')}, {count(new.height - grave, 'fault')}"
        notes = [
            f"{count(new.height, 'new alarm')} ({kinds}), {alarms.height - new.height:,} from "
            f"before the period, and {count(rows.height - alarms.height - explained, 'note')}. "
            f"Alarms still open at its end: {lasting:,}.",
        ]
        if explained:
            notes.append(f"Explained, and so not counted as alarms: {count(explained, 'finding')}.")
        notes.append(f"This covers only what could be judged. {self._coverage['text'][0]}")
        columns = [
            Column("number", "No.", "count"),
            Column("counts_as", "Counts as"),
            Column("severity", "Class"),
            Column("subject", "Subject"),
            Column("rule", "Rule"),
            Column("raised", "Raised", "time"),
            Column("end", "Ended", "time"),
            Column("lasted_s", "Lasted", "duration"),
            Column("message", "Message"),
            Column("named_lines", "Lines"),
            Column("advice", "Advice"),
        ]
        kind = pl.when("alarm").then(pl.lit("alarm")).otherwise(pl.lit("note"))
        age = pl.when("new").then(pl.lit("new ")).otherwise(pl.lit("earlier "))
        return Part(
            "exceptions",
            "Exceptions",
            notes if rows.height or self._recorded("period") else ["Nothing was recorded."],
            rows.with_columns(
                counts_as=pl.coalesce("explained by " + pl.col("caused_by"), age + kind),
                named_lines=pl.col("lines").list.join(", "),
            ),
            columns,
            Headline(
                "exceptions",
                "New alarms",
                self._figure(new.height, "period"),
                f"{kinds}; {lasting:,} open in all",
                bool(alarms.height),
            ),
        )

    def coverage(self) -> Part:
        rows = self._coverage
        ran = rows["rules"][0].len()
        not_run = rows.filter(topic="not_run")["rules"].list.len().sum()
        detail = f"{not_run:,} could not run everywhere"
        if unwired := rows.filter(topic="unwired_lines")["names"].list.len().sum():
            detail += f"; {count(int(unwired), 'line')} not wired"
        figure = f"{ran:,}" if self._recorded("period") else "no data"
        return Part(
            "coverage",
            "What could be judged",
            [rows["text"][0]],
            rows.slice(1),
            [Column("text", "In detail")],
            Headline("coverage", "Rules that ran", figure, detail, not ran),
        )

    def offenders(self) -> Part:
        rows = self._tables["offenders"]
        columns = [
            Column("subject", "Subject"),
            Column("alarms", "Alarms", "count"),
            Column("malfunctions", "Malfunctions", "count"),
            Column("days", "On days", "count"),
            Column("in_period", "In this period", "count"),
            Column("last", "Latest", "time"),
            Column("rules", "Rules"),
        ]
        days = count(self._tables["days"].height, "day")
        days += f", {share(self._recorded('look_back'))} recorded"
        figure = self._figure(rows.height, "look_back")
        return Part(
            "offenders",
            "Repeat offenders",
            [
                f"The subjects with more than one alarm in {self._over('look_back')}. Notes and "
                "explained findings do not count."
            ],
            rows,
            columns,
            Headline("offenders", "Repeat offenders", figure, f"in {days}", bool(rows.height)),
        )

    def repairs(self) -> Part:
        rows = self._tables["repairs"]
        total = rows.row(0, named=True)
        notes = [
            "From an alarm's being raised until its condition ceased, for those that ended in "
            f"{self._over('look_back')}. The records do not tell a repair from a failure that "
            "went away by itself.",
            f"Not in these times: {count(total['open'], 'open alarm')}, "
            f"{count(total['instantaneous'], 'instantaneous one')}, and {total['unrecorded']:,} "
            "whose start or end was not recorded.",
        ]
        columns = [
            Column("rule", "Rule"),
            Column("repaired", "Ended", "count"),
            Column("median_s", "Median", "duration"),
            Column("mean_s", "Mean", "duration"),
            Column("longest_s", "Longest", "duration"),
            Column("longest_subject", "Longest at"),
            Column("open", "Open", "count"),
            Column("instantaneous", "Instant", "count"),
            Column("unrecorded", "Unrecorded", "count"),
        ]
        return Part(
            "repairs",
            "Time to repair",
            notes,
            rows.with_columns(pl.col("rule").fill_null("All rules")).head(
                rows.height if rows.height > 1 else 0
            ),
            columns,
            Headline(
                "repairs",
                "Median time to repair",
                duration(total["median_s"]) if total["repaired"] else "none ended",
                f"of {count(total['repaired'], 'alarm')}; {total['open']:,} open not counted",
            ),
        )

    def throws(self) -> Part:
        rows = self._tables["throws"]
        judged = rows.drop_nulls("trend")["point"].n_unique()
        slower = rows.filter(trend="slower")["point"].n_unique()
        notes = [
            "From the loss of detection at one end until detection at the other. The trend "
            f"compares the median of the last {RECENT_DAYS} days with that of the earlier days of "
            f"{self._over('look_back')}. It needs {ENOUGH_THROWS} throws in each, and a change "
            f"under {share(NOTABLE_CHANGE)} is steady."
        ]
        columns = [
            Column("point", "Point"),
            Column("position", "To"),
            Column("nominal_s", "Nominal", "seconds"),
            Column("throws", "Throws in period", "count"),
            Column("median_s", "Their median", "seconds"),
            Column("longest_s", "Their longest", "seconds"),
            Column("earlier_throws", "Earlier throws", "count"),
            Column("earlier_median_s", "Earlier median", "seconds"),
            Column("recent_throws", "Recent throws", "count"),
            Column("recent_median_s", "Recent median", "seconds"),
            Column("change", "Change", "change"),
            Column("trend", "Trend"),
        ]
        return Part(
            "throws",
            "Throw times",
            notes if rows.height else ["No point has both its ends wired, so none can be timed."],
            rows.with_columns(pl.col("trend").fill_null("unknown")),
            columns,
            Headline(
                "throws",
                "Points growing slower",
                f"{slower:,}" if judged else "unknown",
                f"{judged:,} of {rows['point'].n_unique():,} have a trend",
                bool(slower),
            ),
        )

    def links(self) -> Part:
        rows = self._tables["links"]
        notes = [
            "The external lines, and any other units that report being active or standby. A "
            "standby unit is in service, and a group is while it has the members that it needs. "
            "Availability is a share of the known time, which is only what the unit logs cover."
        ]
        columns = [
            Column("label", "Group or unit"),
            Column("availability", "Availability", "share"),
            Column("in_service_s", "In service", "duration"),
            Column("active_s", "Active", "duration"),
            Column("down_s", "Down", "duration"),
            Column("unknown_s", "Unknown", "duration"),
            Column("outages", "Outages", "count"),
            Column("look_back_availability", "Look-back availability", "share"),
            Column("look_back_known_s", "Known for", "duration"),
            Column("look_back_outages", "Its outages", "count"),
        ]
        headline = None
        services = rows.filter(pl.col("is_group") | pl.col("group").is_null())
        for worst in (
            services.sort("availability", maintain_order=True).head(1).iter_rows(named=True)
        ):
            known = worst["in_service_s"] + worst["down_s"]
            figure = share(worst["availability"]) if known else "no data"
            detail = f"{worst['name']}, known for {duration(known)}"
            label = "Lowest line availability" if services.height > 1 else "Line availability"
            if outages := rows.filter(~pl.col("is_group"))["outages"].sum():
                detail += f"; {count(int(outages), 'unit outage')}"
            headline = Headline("links", label, figure, detail, bool(outages))
        name = pl.col("name")
        return Part(
            "links",
            "Line availability",
            notes if rows.height else ["No unit has reported an active or a standby line."],
            rows.with_columns(label=pl.when("is_group").then(name + " (group)").otherwise(name)),
            columns,
            headline,
        )

    def inputs(self) -> Part:
        rows, recorded_s = self._tables["inputs"], self._period["recorded_s"]
        notable = pl.col("sound_s").lt(recorded_s)
        lacking = rows.filter(notable).height
        notes = [
            "An element's inputs are invalid while one of its lines is INVALID or one of its pairs "
            "has disagreed for too long, as with its plug out. Time that was not recorded is "
            "unknown. Availability is the sound share of the time that is known."
        ]
        columns = [
            Column("element", "Element"),
            Column("kind", "Kind"),
            Column("availability", "Availability", "share"),
            Column("sound_s", "Sound", "duration"),
            Column("invalid_s", "Invalid", "duration"),
            Column("unknown_s", "Unknown", "duration"),
        ]
        remark = (
            f"Sound for all the recorded time: {rows.height - lacking:,} of "
            f"{count(rows.height, 'element')}."
        )
        return Part(
            "inputs",
            "Availability of inputs",
            notes,
            rows,
            columns,
            notable=notable,
            remark=remark if recorded_s else "Nothing was recorded.",
        )

    def sections(self) -> Part:
        every = self._tables["sections"]
        rows, unmarked = every.filter(detection="axle_counter"), every["detection"].null_count()
        which = "Axle-counter sections"
        notes = [
            f"For {self._over('year')}. The proof is a movement that passes between the section "
            "and a neighbour. An occupation that began in a failure, such as a power cut, is none. "
            '"No movement seen" may have been a test, a vehicle that stood there, or a failure.'
        ]
        if unmarked and rows.is_empty():
            rows, which = every.filter(pl.col("detection").is_null()), "Sections"
            but = " but its track circuits" if unmarked < every.height else ""
            notes.append(f"The site marks no section as an axle counter, so all{but} are listed.")
        elif unmarked:
            notes.append(f"Not listed: {count(unmarked, 'section')} with no detection in the site.")
        elif rows.is_empty():
            notes = ["The site has no axle-counter section."]
        proved, blind = (rows.filter(status=status).height for status in ("proved", "no_data"))
        columns = [
            Column("section", "Section"),
            Column("status", "This year"),
            Column("last_proof", "Latest proof", "time"),
            Column("proofs", "Proofs", "count"),
            Column("failures", "In failures", "count"),
            Column("unconfirmed", "Other occupations", "count"),
            Column("known_s", "Observed for", "duration"),
        ]
        headline = Headline(
            "sections",
            "Sections not proved",
            f"{rows.height - proved:,}",
            f"of {rows.height:,} {which.lower()} this year"
            + (f"; {blind:,} with no data" if blind else ""),
            proved < rows.height,
        )
        return Part(
            "sections",
            f"{which} this year",
            notes,
            rows.with_columns(pl.col("status").replace(STATUS_WORDS)),
            columns,
            headline if rows.height else None,
        )

    def recording(self) -> Part:
        rows = self._tables["recording"].with_columns(
            pl.col("of").replace(_SPANS), share=pl.col("recorded_s") / pl.col("length_s")
        )
        columns = [
            Column("of", "Of"),
            Column("start", "From", "time"),
            Column("end", "Until", "time"),
            Column("length_s", "Length", "duration"),
            Column("recorded_s", "Recorded", "duration"),
            Column("share", "Share", "share"),
        ]
        notes = [
            "A file counts from its first record to its last, but for the gaps before its logger "
            "restarted, and a live source while it answers. "
            "The most recorded time in this period that passed with no record was "
            f"{duration(self._period['longest_silence_s'])}."
        ]
        part = self._recorded("period")
        detail = f"of {duration(self._period['length_s'])}"
        headline = Headline("recording", "Recorded", share(part), detail, part < 0.99)
        return Part("recording", "What was recorded", notes, rows, columns, headline)

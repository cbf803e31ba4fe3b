"""Prints findings, and the health of rules."""

from collections.abc import Sequence

import polars as pl

from psdk.centre.rules import RuleHealth
from psdk.centre.stores import with_text_times
from psdk.cli import printing
from psdk.cli.options import Format
from psdk.errors import PsdkError, nearest

_LINES = pl.col("lines")
# A table shows so many of a finding's lines, and a summary so many groups of rules.
_FIRST_LINES, _MOST_NOT_RUN = 3, 8


def findings(rows: pl.DataFrame, output: Format) -> None:
    if output is Format.CSV:
        rows = rows.with_columns(_LINES.list.join(", "))
    if output is Format.TABLE and "records" not in rows.columns:
        more = pl.when(_LINES.list.len() > _FIRST_LINES).then(pl.lit(", ...")).otherwise(pl.lit(""))
        first = _LINES.list.head(_FIRST_LINES).list.join(", ") + more
        learned = [pl.when("learned").then(pl.lit("yes")).alias("learned")] * rows["learned"].any()
        # The message is last, since it is the one that may run over the edge of the screen.
        others = pl.exclude("lines", "learned", "message", "advice")
        printing.rows(rows.select(others, first, *learned, "message"), output)
    elif output is Format.JSON or "records" not in rows.columns:
        printing.rows(rows, output)
    elif output is Format.CSV:
        parts = (pl.element().struct.field(name) for name in ("time", "line", "state", "channel"))
        record = pl.concat_str(parts, separator=" ", ignore_nulls=True)
        printing.rows(
            rows.with_columns(pl.col("records").list.eval(record).list.join("; ")), output
        )
    else:
        for found in with_text_times(rows).iter_rows(named=True):
            cause = f", caused by {found['caused_by']}" if found["caused_by"] else ""
            lines = [
                f"{found['severity'].upper()} {found['rule']} on {found['subject']}{cause}",
                f"  {found['message']}",
                f"  Began {found['start']}, raised {found['raised']}, "
                + (f"ended {found['end']}" if found["end"] else "still lasts"),
                *[f"  Lines, the likeliest first: {', '.join(found['lines'])}"]
                * bool(found["lines"]),
                *["  It rests on a draft or a habit that nobody has confirmed."] * found["learned"],
                *[f"  Advice: {found['advice']}"] * bool(found["advice"]),
                *(
                    f"    {record['time']}  {record['line']}  {record['state']}"
                    + f" on channel {record['channel']}" * bool(record["channel"])
                    for record in found["records"]
                ),
            ]
            printing.write("\n".join(map(printing.visible, lines)) + "\n\n", output)


def coverage(statements: pl.DataFrame, found: int) -> None:
    """Print what could be judged, on standard error so that the findings stay a plain list."""
    not_run = pl.col("topic").eq("not_run")
    is_cut = not_run & not_run.cum_sum().gt(_MOST_NOT_RUN)
    summary, *details = statements.filter(~is_cut)["text"]
    if cut := [rule for rules in statements.filter(is_cut)["rules"] for rule in rules]:
        place = statements.select(is_cut.arg_true().first()).item() - 1
        details.insert(
            place, f"These could not run on all their elements either: {', '.join(cut)}."
        )
    lines = [
        *["No findings from the rules that could run. Of the rest, nothing is known."]
        * (not found),
        f"What could be judged: {summary}",
        *(f"  {text}" for text in details),
        "psdk rules list says where each rule applies, and why not elsewhere.",
    ]
    printing.say(*lines)


def health(rules: Sequence[RuleHealth], only: str | None, output: Format) -> None:
    chosen = [rule for rule in rules if only in (None, rule["rule"])]
    if only is not None and not chosen:
        hint = nearest(only, (rule["rule"] for rule in rules))
        raise PsdkError(f"there is no rule {only!r}{hint}")
    if output is Format.JSON:
        printing.document(chosen)
        return
    schema = dict.fromkeys(("rule", "severity", "health"), pl.String()) | {"subjects": pl.Int64()}
    printing.rows(pl.DataFrame(chosen, schema | {"why": pl.String()}), output)
    if only is not None and output is Format.TABLE:
        numbers = {name: f"{value:.12g}" for name, value in chosen[0]["numbers"].items()}
        for titles, pairs in (
            (["number", "is"], numbers),
            (["not for", "why"], chosen[0]["not_applied"]),
        ):
            if pairs:
                printing.write("\n", output)
                printing.rows(pl.DataFrame(list(pairs.items()), titles, orient="row"), output)

"""Prints findings, and the health of rules."""

from collections.abc import Sequence

import polars as pl

from psdk.centre.questions import with_text_times
from psdk.centre.rulebook import RuleHealth
from psdk.cli import printing
from psdk.cli.options import Format
from psdk.errors import PsdkError, nearest


def findings(rows: pl.DataFrame, output: Format) -> None:
    if "records" not in rows.columns:
        printing.rows(rows.drop("advice") if output is Format.TABLE else rows, output)
    elif output is Format.JSON:
        printing.rows(rows, output)
    elif output is Format.CSV:
        parts = (pl.element().struct.field(name) for name in ("time", "line", "state", "channel"))
        record = pl.concat_str(parts, separator=" ", ignore_nulls=True)
        printing.rows(
            rows.with_columns(pl.col("records").list.eval(record).list.join("; ")), output
        )
    else:
        for each in with_text_times(rows).iter_rows(named=True):
            cause = f", caused by {each['caused_by']}" if each["caused_by"] else ""
            lines = [
                f"{each['severity'].upper()} {each['rule']} on {each['subject']}{cause}",
                f"  {each['message']}",
                f"  Began {each['start']}, raised {each['raised']}, "
                + (f"ended {each['end']}" if each["end"] else "still lasts"),
                *[f"  Advice: {each['advice']}"] * bool(each["advice"]),
                *(
                    f"    {record['time']}  {record['line']}  {record['state']}"
                    + f" on channel {record['channel']}" * bool(record["channel"])
                    for record in each["records"]
                ),
            ]
            printing.write("\n".join(map(printing.visible, lines)) + "\n\n", output)


def health(rules: Sequence[RuleHealth], only: str | None, output: Format) -> None:
    chosen = [each for each in rules if only in (None, each["rule"])]
    if only is not None and not chosen:
        raise PsdkError(f"there is no rule {only!r}{nearest(only, (r['rule'] for r in rules))}")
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

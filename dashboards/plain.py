"""The frame of the pages that need no script."""

from html import escape
from pathlib import Path

# It is not among the assets, since Dash would load it into every page.
_STYLE = Path(__file__).with_name("plain.css").read_text(encoding="utf-8")


def document(title: str, body: str) -> str:
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)} · PSDK</title>
<link rel="icon" href="data:,">
<style>{_STYLE}</style>
</head>
<body>{body}</body>
</html>"""

"""Refuses an option that takes one value and is given two. The parser would keep only the last."""

from typing import Any

from typer import BadParameter
from typer.core import TyperGroup, TyperOption


class Commands(TyperGroup):
    """The top command, which looks through the whole command line before any part of it runs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        command: Any = self
        given: dict[str, str] = {}
        words = iter(args)
        for word in words:
            if word == "--":
                break
            flag, has_value, value = word.partition("=")
            option = _option(command, flag)
            if not option:
                command = getattr(command, "commands", {}).get(word, command)
            elif not option.is_flag:
                value = value if has_value else next(words, given.get(option.opts[0], ""))
                if not option.multiple and given.setdefault(option.opts[0], value) != value:
                    first = given[option.opts[0]]
                    why = f"it takes one value, and is given both {first!r} and {value!r}"
                    raise BadParameter(why, param_hint=repr(flag))
        return super().parse_args(ctx, args)


def _option(command: Any, flag: str) -> TyperOption | None:
    options = (param for param in command.params if isinstance(param, TyperOption))
    return next((option for option in options if flag in option.opts), None)

"""What covmap tells its user when something is wrong or doubtful."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal, get_args

Level = Literal["warning", "note"]


class InputError(ValueError):
    """A mistake in the plan, a file or an argument. The message names the cause."""


class CovmapWarning(UserWarning):
    """The result stands, with a limit that its reader should know of."""


class CovmapNote(CovmapWarning):
    """Worth knowing, but there is nothing to do about it."""


@dataclass(frozen=True)
class Message:
    """A warning, which needs action, or a note, which does not. Logic reads its code and level, never its text."""

    code: str
    """Its kind, which stays the same when the text is reworded."""
    text: str
    """For the operator."""
    customer_text: str | None = None
    """What a customer's documents say of it, if it changes what they should believe."""
    level: Level = "warning"

    def __str__(self) -> str:
        return f"{self.level.title()}: {self.text}"


def _issue(message: Message) -> None:
    category = CovmapNote if message.level == "note" else CovmapWarning
    warnings.warn(message.text, category, stacklevel=_caller_level())


def _caller_level() -> int:
    """The stack level of the line that called into covmap, counted from this function's caller."""
    frame, level, found = inspect.currentframe(), 0, 1
    while frame:
        if frame.f_globals.get("__name__", "").partition(".")[0] == "covmap":
            found = level + 1
        frame, level = frame.f_back, level + 1
    return found


on_warning: ContextVar[Callable[[Message], None]] = ContextVar("on_warning", default=_issue)
"""The command line prints warnings itself, since Python's filters could hide them."""


class WarningLog(list[Message]):
    """The warnings and notes of one job, each kept and issued once."""

    def add(self, message: Message) -> None:
        if message not in self:
            self.append(message)
            on_warning.get()(message)

    def add_all(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.add(message)

    def warn(self, code: str, text: str, customer_text: str | None = None) -> None:
        self.add(Message(code, text, customer_text))

    def note(self, code: str, text: str) -> None:
        self.add(Message(code, text, level="note"))

    def record(self) -> dict[str, list[Any]]:
        """A summary's "messages", and as plain text its "warnings", "notes" and the customer's "limits"."""
        return {
            "warnings": [message.text for message in self if message.level == "warning"],
            "notes": [message.text for message in self if message.level == "note"],
            "limits": list(dict.fromkeys(message.customer_text for message in self if message.customer_text)),
            "messages": [{key: value for key, value in vars(message).items() if value} for message in self],
        }


class SilentWarningLog(WarningLog):
    """Warnings that are kept but not issued, for work whose result may be thrown away."""

    def add(self, message: Message) -> None:
        if message not in self:
            self.append(message)


def recorded_messages(summary: Mapping[str, Any]) -> list[Message]:
    """The reverse of `WarningLog.record`. Summaries up to covmap 0.2 hold text alone, and no codes."""
    if "messages" in summary:
        return [Message(**keys) for keys in summary["messages"]]
    return [
        Message("cut-by-radius" if "cuts coverage short" in text else "uncoded", text, level=level)
        for level in get_args(Level)
        for text in summary.get(f"{level}s", ())
    ]


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest right one, and the choices."""
    names = list(choices)
    near = difflib.get_close_matches(wrong.lower(), names, n=1, cutoff=0.6)
    guess = f"Did you mean '{near[0]}'? " if near else ""
    return f"{guess}Choose from: {listing(names, most=24)}."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names joined for a message, cut short when there are many."""
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more

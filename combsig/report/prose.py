"""Parting what a client reads in a warning or a note from what only its modeller needs."""

import re

_JARGON = re.compile(r"(?<![\w-])--[a-z]|`[a-z][^`]*`|\b[a-z]+_[a-z]\w*|\b\w+\.(?:csv|gpkg|json|toml)\b|\bfftime\b")
_BREAK = re.compile(r"(?<=[.;]) ")
_FIGURE = re.compile(r"\d")
_ID = r"[^\s(),]*\d[^\s(),]*"
_IDS = re.compile(rf"(\d (?:link|node|signal|junction|zone)s) \({_ID}(?:, {_ID})+(?: and [\d,]+ more)?\)")


def is_technical(text: str) -> bool:
    """Whether it names a flag, a command, a column or a file."""
    return bool(_JARGON.search(text))


def unquoted(text: str) -> str:
    """Without the backticks that set off a command or a column in a terminal."""
    return re.sub(r"`([a-z][^`]*)`", r"\1", text)


def without_advice(text: str) -> str:
    """Less the sentences and clauses that say which flag, column or command to use.

    A finding is never left out, and so the first stays, as does any that gives a figure.

    >>> without_advice("The search was short of time. A longer --time-limit should do better.")
    'The search was short of time.'
    """
    first, *others = _BREAK.split(text)
    kept = [part for part in others if not is_technical(part) or _FIGURE.search(re.sub(r"--\S+ \S+", "", part))]
    said = unquoted(" ".join([first, *kept]))
    return said if kept == others else re.sub(r";(?= [A-Z]|$)", ".", said)


def for_a_client(text: str) -> str:
    """Without its advice or its lists of ids.

    >>> for_a_client("Queues block back from 7 links (4, 9, 12, 15, 16 and 2 more). Run `combsig simulate`.")
    'Queues block back from 7 links.'
    """
    return _IDS.sub(r"\1", without_advice(text))

"""The queries that every Python driver asks, and the lines that clients_test.go reads."""

import os
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, timezone

SHOW_ROUTE = "SHOW wavesum.last_route"
PARAMS = (datetime(2024, 2, 1, tzinfo=timezone.utc), datetime(2024, 7, 1, 2, tzinfo=timezone(timedelta(hours=2))), 150)
NAIVE_PARAMS = (datetime(2024, 2, 1), datetime(2024, 7, 1), 150)


def queries(placeholder: str = r"\g<0>") -> list[tuple[str, str]]:
    """Returns each route with its query, in a driver's way of marking parameters."""
    return [(route, re.sub(r"\$\d", placeholder, os.environ[route.upper() + "_SQL"])) for route in ("direct", "assisted")]


def report(want: str, habit: str, rows: Iterable[Sequence[object]], taken: object) -> None:
    print(want, habit, taken, [tuple(row) for row in rows], sep=" | ")

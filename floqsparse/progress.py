"""Progress on standard error: a bar on a terminal, plain lines in a batch log."""

from __future__ import annotations

import sys
import time

_BAR = 24
_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    """Make one on a single rank; the others pass `shown=False`."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._terminal = shown, sys.stderr is not None and sys.stderr.isatty()
        self._began = self._printed = time.monotonic()
        self._stage = ""

    def update(self, stage: str, fraction: float, detail: str = "") -> None:
        now, fraction = time.monotonic(), min(1.0, max(0.0, fraction))
        wait = 0.1 if self._terminal else _SECONDS_BETWEEN_LINES
        if not self._shown or (stage == self._stage and now - self._printed < wait):
            return
        self._stage, self._printed = stage, now
        status = f"{fraction:4.0%} {now - self._began:6.1f} s  {detail}".rstrip()
        if self._terminal:
            filled = round(_BAR * fraction)
            bar = "#" * filled + "-" * (_BAR - filled)
            sys.stderr.write(f"\r\033[K{stage} [{bar}] {status}")
        else:
            sys.stderr.write(f"{stage}: {status}\n")
        sys.stderr.flush()

    def close(self) -> None:
        if self._stage and self._terminal:
            sys.stderr.write("\r\033[K")
            sys.stderr.flush()

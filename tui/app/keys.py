"""Keeps typed keys in their order.

Textual sends each key to whatever has the focus as it arrives. Keys that come in a burst, as they do over SSH, would
reach a dialog that has yet to open or has just closed. So each waits until the one before it has had its whole effect.
"""

import asyncio
import time
from collections import deque
from typing import Any

from textual import events
from textual.app import App
from textual.widget import Widget

# The next key is released after this long, even if the app has not come to rest.
LONGEST_WAIT_SECONDS = 2.0
# The app is at rest once it has had no message waiting for this many turns of the event loop in a row.
QUIET_TURNS = 4


class KeyQueue:
    """Holds back each key until the app has dealt with the one before it."""

    def __init__(self, app: App[Any]) -> None:
        self.app = app
        self._held: deque[events.Event] = deque()
        self._released: events.Event | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None

    def holds(self, event: events.Event) -> bool:
        """Whether the event must wait. If so it is posted again in its turn."""
        if not isinstance(event, events.Key | events.Paste) or event.is_forwarded or event is self._released:
            return False
        if self._is_waiting() and isinstance(event, events.Key) and event.key == "escape":
            # Whatever was typed for the dialogs that were to follow must not reach the panes.
            self._held.clear()
            return False
        if self._task:
            self._held.append(event)
            return True
        self._task = asyncio.create_task(self._release())
        return False

    def _is_waiting(self) -> bool:
        """Whether a dialog waits for the worker, and will then give way to another."""
        return bool(self.app.screen_stack) and getattr(self.app.screen, "HOLDS_KEYS", False)

    def _quiet(self) -> bool:
        screen = self.app.screen
        if len(self.app.screen_stack) > 1 and not (screen.is_mounted and (screen.focused or not screen.focus_chain)):
            return False
        return not any(node.message_queue_size for node in (self.app, screen, *screen.walk_children(Widget)))

    async def _settle(self) -> None:
        deadline = time.monotonic() + LONGEST_WAIT_SECONDS
        quiet = 0
        while quiet < QUIET_TURNS and time.monotonic() < deadline and self.app.screen_stack:
            if self._is_waiting():
                deadline = time.monotonic() + LONGEST_WAIT_SECONDS
                quiet = 0
                await asyncio.sleep(0.02)
                continue
            quiet = quiet + 1 if self._quiet() else 0
            await asyncio.sleep(0 if quiet else 0.001)

    async def _release(self) -> None:
        try:
            await self._settle()
            while self._held:
                self._released = self._held.popleft()
                self.app.post_message(self._released)
                await self._settle()
        finally:
            self._task = None

"""Make Ctrl-C stop a command, always and soon.

Python raises KeyboardInterrupt once, wherever it happens to be. A library's callback or bare `except` can
swallow it, and compiled code does not see it until it returns. So a thread raises it again until the command
unwinds, and ends the process itself if that takes too long.
"""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from gsbcli.files import remove_unfinished
from gsbcli.signals import STOP_SIGNALS

INTERRUPTED = "Interrupted. No partial file was left."
_SECONDS_TO_UNWIND = 2.0
_SECONDS_BETWEEN_TRIES = 0.02
_SHOW_CURSOR = "\x1b[?25h\n"


class _Listener:
    """There is one, as a process has one handler for each signal."""

    def __init__(self) -> None:
        self.interrupted = self.finished = False
        self.advisers: list[Callable[[], str | None]] = []

    def on_signal(self, _number: int, _frame: object) -> None:
        cleaning_up = self.interrupted and sys.exception() is not None
        self.interrupted = True
        if not (self.finished or cleaning_up):
            raise KeyboardInterrupt

    def watch(self, signals: socket.socket) -> None:
        while received := signals.recv(1):
            if received[0] in STOP_SIGNALS:
                return self._insist(signal.Signals(received[0]))

    def _insist(self, number: signal.Signals) -> None:
        deadline = time.monotonic() + _SECONDS_TO_UNWIND
        while time.monotonic() < deadline:
            time.sleep(_SECONDS_BETWEEN_TRIES)
            if self.finished:
                return
            _thread.interrupt_main(number)
        remove_unfinished()
        with suppress(Exception):  # the terminal may be gone
            lines = [f"Error: {INTERRUPTED}", *(advise() for advise in self.advisers[:1])]
            text = _SHOW_CURSOR * os.isatty(2) + "\n".join(filter(None, lines)) + "\n"
            os.write(2, os.fsencode(text))
        os._exit(1)


_listener = _Listener()


@contextmanager
def advice_if_interrupted(advise: Callable[[], str | None]) -> Iterator[None]:
    """`advise` says how to go on. The outermost wins, because it knows the command that was typed."""
    _listener.advisers.append(advise)
    try:
        yield
    except BaseException as error:
        interrupted = _listener.interrupted or isinstance(error, KeyboardInterrupt)
        if not (interrupted and len(_listener.advisers) == 1 and (advice := advise())):
            raise
        interruption = KeyboardInterrupt()
        interruption.add_note(advice)
        raise interruption from error
    finally:
        _listener.advisers.pop()


@contextmanager
def interruptible() -> Iterator[None]:
    """After a signal to stop, the block ends in KeyboardInterrupt whatever became of the first one."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    report_unraisable = sys.unraisablehook
    _listener.finished = False

    def unless_interruption(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            report_unraisable(unraisable)

    with ExitStack() as stack:
        stack.callback(setattr, _listener, "interrupted", False)
        receiver, sender = map(stack.enter_context, socket.socketpair())
        sender.setblocking(False)
        for number in STOP_SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # `nohup` and `&` ask for deafness
                stack.callback(signal.signal, number, signal.signal(number, _listener.on_signal))
        watcher = threading.Thread(target=_listener.watch, args=[receiver], daemon=True)
        watcher.start()
        stack.callback(watcher.join)
        stack.callback(sender.shutdown, socket.SHUT_WR)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False))
        stack.callback(setattr, sys, "unraisablehook", report_unraisable)
        sys.unraisablehook = unless_interruption
        try:
            yield
        except Exception:
            if not _listener.interrupted:  # otherwise a library has turned it into an error of its own
                raise
        finally:
            _listener.finished = True
            if _listener.interrupted:
                remove_unfinished()
        if _listener.interrupted:
            raise KeyboardInterrupt

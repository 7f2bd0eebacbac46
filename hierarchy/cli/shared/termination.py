"""Stopping on a signal in good order, so that no temporary or half-written file is left."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(SystemExit):
    """The process was told to end, as by `kill`, a job's time limit or a closed terminal."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = signal.Signals(number)


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Raise `Terminated` on a signal that would otherwise end the process on the spot.

    Also repeat that, or a Ctrl-C, if it lands in a finaliser or a callback, as it often does in a
    compiler. Python cannot raise it there, and would print a traceback and carry on.
    """
    previous, repeats, ending = sys.unraisablehook, [], threading.Event()
    owner = os.getpid()

    def end(number: int, _: object) -> None:
        if os.getpid() != owner:  # a forked worker, whose parent counts on its dying
            os._exit(128 + number)
        if not ending.is_set():  # `timeout` signals twice, and the second would stop the cleaning
            ending.set()
            raise Terminated(number)

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if isinstance(lost.exc_value, Terminated):
            ending.clear()
            number = lost.exc_value.number
        elif lost.exc_type is KeyboardInterrupt:
            number = signal.SIGINT
        else:
            previous(lost)
            return
        repeats.append(threading.Timer(0.05, _thread.interrupt_main, [number]))
        repeats[-1].start()

    is_main = threading.current_thread() is threading.main_thread()
    taken = [one for one in _ENDINGS if is_main and signal.getsignal(one) == signal.SIG_DFL]
    for one in taken:
        signal.signal(one, end)
    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous
        for repeat in repeats:
            repeat.cancel()
        for one in taken:
            signal.signal(one, signal.SIG_DFL)

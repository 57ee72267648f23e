"""A stop for hangs. quadprog ignores signals, but not faulthandler's thread, which runs in C."""

import faulthandler
import sys
from contextlib import contextmanager


@contextmanager
def watchdog(seconds=240):
    faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()

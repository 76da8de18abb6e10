import signal
from contextlib import suppress

import pytest

from metava.cli.interrupts import insisting


def test_a_swallowed_ctrl_c_is_raised_at_the_next_report():
    reports, inherited = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with insisting(lambda *how_far: reports.append(how_far)) as progress:
            progress("valuing", 1, 3)
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            with pytest.raises(KeyboardInterrupt):
                progress("valuing", 2, 3)
        assert reports == [("valuing", 1, 3)]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, inherited)

"""A decoder that a helper process can import, and that crashes on some files."""

import os
import signal

from ptorch_ptf.io.formats import registry

TRIGGER = b"crash"


def decode(data, max_megapixels):
    if data.endswith(TRIGGER):
        os.kill(os.getpid(), signal.SIGSEGV)
    return registry.decode(data, max_megapixels)

"""Reads a feeder with OpenDSS in this process, for tests that try many small scripts."""

import contextlib
import functools
from tempfile import TemporaryDirectory
from unittest import mock

from cosim_plant.opendss import engine
from cosim_plant.opendss.build import build

_vocabulary = functools.cache(engine.vocabulary)


def read_here(path):
    # OpenDSS moves to the folder that it was loaded in, so a trace would be left there.
    patched = mock.patch.multiple(engine, vocabulary=_vocabulary, _leave_trace=lambda doing: None)
    with TemporaryDirectory() as folder, contextlib.chdir(folder), patched:
        return build(engine.take_snapshot(path))

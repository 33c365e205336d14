"""Reads a feeder with OpenDSS in this process, for tests that try many small scripts."""

import contextlib
import functools
from tempfile import TemporaryDirectory
from unittest import mock

from cosim_plant.opendss import engine
from cosim_plant.opendss.build import build

_vocabulary = functools.cache(engine.vocabulary)


def read_here(path):
    with TemporaryDirectory() as folder, contextlib.chdir(folder), mock.patch.object(engine, "vocabulary", _vocabulary):
        return build(engine.take_snapshot(path))

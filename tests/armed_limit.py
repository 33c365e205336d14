"""A silence limit that cannot pass until a test has made something hang, however slow the machine."""

import os
from pathlib import Path


class ArmedLimit(float):
    """Counts only once the file `flag` exists, and only in the process that made it or only in the others."""

    def __new__(cls, seconds, flag, here=True, maker=None):
        limit = super().__new__(cls, seconds)
        limit.terms = str(flag), here, maker or os.getpid()
        return limit

    def __getnewargs__(self):
        return float(self), *self.terms

    def __lt__(self, silent_s):
        flag, here, maker = self.terms
        return (os.getpid() == maker) == here and Path(flag).exists() and float(self) < silent_s

"""Gathers a scenario's problems, so that one error can list them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from cosim_plant.errors import InputError, NoSolutionError


class Problems(list[str]):
    @contextmanager
    def under(self, key: str) -> Iterator[None]:
        """Note what goes wrong in the block against this key, and go on."""
        try:
            yield
        except (InputError, NoSolutionError) as error:
            self.append(f"{key}: {error}")

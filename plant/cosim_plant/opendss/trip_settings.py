"""Turns the curves, pick-ups and shots of one OpenDSS relay, recloser or fuse into our settings."""

from collections.abc import Mapping
from math import inf, isfinite

from cosim_plant.network.protection_settings import Curve, Overcurrent, ProtectiveDevice, Terminal
from cosim_plant.opendss.snapshot import Properties, numbers

_DEFAULT_PICKUP_A = 1.0
_LEAST_TIME_S = 0.001  # what OpenDSS takes a curve's time of zero for
_KEPT_INTERVALS = 4  # OpenDSS has room for no more
_PLAUSIBLE_INTERVAL_S = (1e-6, 1e6)  # one that the file never gave holds whatever was in memory
_LAST_DEFAULT_INTERVAL_S = 2.0
_MAX_RECLOSES = 99


class TripSettings:
    """`records` holds this device's properties and those of its curves. What is amiss is noted in `problems`."""

    def __init__(self, name: str, records: Mapping[str, Properties]) -> None:
        self.name, self.records = name, records
        self.kind = name.partition(".")[0]
        self.given = records[name]
        self.problems: list[str] = []

    def device(self, monitored: Terminal, switched: Terminal) -> ProtectiveDevice | None:
        """None if it has no element that could operate."""
        is_fuse = self.kind == "fuse"
        intervals_s = () if is_fuse else self._intervals_s()
        phase = self._fuse_link() if is_fuse else self._element("phase", len(intervals_s) + 1)
        ground = None if is_fuse else self._element("ground", len(intervals_s) + 1)
        if not phase and not ground:
            self.problems = self.problems or ["has no curve, so it does not act"]
            return None
        return ProtectiveDevice(
            name=self.name,
            monitored=monitored,
            switched=switched,
            switched_name=self.given["switchedobj"],
            phase=phase,
            ground=ground,
            delay_s=max(0.0, self._number("breakertime" if self.kind == "relay" else "delay")),
            reclose_intervals_s=intervals_s,
            reset_s=inf if is_fuse else self._number("reset"),
            starts_locked_out=self.given["normal"] == self.given["state"] == "open",
        )

    def _number(self, key: str) -> float:
        """OpenDSS prints dashes for a value that is not a number."""
        try:
            return float(self.given[key])
        except ValueError:
            return float("nan")

    def _is_positive(self, key: str, part: str) -> bool:
        if 0 < self._number(key) < inf:
            return True
        self.problems.append(f"has {key}={self.given[key]}, which must be above zero, so its {part} does not act")
        return False

    def _fuse_link(self) -> Overcurrent | None:
        if not self._is_positive("ratedcurrent", "link"):
            return None
        curve = self._curve("fusecurve", self._number("ratedcurrent"), None)
        return Overcurrent((curve,)) if curve else None

    def _element(self, unit: str, shots: int) -> Overcurrent | None:
        """The phase or the ground element. As in OpenDSS, an instantaneous trip needs a curve beside it."""
        pickup_a, instantaneous_a = self._number(f"{unit}trip"), self._number(f"{unit}inst")
        keys = self._curve_keys(unit, shots)
        is_definite = self.kind == "relay" and self._number("delay") > 0
        if not is_definite and not any(self.given[curve] for curve, _ in keys):
            if pickup_a not in (_DEFAULT_PICKUP_A, 0) or instantaneous_a > 0:
                self.problems.append(f"has a {unit} pick-up but no {keys[0][0]}, so its {unit} element does not act")
            return None
        if not self._is_positive(f"{unit}trip", f"{unit} element"):
            return None
        curves: list[Curve | None]
        if is_definite:
            curves = [Curve((pickup_a,), (self._number("delay"),))] * shots
        else:
            by_keys = {pair: self._curve(pair[0], pickup_a, pair[1]) for pair in dict.fromkeys(keys)}
            curves = [by_keys[pair] for pair in keys]
        has_instantaneous = instantaneous_a > 0 and (is_definite or self.given[keys[0][0]])
        element = Overcurrent(tuple(curves), instantaneous_a if has_instantaneous else inf)
        return element if element.pickup_a < inf else None

    def _curve_keys(self, unit: str, shots: int) -> list[tuple[str, str]]:
        """For each shot, the properties that hold its curve and its time dial."""
        if self.kind == "relay":
            return [(f"{unit}curve", f"td{unit}")] * shots
        speeds = ["fast" if shot < self._number("numfast") else "delayed" for shot in range(shots)]
        return [(f"{unit}{speed}", f"td{unit[:2]}{speed}") for speed in speeds]

    def _curve(self, key: str, pickup_a: float, dial_key: str | None) -> Curve | None:
        name = self.given[key]
        if not name:
            self.problems.append(f"has no {key}, so it does not trip on that curve")
            return None
        if dial_key and not self._is_positive(dial_key, key):
            return None
        dial = self._number(dial_key) if dial_key else 1.0
        record = self.records[f"tcc_curve.{name}"]
        multiples, times_s = numbers(record["c_array"]), numbers(record["t_array"])
        while multiples and multiples[-1] == 0:  # npts counts more points than were given
            multiples.pop()
        times_s = times_s[: len(multiples)]
        rises = bool(multiples) and multiples[0] > 0 and multiples == sorted(multiples)
        if not (rises and len(times_s) == len(multiples) and any(times_s) and all(map(isfinite, multiples + times_s))):
            self.problems.append(
                f"does not trip on its {key}: tcc_curve.{name} needs npts, a c_array that rises from above zero, "
                "and a t_array"
            )
            return None
        return Curve(
            tuple(pickup_a * multiple for multiple in multiples),
            tuple(dial * (time_s if time_s > 0 else _LEAST_TIME_S) for time_s in times_s),
        )

    def _intervals_s(self) -> tuple[float, ...]:
        count = min(max(0, int(self.given["shots"]) - 1), _MAX_RECLOSES)
        given_s = numbers(self.given.get("recloseintervals", ""))[:_KEPT_INTERVALS] if count else []
        least_s, most_s = _PLAUSIBLE_INTERVAL_S
        if len(given_s) == _KEPT_INTERVALS and not least_s <= given_s[-1] <= most_s:
            given_s.pop()
        if len(given_s) < count:
            last_s = given_s[-1] if given_s else _LAST_DEFAULT_INTERVAL_S
            self.problems.append(f"has more shots than reclose intervals; the rest are taken as {last_s:g} s")
            given_s += [last_s] * (count - len(given_s))
        return tuple(given_s)

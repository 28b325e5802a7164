"""From an event's name to its time and back, without a network."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from gwdsl.conversion.literals import Unconvertible

# GWOSC's GPS times of the events that are named by their date alone. Later names hold the time.
_BY_DATE = {
    "GW150914": 1126259462.4,
    "GW151012": 1128678900.4,
    "GW151226": 1135136350.6,
    "GW170104": 1167559936.6,
    "GW170608": 1180922494.5,
    "GW170729": 1185389807.3,
    "GW170809": 1186302519.8,
    "GW170814": 1186741861.5,
    "GW170817": 1187008882.4,
    "GW170818": 1187058327.1,
    "GW170823": 1187529256.5,
    "GW190412": 1239082262.2,
    "GW190425": 1240215503.0,
    "GW190521": 1242442967.4,
    "GW190814": 1249852257.0,
}
_NAME = re.compile(r"GW\d{6}(_\d{6}(?!\d))?", re.ASCII)
_FORM = "GW%y%m%d_%H%M%S"
_EPOCH = datetime(1980, 1, 6) - timedelta(seconds=18)  # with the leap seconds up to 2017
_LAST_LEAP = 1167264017  # GPS s
_REACH = 2000.0  # s: how far an event's long file extends to either side


class Time(NamedTuple):
    gps: float
    uncertainty: float = 0.0  # s


def time_of(event: str) -> Time:
    if (name := re.sub(r"-v\d+$", "", event)) in _BY_DATE:
        return Time(_BY_DATE[name])
    with suppress(ValueError):
        second = (datetime.strptime(name, _FORM) - _EPOCH).total_seconds()
        second -= second < _LAST_LEAP
        known = (Time(gps) for gps in _BY_DATE.values() if int(gps) == second)
        return next(known, Time(second + 0.5, 0.5))
    hint = "write its GPS time there, or its full name, and convert again"
    raise Unconvertible(f"the name {event} does not give the event's time", hint)


def event_at(gps: float, *texts: str) -> str | None:
    """The event whose public strain holds this time, if it is known, or one of `texts` names it."""
    if known := [name for name, time in _BY_DATE.items() if abs(time - gps) < _REACH]:
        return known[0]
    for name in (found[0] for text in texts for found in _NAME.finditer(text)):
        with suppress(Unconvertible):
            if abs(time_of(name).gps - gps) < _REACH:
                return name
    return None


def name_for(gps: float) -> str:
    """What an event at this time would be called."""
    if not 0 < gps < 2**31:
        raise Unconvertible(f"GWOSC has no strain at the GPS time {gps:g} s", "check trigger-time")
    return (_EPOCH + timedelta(seconds=int(gps) + (gps < _LAST_LEAP))).strftime(_FORM)

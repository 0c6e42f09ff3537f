"""What a health check says: what changed, since which day, by how much, and what to check."""

import numpy as np

from covmap.errors import listing
from covmap.export.wording.words import counted
from covmap.tables.logs.faults import Fault
from covmap.tables.logs.history import History, date_of
from covmap.tables.logs.receptions import DAY_S

_CUT_OFF_DAYS = 3


def health_verdict(faults: list[Fault], history: History) -> str:
    lasting = len({(fault.is_of_gateway, fault.index) for fault in faults if not fault.until})
    ended = sum(bool(fault.until) for fault in faults)
    sensors, gateways = int(history.arrived.any(1).sum()), len(np.unique(history.gateway))
    first, last = map(date_of, history.period_s)
    network = f"{counted(sensors, 'sensor')} and {counted(gateways, 'gateway')}, from {first} to {last}"
    if lasting:
        return f"Of {network}, {lasting} {'needs' if lasting == 1 else 'need'} attention."
    if ended:
        return f"In {network}, {counted(ended, 'fault')} came and went, and none is left."
    return f"No fault was found in {network}."


def finding_text(fault: Fault, faults: list[Fault], history: History) -> str:
    what, check = _of_gateway(fault, faults, history) if fault.is_of_gateway else _of_sensor(fault, faults, history)
    subject = f"'{fault.subject}'" if fault.subject else "The gateway" if fault.is_of_gateway else "The device"
    return f"{subject} {what} {check}"


def _change(fault: Fault, more: str) -> str:
    onset = f", a change that took {fault.onset_days} days" if fault.onset_days > 3 else ""
    return f"{abs(fault.change_db):.0f} dB {more} {fault.period}{onset}"


def _of_gateway(fault: Fault, faults: list[Fault], history: History) -> tuple[str, str]:
    has = "" if fault.until else "has "
    if fault.kind == "gateway_down":
        hours = (min(fault.end_s, history.period_s[1]) - fault.start_s) / 3600
        length = f"{hours:.0f} hours" if hours < 48 else f"{hours / 24:.0f} days"
        what = f"{has}heard nothing for {length}, {fault.period}, while other gateways went on."
        check = "Check its power and its backhaul."
    elif fault.kind == "gateway_noisy":
        what = f"{has}had {_change(fault, 'more noise')}, which costs as much margin."
        check = "Look for a new transmitter, inverter or power supply near it."
    else:
        what = f"{has}heard its sensors {_change(fault, 'weaker')}."
        check = "Check its antenna, and its cable and connectors for water."
        if fault.is_compared:
            what += " They did not fall at the other gateways."
        else:
            what += " No other gateway hears enough of them to rule out the weather or a change in all their paths."
    blamed = {other.index for other in faults if not other.is_of_gateway and not other.until}
    cut_off = [
        repr(history.reading.senders.names[index])
        for index in history.sensor[history.gateway == fault.index].tolist()
        if index not in blamed and abs(history.arrivals_s[index][-1] - fault.start_s) < _CUT_OFF_DAYS * DAY_S
        if history.period_s[1] - history.arrivals_s[index][-1] > DAY_S
    ]
    return what + f" Not heard since then: {listing(cut_off)}." * bool(cut_off and not fault.until), check


def _of_sensor(fault: Fault, faults: list[Fault], history: History) -> tuple[str, str]:
    is_weaker = any(other.kind == "sensor_weaker" and other.index == fault.index for other in faults)
    if fault.kind == "sensor_silent":
        what = f"was not heard {fault.period}." if fault.until else f"has not been heard {fault.period}."
        check = "It grew weaker first, so check its path and antenna." if is_weaker else "Check it and its battery."
        return what, check
    if fault.kind == "sensor_losing":
        before, after = fault.delivery
        what = f"{'' if fault.until else 'has '}lost more packets {fault.period}: "
        check = "Its level fell too." if is_weaker else "Check for interference, a weak battery or a marginal path."
        return f"{what}its delivery fell from {before:.0%} to {after:.0%}.", check
    what = f"{'was' if fault.until else 'has been'} {_change(fault, 'weaker')}."
    if history.is_power_controlled[fault.index, : history.day_of(fault.start_s)][-7:].any():
        what += " ADR may hide more, by raising its power."
    if fault.is_compared:
        what += " It fell at every gateway that hears it."
        check = "Check its antenna and battery, and for a crop or water around it."
    else:
        check = "Only one gateway hears it well, so check both the sensor and the path for a crop or a new obstacle."
    if not np.isfinite(history.spreading_factor[fault.index]).any():
        check += " The log has no spreading factor, so a cut in power by ADR is not ruled out."
    return what, check

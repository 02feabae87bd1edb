"""Synthetic EDIFACT MSCONS messages."""

from datetime import timedelta
from itertools import count

import pytest

from stowatt import InputError
from tests.unit.stowatt.readers.support import BERLIN, doubt, expected, instants, read, rows, values

FIRST = "2024-10-27T00:30"


def channel(obis, *quantities, zone="UTC"):
    segments = ["LIN+1", f"PIA+5+1-1?:{obis}:SRW"]
    for quantity, start in zip(quantities, instants(FIRST, len(quantities)), strict=True):
        segments.append(f"QTY+{quantity}")
        for qualifier, time in ((163, start), (164, start + timedelta(minutes=15))):
            [local] = instants(f"{time:%FT%R}", 1, zone=zone)
            segments.append(f"DTM+{qualifier}:{local:%Y%m%d%H%M}?{f'{local:%z}'[:3]}:303")
    return "'".join(segments) + "'"


def message(**meters):
    bodies = (
        f"UNH+1+MSCONS:D:04B:UN:2.4b'NAD+DP+O?'Neill?? ?+ Co'LOC+172+{meter}'"
        f"DTM+163:202410010000?+00:303'{channels}UNT+9+1'"
        for meter, channels in meters.items()
    )
    return f"UNA:+.? 'UNB+UNOC:3+1:500+2:500+241101:1200+1'{''.join(bodies)}UNZ+1+1'"


PLAIN = message(DE1=channel("1.29.0", "220:0.5:KWH", "67:1.25:KWH", "220:2:KWH", zone=BERLIN))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN[9:],
        PLAIN.replace("'", "'\r\n"),
        "\n".join(PLAIN[at : at + 80] for at in range(0, len(PLAIN), 80)),
        PLAIN.replace("UNA:+.", "UNA:+,").replace("0.5:", "0,5:").replace("1.25:", "1,25:"),
        PLAIN.replace("'", "~"),
        PLAIN.replace(":KWH", ""),
    ],
    ids=count(),
)
def test_a_load_profile_across_the_clock_change(text):
    reading = read(text)
    assert (reading.format, rows(reading)) == ("MSCONS", expected(FIRST, [2, 5, 8]))


def test_export_is_taken_off_and_other_channels_are_left_out():
    channels = channel("1.29.0", "220:3:KWT", "220:0:KWT") + channel(
        "2.29.0", "220:1:KWT", "220:2:KWT"
    )
    text = message(DE1=channels + channel("3.29.0", "220:9:K3", "220:9:K3"))
    assert values(read(text)) == [2, -2]
    assert values(read(text, column="2.29.0")) == [-1, -2]
    assert values(read(text, import_column="2.29.0", export_column="1.29.0")) == [-2, 2]


def test_an_unusable_value_is_missing():
    assert values(read(message(DE1=channel("1.5.0", "220:1", "20:0", "220:3")))) == [1, 3]


def test_meters_and_rival_channels_are_asked_about():
    text = message(DE1=channel("1.5.0", "220:1"), DE2=channel("1.5.0", "220:2"))
    assert (doubt(text), values(read(text, meter="DE2"))) == ("meter", [2])
    assert doubt(message(DE1=channel("1.5.0", "220:4") + channel("1.29.0", "220:1"))) == "column"


def test_an_older_message_gives_one_start_and_a_step():
    text = message(DE1="DTM+672:15:806'LIN+1'PIA+5+1-1?:1.5.0'QTY+46:1'QTY+46:2'")
    assert rows(read(text)) == expected("2024-10-01T00:00", [1, 2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN[:-40], "cut short"),
        (PLAIN.replace("MSCONS", "UTILMD"), "'UTILMD' message"),
        (PLAIN.replace("1.25", "x"), r"segment 11, 'QTY\+67:x:KWH', has a bad time or number"),
        (PLAIN.replace("20241027", "20241327"), "has a bad time or number"),
        (PLAIN.replace("1.29.0", "1.8.0"), "no load profile"),
        (PLAIN.replace("DTM+164", "DTM+9"), "has no times"),
    ],
    ids=count(),
)
def test_a_faulty_message_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)

"""What MQTT messages say: values, stamps and quality."""

import json

import pytest
from lzservice.connect.payloads import Reader, content_of
from lzservice.connect.source import Unusable, Wire
from lzservice.connect.wiring import Signal

TEN = 1_710_410_400_000_000  # 10:00 UTC on 14 March 2024


def reader(**fields):
    return Reader(Wire("tank", "level", Signal.parse({"tag": "t", "time": "ts", **fields}), None))


def values(message, **fields):
    one = reader(**fields)
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return [one.value(record) for record in one.records(content_of(payload))]


@pytest.mark.parametrize(
    ("payload", "value"),
    [(b"21.5", 21.5), (b" -2e3\r\n", -2000), (b"+.5\0", 0.5), (b'"7"', 7), (b"true", 1), (b"OFF", 0)],
)
def test_a_plain_payload(payload, value):
    assert values(payload, time="arrival") == [value]


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"null",
        b"NaN",
        b"1e999",
        b"1,234",
        b"1 234",
        b"21 C",
        b"unavailable",
        b"\xff\x00",
        b"[1, 2]",
        b"[" * 9999,
    ],
    ids=lambda payload: repr(payload[:12]),
)
def test_what_is_no_number_is_never_read_as_one(payload):
    with pytest.raises(Unusable):
        values(payload, time="arrival")


def test_a_value_is_found_by_its_path_and_scaled():
    assert values({"a": {"b.c": [1, {"d": "4"}]}}, value="a.b.c.1.d", scale=0.5, offset=1) == [3]
    assert values([3, 4], value=1) == [4]
    assert values([{"value": 1}, {"value": 2}]) == [1, 2]
    assert values({"other": 1}) == []
    assert values({"value": -9999}, missing=-9999, scale=2) == [None]


def test_a_gateway_s_list_of_tags():
    message = {"ts": TEN, "values": [{"id": 1, "v": 5, "q": True}, {"id": 2, "v": 6, "q": False}]}
    fields = {"each": "values", "value": "v", "quality": "q"}
    assert values(message, where={"id": 1}, **fields) == [5]
    with pytest.raises(Unusable, match="the quality is 'false'"):
        values(message, where={"id": 2}, **fields)


@pytest.mark.parametrize(
    ("flag", "good"),
    [
        ({"quality": "GOOD"}, None),
        ({"Quality": 192}, None),
        ({"isValid": 1}, None),
        ({"bad": False}, None),
        ({"quality": 0}, [0]),
        ({"status": "running"}, None),
    ],
)
def test_good_quality(flag, good):
    assert values({"value": 1, **flag}, good=good) == [1]


@pytest.mark.parametrize(
    "flag", ["Bad", "Uncertain_LastUsableValue", "stale", 0, 1, 64, 0x80000000, "0x40000000", False]
)
def test_quality_that_is_bad_or_unclear(flag):
    for message in ({"value": 1, "quality": flag}, {"quality": flag}):
        with pytest.raises(Unusable, match="the quality is"):
            values(message)


@pytest.mark.parametrize(
    ("stamp", "fields"),
    [
        (1710410400.25, {}),
        (1710410400250, {}),
        ("1710410400250000", {}),
        (1710410400250000000, {}),
        ("2024-03-14T10:00:00.25Z", {}),
        ("2024-03-14T11:00:00.250+01:00", {"zone": "Asia/Tokyo"}),
        ("2024-03-14 10:00:00.25", {}),
        ("2024-03-14T11:00:00.25", {"zone": "Europe/Berlin"}),
        ("14.03.2024 10:00:00.25", {"time_format": "%d.%m.%Y %H:%M:%S.%f"}),
        ("14.03.2024 11:00:00.25+0100", {"time_format": "%d.%m.%Y %H:%M:%S.%f%z", "zone": "Asia/Tokyo"}),
    ],
)
def test_stamps(stamp, fields):
    assert reader(**fields).time(content_of(json.dumps({"ts": stamp}).encode())) == TEN + 250_000


@pytest.mark.parametrize(
    "stamp", ["14/03/2024 10:00", "10:00:00", 0, 5000, 45000, 1e30, "1970-01-01T00:00:05Z", None, [1]]
)
def test_stamps_that_are_not_guessed_at(stamp):
    with pytest.raises(Unusable):
        reader().time(content_of(json.dumps({"ts": stamp}).encode()))


def test_a_count_with_its_unit():
    assert reader(time_unit="ms").time({"ts": "5000"}) == 5_000_000

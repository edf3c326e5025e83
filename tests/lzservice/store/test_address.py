import pytest
from lzservice.errors import ServiceError
from lzservice.store.address import StoreAddress


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://store", StoreAddress(nodes=(("store", 6379),))),
        (
            "rediss://me:p%40ss@[::1]:7/2",
            StoreAddress(nodes=(("::1", 7),), db=2, tls=True, username="me", password="p@ss"),
        ),
        ("unix:///a%20b/v.sock?db=1", StoreAddress(socket="/a b/v.sock", db=1)),
        ("redis+cluster://:pw@a:1,b", StoreAddress("cluster", (("a", 1), ("b", 6379)), password="pw")),
        (
            "redis+sentinel://a,b:2/plant/3?sentinel_password=s",
            StoreAddress("sentinel", (("a", 26379), ("b", 2)), service="plant", db=3, sentinel_password="s"),
        ),
    ],
)
def test_parse(url, expected):
    assert StoreAddress.parse(url) == expected


@pytest.mark.parametrize(
    "url",
    [
        "store:6379",
        "http://:secret@store",
        "redis://:secret@",
        "redis://:secret@a,b",
        "redis://:secret@a:port",
        "redis://:secret@a/zero",
        "redis://:secret@a?timeout=1",
        "redis+cluster://:secret@a/1",
        "redis+sentinel://:secret@a",
        "redis+ring://:secret@a",
        "unix://relative.sock",
    ],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(ServiceError, match="Redis URL is not valid") as error:
        StoreAddress.parse(url)
    assert "secret" not in str(error.value)

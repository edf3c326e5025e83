from support.streams import LEAKING, LEVEL, TANKS, follow, ok, post, post_batch, refused, register


def test_events_start_with_the_latest_and_miss_nothing(http, new_id):
    path = register(http, new_id(), LEVEL)
    latest = post_batch(http, path, [{"y": 0}] * 3)[-1]
    with follow(http, path) as events:
        assert next(events) == (None, "2", latest)
        answers = [post(http, path, {"time": "a\n\ndata: b"}), *post_batch(http, path, [{"y": 0}] * 1200)]
        assert [next(events) for _ in answers] == [(None, str(each["k"]), each) for each in answers]


def test_events_resume(http, new_id):
    path = register(http, new_id(), LEVEL)
    post_batch(http, path, [{"y": 0}] * 10)
    for options, first in [
        ({"headers": {"Last-Event-ID": "4"}}, "5"),
        ({"params": {"from": 0}}, "0"),
        ({"params": {"from": 0}, "headers": {"Last-Event-ID": "6"}}, "7"),
        ({"headers": {"Last-Event-ID": "500"}}, "9"),  # from an earlier system with this id
    ]:
        with follow(http, path, **options) as events:
            assert next(events)[1] == first
    with follow(http, path, headers={"Last-Event-ID": "9"}) as events:
        answer = post(http, path, {})
        assert next(events) == (None, "10", answer)
    refused(http.get(f"{path}/events", headers={"Last-Event-ID": "soon"}), 422, "Last-Event-ID")


def test_reset_and_deletion_are_events(http, new_id):
    path = f"/v1/banks/{new_id()}"
    ok(http.put(path, json={"models": {"a": TANKS, "b": LEAKING}}), 201)
    with follow(http, path) as events:
        answer = post(http, path, {"u": 1, "y": 2})
        assert next(events) == (None, "0", answer)
        answer = ok(http.post(f"{path}/reset"))
        assert next(events) == ("reset", None, answer)
        http.delete(path)
        assert list(events) == [("deleted", None, {})]

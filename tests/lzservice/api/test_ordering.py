"""Registration, repeats, gaps, batches, history and lists: the same for systems and banks."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.streams import LEAKING, TANKS, history, ok, post, post_batch, refused, simulate

SAMPLES, _ = simulate(40)
DOCUMENTS = {"systems": {"model": TANKS}, "banks": {"models": {"healthy": TANKS, "leaking": LEAKING}}}


@pytest.fixture(params=DOCUMENTS)
def kind(request):
    return request.param


@pytest.fixture
def create(http, new_id, kind):
    def create(id=None, **options):
        path = f"/v1/{kind}/{id or new_id()}"
        ok(http.put(path, json={**DOCUMENTS[kind], **options}), 201)
        return path

    return create


def test_registration_is_idempotent(http, create, kind):
    path = create()
    answer = post(http, path, SAMPLES[0])
    respelled = json.dumps({**DOCUMENTS[kind], "on_gap": "reject"}, sort_keys=True).replace("1.0", "1")
    assert ok(http.put(path, content=respelled))["enclosure"] == answer
    refused(http.put(path, json={**DOCUMENTS[kind], "on_gap": "bridge"}), 409, "another body")
    assert ok(http.get(path))["on_gap"] == "reject"


def test_delete_removes_everything(http, create):
    path = create()
    post_batch(http, path, SAMPLES[:3])
    ok(http.delete(path), 204)
    for suffix in ("", "/enclosure", "/enclosure?set=true", "/history", "/events"):
        refused(http.get(path + suffix), 404, "register it")
    refused(http.post(f"{path}/measurements", json={}), 404)
    refused(http.post(f"{path}/reset"), 404)
    refused(http.delete(path), 404)
    assert history(http, create(path.rpartition("/")[2])) == []


def test_a_repeat_gets_the_stored_answer(http, create):
    path = create()
    answers = [http.post(f"{path}/measurements", json=sample).content for sample in SAMPLES[:5]]
    by_name = {"y": {"level": SAMPLES[2]["y"][0]}, "u": SAMPLES[2]["u"][0], "k": 2.0}
    assert http.post(f"{path}/measurements", json=by_name).content == answers[2]
    assert ok(http.get(f"{path}/enclosure"))["k"] == 4


@pytest.mark.parametrize("change", [{"y": [0.0]}, {"u": None}, {"time": "noon"}, {"k": 7}])
def test_other_content_or_a_gap_is_a_conflict(http, create, change):
    path = create()
    before = post_batch(http, path, SAMPLES[:5])
    assert refused(http.post(f"{path}/measurements", json=SAMPLES[2] | change), 409)["expected_k"] == 5
    assert history(http, path) == before


def test_a_bridged_gap_equals_unknown_samples(http, create):
    bridged, explicit = create(on_gap="bridge"), create()
    expected = post_batch(http, explicit, [*SAMPLES[:5], {}, {}, {}, SAMPLES[8]])
    assert post_batch(http, bridged, [*SAMPLES[:5], SAMPLES[8]]) == [*expected[:5], expected[8]]
    late = refused(http.post(f"{bridged}/measurements", json=SAMPLES[6]), 409, "not in the history")
    assert late["expected_k"] == 9


def test_a_batch_may_overlap_what_is_stored(http, create):
    expected = post_batch(http, create(), SAMPLES)
    path = create()
    post_batch(http, path, SAMPLES[:10])
    assert post_batch(http, path, [*SAMPLES[5:20], SAMPLES[19]]) == [*expected[5:20], expected[19]]
    # A first k anchors the samples that have none.
    anchored = [SAMPLES[15], *({"u": each["u"], "y": each["y"]} for each in SAMPLES[16:])]
    assert post_batch(http, path, anchored) == post_batch(http, path, anchored) == expected[15:]
    assert history(http, path) == expected


@pytest.mark.parametrize(
    ("last", "status", "words"),
    [
        ({"y": [1, 2]}, 422, "samples[8].y has 2 entries"),
        ({"y": [1e200]}, 422, "k = 10"),
        ({"k": 12}, 409, "samples[8].k is 12"),
        ({"k": 5}, 409, "other content"),
    ],
)
def test_a_batch_is_all_or_nothing(http, create, last, status, words):
    path = create()
    before = post_batch(http, path, SAMPLES[:2])
    response = http.post(f"{path}/measurements/batch", json={"samples": [*SAMPLES[2:10], last]})
    assert refused(response, status, words).get("expected_k", 2) == 2
    assert history(http, path) == before
    assert post(http, path, SAMPLES[2])["k"] == 2


def test_concurrent_samples_without_k_each_count_once(http, create):
    path = create()
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda i: post(http, path, {"time": i}), range(60)))
    assert sorted(answers, key=lambda each: each["k"]) == history(http, path)
    assert [each["time"] for each in answers] == list(range(60))


def test_history_pages(http, create):
    path = create()
    answers = post_batch(http, path, SAMPLES)
    assert ok(http.get(f"{path}/history?limit=7&from=3")) == {"enclosures": answers[3:10], "next": 10}
    assert ok(http.get(f"{path}/history?limit=7&from=3&to=9")) == {"enclosures": answers[3:10], "next": None}
    assert ok(http.get(f"{path}/history?from=40")) == {"enclosures": [], "next": None}
    assert ok(http.get(f"{path}/history?from=9&to=3")) == {"enclosures": [], "next": None}


@pytest.mark.parametrize("query", ["", "?set=true"])
def test_etag_changes_with_every_change(http, create, query):
    path = create()
    changes = [
        lambda: post(http, path, SAMPLES[0]),
        lambda: http.post(f"{path}/reset"),
        lambda: (http.delete(path), create(path.rpartition("/")[2])),
    ]
    seen = [http.get(f"{path}/enclosure{query}").headers["etag"]]
    for change in changes:
        unchanged = http.get(f"{path}/enclosure{query}", headers={"If-None-Match": f'"x", W/{seen[-1]}'})
        assert (unchanged.status_code, unchanged.content, unchanged.headers["etag"]) == (304, b"", seen[-1])
        change()
        changed = http.get(f"{path}/enclosure{query}", headers={"If-None-Match": ", ".join(seen)})
        assert changed.status_code == 200
        seen.append(changed.headers["etag"])


def test_list_pages_in_the_order_of_ids(http, create, new_id, kind):
    prefix = "zz" + new_id()
    ids = [f"{prefix}:{i:02}" for i in range(11)]
    for id in reversed(ids):
        path = create(id)
    answer = post(http, path, SAMPLES[0])
    listed, after = [], prefix
    while after is not None:
        page = ok(http.get(f"/v1/{kind}", params={"after": after, "limit": 4}))
        assert len(page[kind]) <= 4
        listed, after = listed + page[kind], page["next"]
    assert [each["id"] for each in listed if each["id"].startswith(prefix)] == ids
    assert listed[0]["enclosure"] == answer


def test_a_system_and_a_bank_may_share_an_id(http, new_id):
    id = new_id()
    for kind, document in DOCUMENTS.items():
        ok(http.put(f"/v1/{kind}/{id}", json=document), 201)
    post(http, f"/v1/systems/{id}", SAMPLES[0])
    assert ok(http.get(f"/v1/banks/{id}/enclosure"))["k"] is None

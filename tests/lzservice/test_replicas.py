"""Two API processes on one store behave as one."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support.servers import Service
from support.streams import LEAKING, LEVEL, TANKS, history, ok, post, refused, register, simulate, undisturbed

SAMPLES, _ = simulate(40)
EXPECTED = undisturbed({"model": TANKS}, SAMPLES)


@pytest.fixture(scope="module")
def other(service, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("replica"), service.redis_url) as running:
        yield running.http


def test_racing_clients_all_get_the_same_answer(http, other, new_id):
    id = new_id()
    clients = [http, other] * 3
    with ThreadPoolExecutor(len(clients)) as pool:
        statuses = pool.map(
            lambda each: each.put(f"/v1/systems/{id}", json={"model": TANKS}).status_code, clients
        )
        assert sorted(statuses) == [200] * 5 + [201]
        runs = pool.map(lambda each: [post(each, f"/v1/systems/{id}", sample) for sample in SAMPLES], clients)
        assert list(runs) == [EXPECTED] * len(clients)
    assert history(other, f"/v1/systems/{id}") == EXPECTED


def test_of_rival_contents_for_one_k_one_wins(http, other, new_id):
    path = register(http, new_id(), LEVEL)
    with ThreadPoolExecutor(4) as pool:
        for k in range(15):

            def send(i, k=k):
                return (http, other)[i % 2].post(f"{path}/measurements", json={"k": k, "time": i})

            responses = sorted(pool.map(send, range(4)), key=lambda each: each.status_code)
            assert [each.status_code for each in responses] == [200, 409, 409, 409]
            assert history(http, path)[k] == responses[0].json()


def test_samples_without_k_each_count_once(http, other, new_id):
    path = register(http, new_id(), LEVEL)
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda i: post((http, other)[i % 2], path, {"time": i}), range(90)))
    assert sorted(answers, key=lambda each: each["k"]) == history(http, path)


def test_any_process_continues_a_stream(http, other, new_id):
    path = register(http, new_id())
    assert [post((http, other)[i // 3 % 2], path, sample) for i, sample in enumerate(SAMPLES)] == EXPECTED


@pytest.mark.parametrize(
    "model", [TANKS, LEAKING, {**LEVEL, "C": [[1], [1]]}], ids=["same", "alike", "unlike"]
)
def test_a_new_system_with_an_old_id_inherits_nothing(http, other, new_id, model):
    id = new_id()
    path = register(http, id)
    for sample in SAMPLES[:3]:
        post(http, path, sample)

    ok(other.delete(path), 204)
    register(other, id, model)
    samples = [{"u": [1], "y": [7]} if "B" in model else {"y": [7, 7]}] * 4
    expected = undisturbed({"model": model}, samples)
    for sample in samples[:3]:  # up to the k at which the first process left the old system
        post(other, path, sample)
    assert post(http, path, samples[3]) == expected[3]
    assert history(http, path) == expected

    ok(other.delete(path), 204)
    refused(http.post(f"{path}/measurements", json=samples[0]), 404)


def test_subscribers_see_what_another_process_stores(http, other, new_id):
    path = register(http, new_id())
    with http.stream("GET", f"{path}/events") as response:
        post(other, path, SAMPLES[0])
        assert "id: 0" in response.iter_lines()

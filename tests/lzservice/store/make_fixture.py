"""Write a fixture of the current stored format.

    PYTHONPATH=tests python tests/lzservice/store/make_fixture.py tests/lzservice/store/format-N

Run it once for each new format. A released format's fixture never changes.
"""

import base64
import json
import sys
import tempfile
from itertools import chain
from pathlib import Path

from support.servers import RedisServer, Service, Worker, run_linezono
from support.stored import populate, populate_monitored


def commands(client):
    """Yield commands that rebuild our keys, whichever server and version runs them."""
    for key in sorted(client.keys("lz:*")):
        kind = client.type(key)
        if kind == b"string":
            yield [b"SET", key, client.get(key)]
        elif kind == b"hash":
            yield from ([b"HSET", key, *item] for item in sorted(client.hgetall(key).items()))
        elif kind == b"list":
            yield from ([b"RPUSH", key, item] for item in client.lrange(key, 0, -1))
        elif kind == b"zset":
            yield from (
                [b"ZADD", key, b"%d" % score, id] for id, score in client.zrange(key, 0, -1, withscores=True)
            )
        else:
            yield from ([b"XADD", key, id, *chain(*fields.items())] for id, fields in client.xrange(key))


def readable(argument):
    return (
        argument.decode()
        if argument.isascii() and b"\0" not in argument
        else [base64.b64encode(argument).decode()]
    )


def main(target):
    target.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(folder) as store,
        Service(folder, store.url) as service,
        Worker(folder, store.url),
    ):
        expected = {"monitored": populate_monitored(service.http), **populate(service.http)}
        (target / "expected.json").write_text(json.dumps(expected) + "\n")
        lines = [
            json.dumps([readable(part) for part in command]) + "\n" for command in commands(store.client)
        ]
        (target / "commands.jsonl").write_text("".join(lines))
        run_linezono("export", target / "export.jsonl", "--redis-url", store.url, check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

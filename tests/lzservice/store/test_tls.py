"""A store that asks for a client certificate, signed by an authority of the test's own."""

import shutil
import subprocess
from urllib.parse import urlencode

import pytest
from lzservice.errors import ServiceError, Unavailable
from lzservice.store import health
from lzservice.store.address import StoreAddress
from support.jobs import SCALAR, result_of
from support.servers import RedisServer, Service, Worker, free_port, on_store, single_node_cluster
from support.streams import LEVEL, post, register

pytestmark = pytest.mark.skipif(
    not (shutil.which("openssl") and shutil.which("redis-server")), reason="it needs openssl and redis-server"
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls files")

    def make(name, *options):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key")
        command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ("-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    make("ca", "-nodes", "-addext", "keyUsage=keyCertSign")
    make("server", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", "-nodes", *signed)
    make("stranger", "-nodes")
    make("locked", "-passout", "pass:phrase", *signed)
    return folder


def query(files, client="client", **changes):
    names = {"ssl_ca_certs": "ca.pem", "ssl_certfile": f"{client}.pem", "ssl_keyfile": f"{client}.key"}
    return "?" + urlencode({option: files / name for option, name in (names | changes).items() if name})


def tls(files, port):
    names = {"ca-cert": "ca.pem", "cert": "server.pem", "key": "server.key"}
    return [
        "--tls-port",
        port,
        *(x for kind, name in names.items() for x in (f"--tls-{kind}-file", files / name)),
    ]


@pytest.fixture(scope="module")
def port(files, tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("store"), *tls(files, port := free_port())):
        yield port


def test_samples_and_jobs_go_through(files, port, tmp_path):
    url = f"rediss://127.0.0.1:{port}{query(files)}"
    with Service(tmp_path, url) as service, Worker(tmp_path, url):
        assert post(service.http, register(service.http, "plant", LEVEL), {"y": 0})["bounded"]
        assert result_of(service.http, SCALAR)["outcome"] == "optimal"


def test_a_cluster_and_sentinels_get_the_certificate_too(files, port, tmp_path):
    with single_node_cluster(tmp_path / "node", *tls(files, node := free_port()), "--tls-cluster", "yes"):
        on_store(f"rediss+cluster://127.0.0.1:{node}{query(files)}", health.probe)
    options = [*tls(files, asked := free_port()), "--tls-replication", "yes"]
    sentinel = RedisServer(tmp_path, *options, config=("sentinel.conf", "--sentinel"))
    (tmp_path / "sentinel.conf").write_text(f"sentinel monitor plant 127.0.0.1 {port} 1\n")
    with sentinel:
        on_store(f"rediss+sentinel://127.0.0.1:{asked}/plant{query(files)}", health.probe)


@pytest.mark.parametrize(
    "changes",
    [{"ssl_certfile": None, "ssl_keyfile": None}, {"client": "stranger"}, {"ssl_ca_certs": "stranger.pem"}],
    ids=["no certificate", "another authority's certificate", "a server that is not trusted"],
)
def test_a_failed_handshake_names_the_options(files, port, changes):
    with pytest.raises(Unavailable, match=r"over TLS.*ssl_certfile"):
        on_store(f"rediss://127.0.0.1:{port}{query(files, **changes)}", health.probe)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ssl_ca_certs": "absent.pem"}, "ssl_ca_certs .* No such file"),
        ({"ssl_ca_certs": "ca.key"}, "ssl_ca_certs .* PEM"),
        ({"ssl_certfile": None}, "give both"),
        ({"ssl_keyfile": "server.key"}, "and its key"),
        ({"client": "locked"}, "no passphrase"),
    ],
)
def test_unusable_files_are_refused_at_the_start(files, changes, words):
    with pytest.raises(ServiceError, match=words):
        StoreAddress.parse(f"rediss://127.0.0.1{query(files, **changes)}")


def test_certificates_are_never_ignored(files):
    with pytest.raises(ServiceError, match="with rediss"):
        StoreAddress.parse(f"redis://127.0.0.1{query(files)}")

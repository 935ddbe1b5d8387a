"""`rediss://`, against a Redis on loopback with a throw-away certificate for 127.0.0.1."""

import subprocess
from urllib.parse import quote

import pytest
from kombu.exceptions import OperationalError

import sojourn
from sojourn.errors import InvalidError
from sojourn.runtime.distributed.broker import celery_app, url_of
from sojourn.runtime.settings import Settings
from tests.servers import running_redis, running_server, running_worker, wait_until
from tests.service.deployment import ended, fresh_solve, submit

PASSWORD = "a;b/c@d"


def certificate_for(name, folder):
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test"
    files = ["-out", certificate, "-keyout", key, "-addext", f"subjectAltName={name}"]
    subprocess.run(["openssl", *options.split(), *files], check=True, capture_output=True)
    return certificate, key


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return certificate_for("IP:127.0.0.1", tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def redis(certificate):
    with running_redis(tls=certificate) as server:
        yield server


def connect_broker(url):
    with celery_app(Settings(redis_url=url)).connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        return connection.default_channel.client.ping()


def test_broker_refuses_an_unknown_authority(redis):
    with pytest.raises(OperationalError, match="CERTIFICATE_VERIFY_FAILED"):
        connect_broker(redis.tls_url)


def test_broker_refuses_a_certificate_for_another_name(tmp_path):
    certificate = certificate_for("DNS:other.test", tmp_path)
    with running_redis(tls=certificate) as redis, pytest.raises(OperationalError, match="mismatch"):
        connect_broker(f"{redis.tls_url}?ssl_ca_certs={certificate[0]}")


def test_check_can_be_turned_off_by_name(redis):
    assert connect_broker(f"{redis.tls_url}?ssl_cert_reqs=none")


@pytest.mark.parametrize(
    "url",
    ["redis://127.0.0.1?ssl_ca_certs=x", "rediss://127.0.0.1?ssl_cert_reqs=no", "redis://127.0.0.1?x=1"],
)
def test_wrong_option_is_refused_at_the_start(url):
    with pytest.raises(InvalidError, match="SOJOURN_REDIS_URL"):
        url_of(Settings(redis_url=url))


def test_requests_and_jobs_run_over_tls(redis, certificate):
    redis.client.execute_command("ACL", "SETUSER", "app", "on", f">{PASSWORD}", "~*", "&*", "+@all")
    login = f"//app:{quote(PASSWORD, safe=';')}@"
    url = f"{redis.tls_url.replace('//', login)}?db=3&ssl_ca_certs={certificate[0]}"
    with running_server(redis_url=url) as server, running_worker(redis_url=url, workers=1):
        wait_until(lambda: server.http.get("/readyz").is_success, "the service to be ready")
        request = fresh_solve()
        assert server.http.post("/v1/solve", json=request).json() == sojourn.solve(request)
        assert ended(server, submit(server, "solve", request))["status"] == "succeeded"
    assert list(redis.client.info("keyspace")) == ["db3"]

import hashlib
import http.client
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import venv
import zipfile
from types import SimpleNamespace

import pytest

from action.installer import download, index_client, packages
from tests.support.package_index import HTML, JSON, PackageIndex, Proxy, basic, make_certificate

WHEEL = "tiny_one-1.0-py3-none-any.whl"
PAGE = "/simple/tiny-one/"
NOBODY_LISTENS = "http://127.0.0.1:9"


@pytest.fixture(autouse=True)
def settings(monkeypatch, tmp_path):
    """Sets variables. To begin with, nothing of this machine's applies, and the index is a closed port."""
    for name in list(os.environ):
        if name.startswith(("PIP_", "SSL_CERT_")) or name.endswith("_CA_BUNDLE"):
            monkeypatch.delenv(name)

    def set_variables(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    set_variables(PIP_CONFIG_FILE=os.devnull, PIP_INDEX_URL=NOBODY_LISTENS, NETRC=tmp_path / "netrc", no_proxy="none")
    return set_variables


@pytest.fixture
def wheel(tmp_path):
    (tmp_path / "my wheels").mkdir()
    with zipfile.ZipFile(path := tmp_path / "my wheels" / WHEEL, "w") as archive:
        archive.writestr("tiny.py", "ANSWER = 42\n")
        archive.writestr("tiny_one-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: tiny-one\nVersion: 1.0\n")
        archive.writestr("tiny_one-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
    return path


@pytest.fixture
def lock(tmp_path, wheel):
    digest = hashlib.sha256(wheel.read_bytes()).hexdigest()
    (path := tmp_path / "lock.txt").write_text(f"tiny-one==1.0 \\\n    --hash=sha256:{digest}\n")
    (tmp_path / "wheels.txt").write_text(f"{WHEEL}\n")
    return path


@pytest.fixture
def install(lock, tmp_path, monkeypatch):
    """Unless `pip` is true, the Python seems to have none, so that pip cannot hide a failure."""
    cache = tmp_path / "cache"

    def run(pip=False):
        shutil.rmtree(cache, ignore_errors=True)
        cache.mkdir()
        with monkeypatch.context() as patch:
            if not pip:
                patch.setattr(download, "find_pip", lambda: None)
            try:
                packages.install(lock, cache / "packages")
            except packages.PackagesError as error:
                assert not os.listdir(cache)
                return str(error)
        assert os.listdir(cache) == ["packages"]
        assert (cache / "packages/tiny.py").read_text() == "ANSWER = 42\n"
        return "installed"

    return run


@pytest.fixture
def index(wheel, settings):
    with PackageIndex([wheel]) as server:
        settings(PIP_INDEX_URL=server.url)
        yield server


@pytest.fixture
def certificate(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    return make_certificate(tmp_path, "index")


@pytest.fixture
def tls_index(wheel, certificate, settings):
    with PackageIndex([wheel], certificate=certificate) as server:
        settings(PIP_INDEX_URL=server.url)
        yield server


def page(text, content_type=HTML):
    return lambda handler: handler.reply(200, text.encode(), Content_Type=content_type)


@pytest.mark.parametrize("form", [HTML, JSON])
def test_a_package_costs_two_requests(install, wheel, settings, form):
    with PackageIndex([wheel], form, listed={"tiny-one": 300}) as index:
        settings(PIP_INDEX_URL=f"{index.url}/")
        assert install() == "installed"
    assert [path.rpartition("/")[2] for path, _ in index.requests] == ["", WHEEL]


@pytest.mark.parametrize(
    "text",
    [
        f"<A HREF='/packages/{WHEEL}'>{WHEEL}</A>",
        f"<a href=/packages/{WHEEL}>x</a>",
        f'<a data-requires-python=">=3.8,<4"\n href = "../../packages/{WHEEL}#md5=0">x</a>',
        f'<a href="../../packages/{WHEEL}" data-requires-python=">=3.8,<4">x</a>',
        f'<head><base href="/packages/deep/"></head><a href="{WHEEL}">x</a>',
        f'<a href="/gone/{WHEEL}.asc">x</a><a data-provenance="/gone/{WHEEL}" href="/packages/{WHEEL}">x</a>',
        f'<a href="/gone/{WHEEL}">x</a><a href="/packages/{WHEEL}">x</a>',
        f'<a href="/packages/with space/é/{WHEEL}">x</a>',
        json.dumps({"files": [{"filename": WHEEL, "url": f"/packages/{WHEEL}"}]}, indent=2).replace("/", "\\/"),
        json.dumps({"files": [{"url": "/gone"}, {"filename": WHEEL}, {"url": f"/packages/{WHEEL}"}]}),
    ],
)
def test_pages_as_other_servers_write_them(install, index, text):
    index.answers[PAGE] = page(text)
    assert install() == "installed"


def test_a_signed_link_keeps_its_query(install, index):
    index.answers[PAGE] = page(f'<a href="/packages/{WHEEL}?a=1&amp;b=x%2F/y#sha256=0">x</a>')
    assert install() == "installed"
    assert index.requests[-1][0] == f"/packages/{WHEEL}?a=1&b=x%2F/y"


def test_links_start_from_where_a_redirect_ended(install, index):
    index.answers[PAGE] = lambda handler: handler.reply(302, Location="/packages/list/")
    index.answers["/packages/list/"] = page(f'<a href="{WHEEL}">x</a>')
    assert install() == "installed"


def test_a_server_may_close_a_connection_without_saying_so(install, index):
    def answer_and_close(handler):
        page(f'<a href="/packages/{WHEEL}">x</a>')(handler)
        handler.close_connection = True

    index.answers[PAGE] = answer_and_close
    assert install() == "installed"


@pytest.mark.parametrize("first", ["lacks it", "is down", "refuses", "has another file"])
def test_an_extra_index_is_asked_if_the_first(install, index, wheel, settings, first):
    with PackageIndex([] if first == "lacks it" else [wheel], login="a:b" * (first == "refuses")) as other:
        other.files[WHEEL] = b"another file"
        settings(PIP_INDEX_URL=NOBODY_LISTENS if first == "is down" else other.url, PIP_EXTRA_INDEX_URL=index.url)
        assert install() == "installed"


def test_no_index_means_no_request(install, index, settings):
    settings(PIP_NO_INDEX="true", PIP_EXTRA_INDEX_URL=index.url)
    assert "no package index is set" in install()
    assert index.requests == []


def test_every_form_of_find_links(install, index, wheel, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(wheel.parent)
    (tmp_path / "links.html").write_text(f'<a href="my%20wheels/{WHEEL}">x</a>')
    for link in (".", WHEEL, wheel.parent.as_uri(), "../links.html", index.origin + PAGE, f"missing {WHEEL}"):
        settings(PIP_NO_INDEX=1, PIP_FIND_LINKS=link)
        assert install() == "installed", link


def test_a_folder_can_be_an_index(install, wheel, settings, tmp_path):
    (tmp_path / "simple/tiny-one").mkdir(parents=True)
    (tmp_path / "simple/tiny-one/index.html").write_text(f'<a href="{wheel.as_uri()}">x</a>')
    settings(PIP_INDEX_URL=(tmp_path / "simple").as_uri())
    assert install() == "installed"


def test_a_relative_find_links_that_is_not_in_the_workspace_is_named(install, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings(PIP_NO_INDEX=1, PIP_FIND_LINKS="vendor")
    message = install()
    assert f"{tmp_path / 'vendor'}, which does not exist" in message
    assert "PIP_FIND_LINKS to a folder" in message


def test_a_password_in_the_address(install, index, settings):
    index.login = "me@work:p/w"
    settings(PIP_INDEX_URL=index.url.replace("//", "//me%40work:p%2Fw@"))
    assert install() == "installed"


def test_a_token_in_the_address(install, index, settings):
    index.login = "token:"
    settings(PIP_INDEX_URL=index.url.replace("//", "//token@"))
    assert install() == "installed"


def test_a_password_in_netrc_yields_to_one_in_the_address(install, index, settings, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password first\n")
    index.login = "me:first"
    assert install() == "installed"
    index.login = "me:second"
    settings(PIP_INDEX_URL=index.url.replace("//", "//me:second@"))
    assert install() == "installed"


def test_a_password_does_not_follow_a_link_or_a_redirect_to_another_server(install, index, wheel, settings):
    index.login = "me:secret"
    settings(PIP_INDEX_URL=index.url.replace("//", "//me:secret@"))
    with PackageIndex([wheel]) as storage:
        elsewhere = f"{storage.origin}/packages/{WHEEL}"
        index.answers[f"/moved/{WHEEL}"] = lambda handler: handler.reply(307, Location=elsewhere)
        for link in (elsewhere, f"/moved/{WHEEL}"):
            index.answers[PAGE] = page(f'<a href="{link}">x</a>')
            assert install() == "installed"
    assert [headers["Authorization"] for _, headers in storage.requests] == [None, None]


def test_a_refusal_names_the_way_out_and_no_password(install, index, settings):
    index.login = "me:right"
    settings(PIP_INDEX_URL=index.url.replace("//", "//me:expired@"))
    message = install(pip=True)
    assert "127.0.0.1 answered 401" in message
    assert "set PIP_INDEX_URL to an address with the password" in message
    assert "expired" not in message


@pytest.mark.parametrize("variable", ["PIP_CERT", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"])
def test_a_certificate_is_trusted_only_if_it_is_named(install, tls_index, certificate, settings, variable):
    assert "certificate verify failed" in install()
    assert tls_index.requests == []
    settings(**{variable: certificate})
    assert install() == "installed"


def test_pips_own_authorities_count_where_the_system_has_none(install, tls_index, certificate, monkeypatch):
    monkeypatch.setattr(index_client, "read_pip_file", lambda _: certificate.with_suffix(".crt").read_bytes())
    assert install() == "installed"


def test_a_trusted_host_needs_no_certificate(install, tls_index, settings):
    settings(PIP_TRUSTED_HOST="127.0.0.1:1")
    assert "certificate verify failed" in install()
    settings(PIP_TRUSTED_HOST=f"other 127.0.0.1:{tls_index.port}")
    assert install() == "installed"


def test_a_client_certificate(install, wheel, certificate, settings, tmp_path):
    client = make_certificate(tmp_path, "client")
    with PackageIndex([wheel], certificate=certificate, client_certificate=client) as index:
        settings(PIP_INDEX_URL=index.url, PIP_CERT=certificate)
        assert "the request to 127.0.0.1 failed" in install()
        settings(PIP_CLIENT_CERT=client)
        assert install() == "installed"


@pytest.mark.parametrize("variable", ["PIP_PROXY", "https_proxy", "ALL_PROXY"])
def test_https_goes_through_one_tunnel(install, tls_index, certificate, settings, variable):
    with Proxy(tls_index) as proxy:
        settings(PIP_CERT=certificate, **{variable: f"me:a%40b@127.0.0.1:{proxy.port}"})
        assert install() == "installed"
    [(target, headers)] = proxy.requests
    assert (target, headers["Proxy-Authorization"]) == (f"127.0.0.1:{tls_index.port}", basic("me:a@b"))
    assert [headers["Proxy-Authorization"] for _, headers in tls_index.requests] == [None, None]


@pytest.mark.parametrize("exempt", ["127.0.0.1", "other, 127.0.0.0/8", "*"])
def test_no_proxy(install, index, settings, exempt):
    settings(http_proxy=NOBODY_LISTENS)
    assert "failed" in install()
    settings(no_proxy=exempt)
    assert install() == "installed"


def test_plain_http_is_only_for_a_trusted_host(install, index, settings):
    """The name is never looked up, since the proxy answers for it."""
    with Proxy(index) as proxy:
        settings(PIP_PROXY=proxy.origin, PIP_INDEX_URL="http://index.invalid/simple")
        assert "not among pip's trusted hosts" in install()
        assert proxy.requests == []
        settings(PIP_TRUSTED_HOST="index.invalid")
        assert install() == "installed"
    assert proxy.requests[0][0] == f"http://index.invalid{PAGE}"


def test_a_socks_proxy_is_left_to_pip_and_not_bypassed(install, index, settings):
    settings(http_proxy="socks5://127.0.0.1:9")
    assert "only pip can use a proxy that speaks socks5" in install()
    assert index.requests == []


def test_pip_takes_over_from_the_workspace_whatever_the_job_set_for_itself(install, wheel, settings, monkeypatch):
    monkeypatch.chdir(wheel.parent)
    (wheel.parent / "constraints.txt").write_text("tiny-one==0.1\n")
    settings(PIP_NO_INDEX=1, PIP_FIND_LINKS=".", PIP_USER=1, PIP_CONSTRAINT="constraints.txt", PIP_NEW_SETTING=1)
    assert "only pip can follow its setting new-setting" in install()
    assert install(pip=True) == "installed"


def test_a_python_without_pip_uses_the_wheel_of_ensurepip(lock, wheel, index, settings, tmp_path):
    pytest.importorskip("ensurepip")
    venv.create(tmp_path / "bare", symlinks=os.name == "posix")
    [python] = [*tmp_path.glob("bare/bin/python"), *tmp_path.glob("bare/Scripts/python.exe")]
    settings(PIP_NEW_SETTING=1)
    code = (
        "import pathlib, sys; sys.path.append(sys.argv[1]); from action.installer import packages; "
        "packages.install(*map(pathlib.Path, sys.argv[2:]))"
    )
    subprocess.run([python, "-I", "-c", code, packages.LOCK.parent.parent, lock, tmp_path / "packages"], check=True)
    assert (tmp_path / "packages/tiny.py").exists()
    assert index.requests[0][1]["User-Agent"].startswith("pip/")


def test_a_wheel_with_another_hash_is_refused_by_both_ways(install, index, wheel):
    index.files[WHEEL] += b"\0"
    index.answers[PAGE] = page(f'<a href="/packages/{WHEEL}">x</a>')
    message = install(pip=True)
    assert "the wheel of tiny-one does not have the locked hash" in message
    assert "DO NOT MATCH THE HASHES" in message


def test_an_index_that_never_answers_is_given_up(install, index, monkeypatch):
    monkeypatch.setattr(download, "SECONDS", 0.2)
    over = threading.Event()
    index.answers[PAGE] = lambda handler: over.wait(30) and handler.reply(404)
    assert "did not answer within 0.2 s" in install()
    over.set()


def test_a_handshake_that_a_firewall_drops_is_not_waited_for_again_by_pip(install, settings, monkeypatch):
    monkeypatch.setattr(index_client, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        settings(PIP_INDEX_URL=f"https://127.0.0.1:{silent.getsockname()[1]}/simple")
        message = install(pip=True)
        silent.accept()[0].close()
        silent.setblocking(False)
        with pytest.raises(BlockingIOError):  # Nobody else has called.
            silent.accept()
    assert "127.0.0.1 gave no answer within 0.2 s, so a firewall may be blocking it" in message


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_all_the_addresses_of_a_blocked_index_share_one_time_limit(install, settings, monkeypatch, scheme):
    """A large index has four of each kind. The clock and the dropped packets are played."""
    found = [(socket.AF_INET6, 0, 0, "", ("::1", 9))] * 4 + [(socket.AF_INET, 0, 0, "", ("127.0.0.1", 9))] * 4
    waits = []

    def drop(address, seconds):
        waits.append((address[0], seconds))
        raise TimeoutError

    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    monkeypatch.setattr(socket, "create_connection", drop)
    monkeypatch.setattr(index_client, "time", SimpleNamespace(monotonic=lambda: sum(wait for _, wait in waits)))
    monkeypatch.setattr(download, "download_with_pip", lambda *_, **__: pytest.fail("pip would wait again"))
    settings(PIP_INDEX_URL=f"{scheme}://127.0.0.1:9/simple")
    assert "gave no answer within 5 s, so a firewall may be blocking it" in install(pip=True)
    assert {address for address, _ in waits} == {"127.0.0.1", "::1"}
    assert sum(wait for _, wait in waits) == pytest.approx(5)


@pytest.mark.parametrize("server", ["index", "tls_index"])
def test_an_index_that_was_reached_has_ten_seconds_to_answer(
    install, certificate, settings, monkeypatch, request, server
):
    request.getfixturevalue(server)
    limits = []
    send = http.client.HTTPConnection.request

    def note_limit(connection, *arguments, **options):
        limits.append(connection.sock.gettimeout())
        send(connection, *arguments, **options)

    monkeypatch.setattr(http.client.HTTPConnection, "request", note_limit)
    settings(PIP_CERT=certificate)
    assert (install(), limits) == ("installed", [10, 10])


@pytest.mark.slow
def test_an_index_that_takes_even_longer_is_left_to_pip(install, index, monkeypatch):
    over = threading.Event()

    def answer_only_pip(handler):
        if not handler.headers["User-Agent"].startswith("pip/"):
            over.wait()
        page(f'<a href="/packages/{WHEEL}">x</a>')(handler)

    monkeypatch.setattr(index_client, "_SILENT_SECONDS", 0.1)
    index.answers[PAGE] = answer_only_pip
    try:
        assert install(pip=True) == "installed"
    finally:
        over.set()


def test_a_tunnel_that_never_opens_is_given_up(install, settings, monkeypatch):
    monkeypatch.setattr(index_client, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        settings(PIP_INDEX_URL="https://127.0.0.1:9/simple", PIP_PROXY=f"127.0.0.1:{silent.getsockname()[1]}")
        assert "through the proxy 127.0.0.1 gave no answer within 0.2 s" in install()


def test_a_certificate_for_another_name_is_refused(install, tls_index, certificate, settings):
    settings(PIP_CERT=certificate, PIP_INDEX_URL=tls_index.url.replace("127.0.0.1", "localhost"))
    assert "certificate is not valid for 'localhost'" in install()


def test_an_answer_may_not_be_endless(install, index, monkeypatch):
    monkeypatch.setattr(index_client, "_MOST_BYTES", 100)
    assert "the answer is larger than" in install()
    index.answers[PAGE] = lambda handler: handler.reply(302, Location=PAGE)
    assert "redirected too often" in install()


def test_a_python_that_has_no_wheel_is_told_so_before_any_request(install, index, lock):
    lock.with_name("wheels.txt").write_text("tiny_one-1.0-cp39-cp39-win32.whl\n")
    assert f"tiny-one has no wheel for {sys.executable}" in install()
    assert index.requests == []


def test_another_job_may_be_quicker(install, index, lock, tmp_path):
    assert install() == "installed"
    packages.install(lock, tmp_path / "cache/packages")
    assert os.listdir(tmp_path / "cache") == ["packages"]


def test_another_lock_or_processor_has_another_folder(lock, monkeypatch):
    names = {packages.folder_name(lock), packages.folder_name(packages.LOCK)}
    for processor in ("one", "another"):
        monkeypatch.setattr(os, "uname", lambda name=processor: type("", (), {"machine": name}), raising=False)
        names.add(packages.folder_name(lock))
    assert len(names) == 4


@pytest.mark.skipif(os.name != "posix", reason="Windows has no mode bits")
def test_a_cache_that_others_could_write_to_is_not_used(tmp_path):
    folder = packages.private_folder(str(tmp_path))
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert packages.private_folder(str(tmp_path)) is None
    folder.rmdir()
    folder.symlink_to(tmp_path)
    assert packages.private_folder(str(tmp_path)) is None


def test_packages_whose_files_were_cleaned_away_are_installed_again(monkeypatch, tmp_path, lock, wheel, settings):
    settings(PIP_NO_INDEX=1, PIP_FIND_LINKS=wheel.parent.as_uri())
    monkeypatch.setattr(packages, "LOCK", lock)
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = packages.private_folder(str(tmp_path)) / packages.folder_name(lock)
    (folder / "tiny_one-1.0.dist-info").mkdir(parents=True)
    assert not packages.are_cached(str(tmp_path))
    packages.load(str(tmp_path), str(tmp_path))
    assert (folder / "tiny.py").read_text() == "ANSWER = 42\n"

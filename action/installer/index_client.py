"""Requests to a package index with the standard library, using pip's proxy, certificates and passwords."""

import base64
import contextlib
import http.client
import ipaddress
import itertools
import os
import socket
import ssl
import time
import urllib.request
import zlib
from typing import NamedTuple
from urllib.parse import SplitResult, unquote, urljoin, urlsplit

from action.installer.pip_setup import PipSettings, read_pip_file
from cisizer.errors import cause
from cisizer.version import __version__

CONNECT_SECONDS = 5.0
"""A server is taken to be behind a firewall if it takes longer to accept a connection, or to shake hands on it.

An answer may take longer, since a mirror first fetches what it is asked for.
"""

_MOST_BYTES = 200_000_000
_MOST_REDIRECTS = 10
_FEWEST_TRIES = 3
_SILENT_SECONDS = 10
_DEFAULT_PORTS = {"http": 80, "https": 443}
_REDIRECTS = (301, 302, 303, 307, 308)


class _Origin(NamedTuple):
    scheme: str
    host: str
    port: int


class RequestError(Exception):
    """The message names the server, but never a password or a path, which may hold a token."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class UnreachableError(RequestError):
    """No connection to the server was ever made."""


class Reply(NamedTuple):
    url: str
    """After redirects."""
    body: bytes


class IndexClient:
    """It keeps one connection to each server."""

    def __init__(self, settings: PipSettings) -> None:
        self._settings = settings
        self._connections: dict[_Origin, http.client.HTTPConnection] = {}
        self._contexts: dict[bool, ssl.SSLContext] = {}
        self._logins: dict[_Origin, str] = {}
        self._reached: set[_Origin] = set()
        self._may_add_pips_authorities = False

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()

    def get(self, url: str, headers: dict[str, str]) -> Reply:
        for _ in range(_MOST_REDIRECTS):
            host = "an address in pip's settings"
            try:
                address = urlsplit(url)
                host = _origin(address).host
                response, body = self._request(address, headers)
            except (OSError, http.client.HTTPException, ValueError, zlib.error) as error:
                reason = cause(error) if isinstance(error, OSError) else "bad address or answer"
                raise RequestError(f"the request to {host} failed: {reason}") from None
            if response.status == http.client.OK:
                return Reply(url, body)
            location = response.getheader("Location")
            if response.status not in _REDIRECTS or not location:
                raise RequestError(f"{host} answered {response.status}", response.status)
            url = urljoin(url, location)
        raise RequestError(f"{host} redirected too often")

    def _request(self, address: SplitResult, headers: dict[str, str]) -> tuple[http.client.HTTPResponse, bytes]:
        origin = _origin(address)
        scheme, host, port = origin
        if scheme == "http" and not (_is_loopback(host) or self._is_trusted(host, port)):
            raise RequestError(f"{host} is not among pip's trusted hosts, and does not use HTTPS")
        headers = headers | {"User-Agent": f"cisizer/{__version__}"}
        login = self._login(address)
        if login:
            headers["Authorization"] = login
        target = (address.path or "/") + (f"?{address.query}" if address.query else "")
        proxy = self._proxy(scheme, host, port)
        if proxy and scheme == "http":
            _, _, server = address.netloc.rpartition("@")
            target = f"http://{server}{target}"
            headers |= _proxy_headers(proxy)
        reused = origin in self._connections
        if not reused:
            self._connections[origin] = self._new_connection(origin, proxy)
        try:
            return self._exchange(origin, target, headers)
        except BaseException as error:
            self._connections.pop(origin).close()
            if isinstance(error, TimeoutError) and origin not in self._reached:
                route = f"{host} through the proxy {proxy.hostname}" if proxy else host
                raise UnreachableError(f"{route} gave no answer within {CONNECT_SECONDS:g} s") from None
            closed_while_idle = reused and isinstance(error, ConnectionError | ssl.SSLEOFError)
            is_untrusted = isinstance(error, ssl.SSLCertVerificationError)
            if closed_while_idle or (is_untrusted and self._add_pips_authorities()):
                return self._request(address, headers)
            raise

    def _exchange(
        self, origin: _Origin, target: str, headers: dict[str, str]
    ) -> tuple[http.client.HTTPResponse, bytes]:
        connection = self._connections[origin]
        if connection.sock is None:
            connection.connect()
            assert connection.sock is not None
            connection.sock.settimeout(_SILENT_SECONDS)
            self._reached.add(origin)
        connection.request("GET", target, headers=headers)
        response = connection.getresponse()
        return response, _body(response)

    def _new_connection(self, origin: _Origin, proxy: SplitResult | None) -> http.client.HTTPConnection:
        first = _origin(proxy) if proxy else origin
        if origin.scheme == "http":
            return _PlainConnection(first.host, first.port)
        context = self._context(verify=not self._is_trusted(origin.host, origin.port))
        if not proxy:
            return _SecureConnection(origin.host, origin.port, context)
        tunnel = http.client.HTTPSConnection(first.host, first.port, timeout=CONNECT_SECONDS, context=context)
        tunnel.set_tunnel(origin.host, origin.port, _proxy_headers(proxy))
        return tunnel

    def _is_trusted(self, host: str, port: int) -> bool:
        host = f"[{host}]" if ":" in host else host
        trusted = self._settings.trusted_hosts
        return host in trusted or f"{host}:{port}" in trusted

    def _login(self, address: SplitResult) -> str | None:
        """A password goes only to the server that it was given for, whatever a link or a redirect says."""
        origin = _origin(address)
        if address.password is None and origin not in self._logins:
            from_netrc = _netrc_login(origin.host)
            if from_netrc:
                return from_netrc
        if address.username is not None:
            self._logins[origin] = _basic(unquote(address.username), unquote(address.password or ""))
        return self._logins.get(origin)

    def _proxy(self, scheme: str, host: str, port: int) -> SplitResult | None:
        url = self._settings.proxy
        if not url:
            proxies = urllib.request.getproxies()
            url = proxies.get(scheme) or proxies.get("all", "")
            if not url or _is_exempt(host, port, proxies.get("no", "")):
                return None
        proxy = urlsplit(url if "://" in url else f"http://{url}")
        if proxy.scheme != "http":
            raise RequestError(f"only pip can use a proxy that speaks {proxy.scheme}")
        return proxy

    def _context(self, *, verify: bool) -> ssl.SSLContext:
        if verify not in self._contexts:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            if verify:
                self._load_authorities(context)
            else:
                context.check_hostname = False
                context.verify_mode = ssl.CERT_NONE
            if self._settings.client_cert:
                context.load_cert_chain(self._settings.client_cert, password="")  # Never ask for a password.
            self._contexts[verify] = context
        return self._contexts[verify]

    def _load_authorities(self, context: ssl.SSLContext) -> None:
        bundle = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
        chosen = {path for path in (self._settings.cert, bundle) if path}
        for path in chosen:
            if os.path.isdir(path):
                context.load_verify_locations(capath=path)
            else:
                context.load_verify_locations(cafile=path)
        if not chosen:
            context.load_default_certs()
            self._may_add_pips_authorities = True

    def _add_pips_authorities(self) -> bool:
        """pip trusts its own list beside the system's, which may be empty. Loading both each time would be slow."""
        if not self._may_add_pips_authorities:
            return False
        self._may_add_pips_authorities = False
        bundle = read_pip_file("_vendor/certifi/cacert.pem")
        if not bundle:
            return False
        self._contexts[True].load_verify_locations(cadata=bundle.decode("ascii", "ignore"))
        return True


class _PlainConnection(http.client.HTTPConnection):
    def connect(self) -> None:
        self.sock = _open_socket(self.host, self.port)


class _SecureConnection(http.client.HTTPSConnection):
    def __init__(self, host: str, port: int, context: ssl.SSLContext) -> None:
        super().__init__(host, port, context=context)
        self._tls = context

    def connect(self) -> None:
        self.sock = _open_socket(self.host, self.port)
        self.sock = self._tls.wrap_socket(self.sock, server_hostname=self.host)


def _origin(address: SplitResult) -> _Origin:
    if address.scheme not in _DEFAULT_PORTS or not address.hostname:
        raise ValueError("not an HTTP address")
    return _Origin(address.scheme, address.hostname, address.port or _DEFAULT_PORTS[address.scheme])


def _open_socket(host: str, port: int) -> socket.socket:
    """One time limit for all of a server's addresses. The standard library gives each of them the whole of it."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    ipv4 = [str(address[0]) for family, *_, address in found if family == socket.AF_INET]
    ipv6 = [str(address[0]) for family, *_, address in found if family == socket.AF_INET6]
    # In turn, as a network may drop all packets of one kind.
    addresses = [address for pair in itertools.zip_longest(ipv4, ipv6) for address in pair if address]
    seconds_each = CONNECT_SECONDS / min(len(addresses), _FEWEST_TRIES)
    deadline = time.monotonic() + CONNECT_SECONDS
    failures = []
    for address in addresses:
        seconds = min(seconds_each, deadline - time.monotonic())
        if seconds <= 0:
            break
        try:
            opened = socket.create_connection((address, port), seconds)
        except OSError as error:
            failures.append(error)
        else:
            opened.settimeout(CONNECT_SECONDS)  # For the handshake.
            with contextlib.suppress(OSError):  # A request is sent at once, on the systems that offer this.
                opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return opened
    raise failures[0]


def _body(response: http.client.HTTPResponse) -> bytes:
    is_announced_as_too_large = (response.length or 0) > _MOST_BYTES
    body = b"" if is_announced_as_too_large else response.read(_MOST_BYTES)
    if response.read(1):
        raise OSError(f"the answer is larger than {_MOST_BYTES // 10**6} MB")
    if response.getheader("Content-Encoding") == "gzip":
        return zlib.decompressobj(wbits=31).decompress(body, _MOST_BYTES)
    return body


def _basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode("latin-1")).decode()


def _proxy_headers(proxy: SplitResult) -> dict[str, str]:
    if proxy.username is None:
        return {}
    return {"Proxy-Authorization": _basic(unquote(proxy.username), unquote(proxy.password or ""))}


def _netrc_login(host: str) -> str | None:
    names = [os.environ["NETRC"]] if "NETRC" in os.environ else ["~/.netrc", "~/_netrc"]
    paths = [path for path in map(os.path.expanduser, names) if os.path.exists(path)]
    if not paths:
        return None
    import netrc

    with contextlib.suppress(netrc.NetrcParseError, OSError, UnicodeError):
        entry = netrc.netrc(paths[0]).authenticators(host)
        if entry:
            login, account, password = entry
            return _basic(login or account or "", password or "")
    return None


def _is_loopback(host: str) -> bool:
    return host == "localhost" or _is_in_network(host, "127.0.0.0/8") or _is_in_network(host, "::1")


def _is_exempt(host: str, port: int, no_proxy: str) -> bool:
    entries = no_proxy.replace(" ", "").split(",")
    return any(_is_in_network(host, entry) for entry in entries) or bool(urllib.request.proxy_bypass(f"{host}:{port}"))


def _is_in_network(host: str, network: str) -> bool:
    try:
        return ipaddress.ip_address(host) in ipaddress.ip_network(network, strict=False)
    except ValueError:
        return False

"""Calls wsrec's admin API, and adds a cassette header to the requests that a test sends to wsrec."""

# Unlike `socket`, the C module is not replaced by the libraries that mock or block a test's network access.
import _socket
import http.client
import importlib.util
import json
import re
import sys
from urllib.parse import quote, urlsplit

CASSETTE_HEADER = "x-wsrec-cassette"
# A name in this header has lower precedence than one that the user specifies.
AUTO_CASSETTE_HEADER = "x-wsrec-auto-cassette"


class AdminError(Exception):
    """wsrec is unreachable, or its admin API rejected a request."""


def is_loopback(host):
    return bool(re.fullmatch(r"(.+\.)?localhost|127(\.\d+){3}|\[?::1\]?", host or ""))


def matches_host(patterns, host, port):
    """Match against `patterns` in NO_PROXY syntax: a name includes its subdomains and may have a port."""
    for pattern in filter(None, patterns.lower().replace(" ", "").split(",")):
        name, pattern_port = re.fullmatch(r"(?:\*?\.)?(.*?)(?::(\d+))?", pattern).groups()
        matches_name = name in ("*", host) or host.endswith(f".{name}")
        if matches_name and int(pattern_port or port) == port:
            return True
    return False


class AdminClient:
    """A client for the wsrec server that the tests run under, configured from environment variables."""

    def __init__(self, environment):
        self._url = urlsplit(environment["WSREC_URL"])
        self._origins = [self._url, *map(urlsplit, filter(None, environment.get("WSREC_ORIGINS", "").split(",")))]
        self._relayed_hosts = environment.get("WSREC_PASSTHROUGH", "")
        self._admin_token = environment.get("WSREC_ADMIN_TOKEN")

    def _is_server_address(self, host, port):
        return any(
            port == origin.port and (host == origin.hostname or (is_loopback(host) and is_loopback(origin.hostname)))
            for origin in self._origins
        )

    def needs_cassette(self, address, target, proxy_address):
        """Return whether wsrec handles a request to `address`, a (host, port) pair, and `target` names no cassette.

        Test names must not leak to other servers.
        """
        if self._is_server_address(*address):
            return not target.startswith("/__wsrec/c/")
        is_proxied = proxy_address is not None and self._is_server_address(*proxy_address)
        return is_proxied and not matches_host(self._relayed_hosts, *address)

    def send_request(self, method, route, cassette, body=None):
        """Call the admin API and return its parsed JSON response. Raise `AdminError` on any failure."""
        content = json.dumps(body) if body else ""
        lines = [
            f"{method} /__wsrec{route} HTTP/1.0",
            f"host: {self._url.netloc}",
            f"content-length: {len(content)}",
            f"{CASSETTE_HEADER}: {quote(cassette, safe='')}",
        ]
        if self._admin_token:
            lines.append(f"authorization: Bearer {self._admin_token}")
        try:
            response = self._exchange_bytes("\r\n".join([*lines, "", content]).encode())
        except OSError as error:
            raise AdminError(f"No wsrec responds at WSREC_URL, {self._url.geturl()}: {error}") from None
        head, _, text = response.decode(errors="replace").partition("\r\n\r\n")
        status = head[9:12]
        if status != "200":
            raise AdminError(f"wsrec returned {status or 'no response'} for {method} /__wsrec{route}: {text.strip()}")
        return json.loads(text)

    def _exchange_bytes(self, request):
        host = self._url.hostname
        connection = _socket.socket(_socket.AF_INET6 if ":" in host else _socket.AF_INET)
        try:
            # A test may have set a default timeout that is shorter than the wait for a late write.
            connection.settimeout(None)
            connection.connect((host, self._url.port or 80))
            connection.sendall(request)
            return b"".join(iter(lambda: connection.recv(65536), b""))
        finally:
            connection.close()


class ImportListener:
    """An entry of `sys.meta_path` that calls `callback` with the module `name`, after that has been executed."""

    def __init__(self, name, callback):
        self._name = name
        self._callback = callback
        self._is_searching = False

    def find_spec(self, name, path=None, target=None):
        if name != self._name or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is None or spec.loader is None:
            return None
        spec.loader = NotifyingLoader(spec.loader, self._callback)
        return spec


class NotifyingLoader:
    def __init__(self, loader, callback):
        self._loader = loader
        self._callback = callback

    def __getattr__(self, name):
        return getattr(self._loader, name)

    def exec_module(self, module):
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._callback(module)


class RequestLabeler:
    """Adds the header `header_name`, with the current value of `cassette`, to each request that wsrec handles.

    The header is added as the request is sent, so no signature includes it.
    """

    def __init__(self, client, header_name, monkeypatch):
        self.cassette = None
        self._client = client
        self._header_name = header_name
        self._monkeypatch = monkeypatch
        # httpx is slow to import, so it is patched only if the tests import it.
        self._import_listener = ImportListener("httpx", self._intercept_httpx)

    def intercept_clients(self):
        self._intercept_http_client()
        if "httpx" in sys.modules:
            self._intercept_httpx(sys.modules["httpx"])
        else:
            sys.meta_path.insert(0, self._import_listener)

    def remove_import_listener(self):
        if self._import_listener in sys.meta_path:
            sys.meta_path.remove(self._import_listener)

    def _get_label(self, address, target, proxy_address):
        """Return the value of the header, or None if the request must not have one."""
        if self.cassette and self._client.needs_cassette(address, target, proxy_address):
            return quote(self.cassette, safe="")
        return None

    def _intercept_http_client(self):
        """Patch http.client, which covers urllib, requests and boto3."""
        original_endheaders = http.client.HTTPConnection.endheaders
        header_prefix = f"{self._header_name}:".encode()

        def end_headers_with_label(connection, *args, **kwargs):
            head_lines = connection._buffer
            if head_lines and not any(line.lower().startswith(header_prefix) for line in head_lines):
                target = head_lines[0].decode("latin-1").split(" ")[1]
                peer_address = (connection.host, connection.port)
                if target.startswith("http://"):
                    url = urlsplit(target)
                    label = self._get_label((url.hostname or "", url.port or 80), url.path, peer_address)
                elif connection._tunnel_host:
                    label = self._get_label((connection._tunnel_host, connection._tunnel_port), target, peer_address)
                else:
                    label = self._get_label(peer_address, target, None)
                if label:
                    connection.putheader(self._header_name, label)
            return original_endheaders(connection, *args, **kwargs)

        self._monkeypatch.setattr(http.client.HTTPConnection, "endheaders", end_headers_with_label)

    def _intercept_httpx(self, httpx):
        """Patch httpx 0.20 or later, which covers the OpenAI and Anthropic SDKs."""
        if not hasattr(httpx, "AsyncHTTPTransport") or re.match(r"0\.1?\d\.", httpx.__version__):
            return

        def patch_transport(transport_class, method_name):
            original_method = getattr(transport_class, method_name)

            def handle_request_with_label(transport, request):
                url = request.url
                proxy_url = getattr(getattr(transport, "_pool", None), "_proxy_url", None)
                label = self._get_label(
                    (url.host, url.port or (443 if url.scheme == "https" else 80)),
                    url.path,
                    proxy_url and (proxy_url.host.decode(), proxy_url.port),
                )
                if label and self._header_name not in request.headers:
                    # The request is copied, because a redirect or a later test may reuse its headers for another host.
                    headers = [*request.headers.raw, (self._header_name, label)]
                    request = httpx.Request(
                        request.method, url, headers=headers, stream=request.stream, extensions=request.extensions
                    )
                return original_method(transport, request)

            self._monkeypatch.setattr(transport_class, method_name, handle_request_with_label)

        patch_transport(httpx.HTTPTransport, "handle_request")
        patch_transport(httpx.AsyncHTTPTransport, "handle_async_request")

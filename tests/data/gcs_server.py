"""Imitate a bucket of Google Cloud Storage on loopback, and print its port. The arguments name its objects.

It runs as a process of its own, because PyArrow can hold Python's lock while it waits for an answer.
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

OBJECTS = {name: b"" if name.endswith(("/", "$")) else b"p,label\n1,0\n2,1\n" for name in sys.argv[1:]}


class _Bucket(BaseHTTPRequestHandler):
    """The part of Google Cloud Storage's JSON interface that lists and reads the objects in OBJECTS."""

    def log_message(self, *_):
        pass

    def describe(self, name):
        return {"bucket": "b", "name": name, "size": str(len(OBJECTS[name])), "generation": "1"}

    def listing(self, query):
        prefix, items, prefixes = query.get("prefix", ""), [], set()
        for name in sorted(name for name in OBJECTS if name.startswith(prefix)):
            level, slash, rest = name.removeprefix(prefix).partition("/")
            is_below = slash and query.get("delimiter")
            if is_below:
                prefixes.add(f"{prefix}{level}/")
            if not is_below or (not rest and query.get("includeTrailingDelimiter") == "true"):
                items.append(self.describe(name))
        return {"items": items, "prefixes": sorted(prefixes)}

    def do_GET(self):
        url = urlsplit(self.path)
        query, name, status = dict(parse_qsl(url.query)), unquote(url.path.partition("/o/")[2]), 200
        if not name:
            body = json.dumps(self.listing(query) if url.path.endswith("/o") else {"name": "b"}).encode()
        elif name not in OBJECTS:
            status, body = 404, b'{"error": {"code": 404, "message": "No such object"}}'
        elif query.get("alt") == "media":
            body = OBJECTS[name][int(self.headers.get("Range", "bytes=0-")[6:].partition("-")[0]) :]
        else:
            body = json.dumps(self.describe(name)).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    with ThreadingHTTPServer(("127.0.0.1", 0), _Bucket) as server:
        print(server.server_port, flush=True)
        server.serve_forever()

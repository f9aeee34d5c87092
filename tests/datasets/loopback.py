"""A file server on 127.0.0.1 that can misbehave."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, name = self.server, self.path.partition("?")[0].lstrip("/")
        if refusal := server.refuses():
            return self.answer(refusal[0], b"", refusal[1])
        if name.startswith("moved/"):
            return self.answer(302, b"", {"Location": name.removeprefix("moved")})
        if name == "login":
            return self.answer(200, b"<html>", {"Content-Type": "text/html"})
        if not (server.folder / name).is_file():
            return self.answer(404, b"", {})
        with (server.folder / name).open("rb") as file:
            if not server.ranges:
                return self.answer(200, file.read(), {})
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            size = file.seek(0, 2)
            file.seek(first)
            body = file.read(last - first + 1)
        return self.answer(206, body, {"Content-Range": f"bytes {first}-{last}/{size}"})

    def answer(self, status, body, headers):
        headers = {**headers, "Content-Length": len(body)}
        if self.server.drops(body):
            body, self.close_connection = body[: len(body) // 2], True
        # Record the answer first: once it has the headers, the client may send its next request.
        self.server.bodies.append(body)
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.bodies, self.ranges = folder, [], True
        self.drops = lambda body: False
        self.refuses = lambda: None  # or a status and its headers

    def link(self, name):
        return f"http://127.0.0.1:{self.server_port}/{name}"

    def handle_error(self, *_):
        """A client may hang up on an answer that it does not want."""


@contextmanager
def serving(folder):
    with Server(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()

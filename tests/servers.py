"""An HTTP server on loopback that serves one file by ranges, slowly or badly if asked to."""

import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class RangeServer(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, path, delay=0.0):
        super().__init__(("127.0.0.1", 0), Handler)
        self.file, self.delay = Path(path), delay
        self.fault = lambda number: None  # by the request's number: a status, one with headers, or a name of Handler's
        self.labels = lambda number: {}  # by the request's number: more headers for a reply with a body
        self.paths = []  # as they were asked for; whole addresses, if the client takes us for its proxy
        self.requests = self.sent = self.rounds = self.busy = 0  # a round is a run of requests that overlap
        self.lock = threading.Lock()
        self.address = f"http://127.0.0.1:{self.server_port}/store.h5"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *fault):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """A client that refuses a reply hangs up on it."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *words):
        pass

    def do_GET(self):
        server = self.server
        with server.lock:
            server.requests, server.rounds, server.busy = (
                server.requests + 1,
                server.rounds + (not server.busy),
                server.busy + 1,
            )
            server.paths.append(self.path)
            fault, self.labels = server.fault(server.requests), server.labels(server.requests)
        time.sleep(server.delay)
        with server.lock:
            server.busy -= 1
        self.close_connection = fault in ("hang up", "cut")
        if isinstance(fault, int):
            self.send_error(fault)
        elif isinstance(fault, tuple):
            self.send_headers(*fault)
        elif fault != "hang up":
            self.send_range(fault)

    def send_headers(self, status, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": "0"}.items():
            self.send_header(name, value)
        self.end_headers()

    def send_range(self, fault):
        status = self.server.file.stat()
        start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        if start >= status.st_size:
            return self.send_error(416)
        wrong = {
            "whole": (0, status.st_size),
            "short": (start, last - 1),
            "shifted": (start + 1, last + 1),
            "part": (start, min(last, start + 2999)),
            "more": (start, last + 100),
        }
        start, last = wrong.get(fault, (start, last))
        with self.server.file.open("rb") as file:
            file.seek(start)
            data = file.read(last + 1 - start)
        self.send_response(200 if fault == "whole" else 206)
        size = "*" if fault == "no size" else status.st_size
        self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{size}")
        self.send_header("Content-Length", str(len(data)))
        if fault != "no tag":
            self.send_header("ETag", f'"{status.st_ino}"')
        for name, value in self.labels.items():
            self.send_header(name, value)
        self.end_headers()
        with self.server.lock:
            self.server.sent += len(data)
        self.wfile.write(data[:-1] if fault == "cut" else data)

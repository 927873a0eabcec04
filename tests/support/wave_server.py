"""A small wave server on loopback."""

import socketserver
import threading
from contextlib import contextmanager

from sonoquake_adapters.earthworm.messages import scnl
from tests.support.earthworm import trace
from tests.support.synthetic import chopped


def answers_for(packets):
    """The answer to each request, as wave_serverV gives it."""
    pieces = {" ".join(scnl(packet.seed_id)): chopped([packet]) for packet in packets}

    def answer(words):
        if words[0] == "MENU:":
            tanks = (f" 0 {codes} {own[0].start} {own[-1].end} i4 " for codes, own in pieces.items())
            return f"{words[1]} {''.join(tanks)}\n".encode()
        codes, start, end = " ".join(words[2:6]), float(words[6]), float(words[7])
        body = b"".join(trace(piece).body for piece in pieces[codes] if piece.end > start and piece.start <= end)
        facts = f"F i4 {start} {end} {len(body)}" if body else "FR i4 0"
        return f"{words[1]} 0 {codes} {facts}\n".encode() + body

    return answer


@contextmanager
def wave_server(answer):
    """Yields its address."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                self.wfile.write(answer(line.decode().split()))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()

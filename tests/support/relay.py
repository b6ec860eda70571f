"""A slow network link, as a relay between two ports on loopback."""

import contextlib
import socket
import socketserver
import threading
import time


@contextlib.contextmanager
def slow_link(port, bytes_per_second):
    """Gives the relay's own port, and a list of the sizes of all that came back through it."""
    returned, sockets = [], []

    def pump(source, sink, sizes):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                sizes.append(len(data))
                time.sleep(len(data) / bytes_per_second)
                sink.sendall(data)
        hang_up(source, sink)

    def hang_up(*ends):
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as far:
                sockets.extend([far, self.request])
                outward = threading.Thread(target=pump, args=(self.request, far, []))
                outward.start()
                pump(far, self.request, returned)
                outward.join()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1], returned
        finally:
            server.shutdown()
            hang_up(*sockets)

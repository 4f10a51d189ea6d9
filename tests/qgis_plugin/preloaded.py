"""A stand-in for the engine's Python, which has the libraries imported before it is started.

Importing them is most of a small run. So a server imports them once, and forks for each run. QGIS
starts a small program that hands the fork its arguments, folder, environment and output. Tests of
how the engine starts and stops, and of each tool's result, use the real Python instead.
"""

import gc
import importlib
import json
import os
import socket
import socketserver
import subprocess
import sys
import tempfile
import traceback
from contextlib import contextmanager
from pathlib import Path

MODULES = (
    "gisspatialstats.catalogue.run",
    "gisspatialstats.cli.main",
    "gisspatialstats.disease.api",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "numba.np.linalg",
    "pyogrio",
    "rasterio",
)
CLIENT = """
import json, os, socket, sys
link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
link.connect(os.path.join(os.path.dirname(sys.argv[0]), "socket"))
words = sys.argv[sys.argv.index("-m") + 2 :]
socket.send_fds(link, [json.dumps([words, os.getcwd(), dict(os.environ)]).encode()], [1, 2])
sys.exit(int(link.recv(8) or 1))
"""


@contextmanager
def preloaded_python():
    """Run the server, and give the path of the program that stands in for Python."""
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        (python := Path(folder, "python")).write_text(f"#!{sys.executable} -IS{CLIENT}")
        python.chmod(0o755)
        command = [sys.executable, "-X", "utf8", __file__, Path(folder, "socket")]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout.readline(), "the server did not start"
                yield python
            finally:
                server.terminate()


class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    socket_type = socket.SOCK_SEQPACKET

    def finish_request(self, link, _):
        """Run one command, in the forked process, and reply with its exit code."""
        from gisspatialstats.cli.main import main

        message, (output, errors), *_ = socket.recv_fds(link, 1 << 20, 2)
        words, folder, environment = json.loads(message)
        os.dup2(output, 1)
        os.dup2(errors, 2)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
        except Exception:
            traceback.print_exc()
            code = 1
        sys.stdout.flush()
        link.send(b"%d" % code)


if __name__ == "__main__":
    gc.disable()  # no run lasts long
    for name in MODULES:
        importlib.import_module(name)
    with Server(sys.argv[1], None) as server:
        print("ready", flush=True)
        server.serve_forever()

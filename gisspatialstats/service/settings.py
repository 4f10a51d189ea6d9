"""The options of ``gisspatialstats serve``. Standard library only."""

import argparse


def add_serve_options(command: argparse.ArgumentParser) -> None:
    """Declare the service's flags."""
    command.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    command.add_argument("--port", type=int, default=8000, help="the port to listen on")

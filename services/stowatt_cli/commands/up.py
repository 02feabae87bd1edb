"""`stowatt up`: all services in one process, on the user's Kafka and Redis."""

import argparse

from stowatt_cli.commands.serve import add_address_arguments, serve
from stowatt_cli.platform import ALL_WORKERS


def configure(parser: argparse.ArgumentParser) -> None:
    add_address_arguments(parser)


def run(args: argparse.Namespace) -> None:
    serve([*ALL_WORKERS, "gateway"], args)

"""Print the figures of docs/benchmarks.md."""

import argparse
import subprocess
from importlib import import_module
from pathlib import Path

PARTS = "tables speed wide formulas scale families samples blocks structure".split()  # noqa: SIM905
BESIDE_PEER = ["speed", "formulas", "blocks", "structure"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--peer", help="a Python interpreter that has best-arm 0.1.1")
    parser.add_argument("--release", help="a Python interpreter that has an earlier release")
    arguments = parser.parse_args()

    def peer():
        command = [arguments.peer, str(Path(__file__).with_name("peer.py"))]
        return float(subprocess.check_output(command, text=True).split()[-1])

    for part in sorted(arguments.only, key=PARTS.index):
        options = {"peer": peer} if part in BESIDE_PEER and arguments.peer else {}
        options |= {"release": arguments.release} if part == "wide" and arguments.release else {}
        import_module(f"tests.benchmarks.{part}").main(**options)
        print()


if __name__ == "__main__":
    main()

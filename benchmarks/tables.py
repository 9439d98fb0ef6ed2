"""The command line and the Markdown tables that the benchmarks share."""

import argparse
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any


def chosen_parts(known: Collection[str], description: str | None) -> list[str]:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parts = parser.parse_args().parts
    if unknown := set(parts).difference(known):
        parser.error(f"there is no part {min(unknown)!r}")
    return parts or list(known)


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    """The least of a few runs, which leaves out a cold first one."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes() -> int:
    """Of this process alone. getrusage would count the peak of the process that started it."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])

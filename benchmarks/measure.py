"""Timing and memory, as all benchmarks measure them."""

import json
import platform
import subprocess
import sys
import threading
import time

import psutil


def best_time(work, repeats=3):
    """The shortest wall time of `work()` in seconds, after one run to warm up."""
    work()
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        work()
        times.append(time.perf_counter() - begin)
    return min(times)


def time_and_memory(work):
    """Run `work()` once: its wall time in seconds, and the process's peak resident memory in GB."""
    process, done = psutil.Process(), threading.Event()
    peak = process.memory_info().rss

    def watch():
        nonlocal peak
        while not done.wait(0.005):
            peak = max(peak, process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    begin = time.perf_counter()
    try:
        work()
    finally:
        elapsed = time.perf_counter() - begin
        done.set()
        watcher.join()
    return elapsed, max(peak, process.memory_info().rss) / 1e9


def in_fresh_process(script, *arguments):
    """Run a script on its own, so that its memory is its own; return the JSON it prints last."""
    command = [sys.executable, str(script), *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def machine():
    """One line on the hardware."""
    from llvmlite.binding import get_host_cpu_name

    memory = psutil.virtual_memory().total / 1e9
    return (
        f"{get_host_cpu_name()}, {psutil.cpu_count()} cores, {memory:.0f} GB, "
        f"Python {platform.python_version()}"
    )

"""Time the reader as a file grows to the limits, and time its refusal of bad input there.

Run ``python tests/benchmarks/reading.py``. Times are CPU seconds, without Python's start-up.
"""

import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl

from bayescoho.errors import InputError
from bayescoho.workflows.sources import read_table

HEADER = "population,year,spawners,phos,harvest_rate,comment"


def rows(populations):
    """Return 300 years of each population, padded so that 500 populations come to 49 MB."""
    random = np.random.default_rng(1)
    return [
        f"p{k},{year},{random.integers(1, 9999)},{random.random() / 2},{random.random() / 2},{'x' * 270}"
        for k in range(populations)
        for year in range(1701, 2001)
    ]


def seconds(lines):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "counts.csv"
        file.write_text("\n".join([HEADER, *lines]))
        start = time.process_time()
        with suppress(InputError):
            read_table(file)
        return time.process_time() - start


def workbook_seconds(lines, number_format):
    """Return the time to read the rows from a workbook, with their shares in this format."""
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    for row, line in enumerate(lines, 2):
        name, *numbers, comment = line.split(",")
        book.active.append([name, *map(float, numbers), comment])
        for column in "DE":
            book.active[f"{column}{row}"].number_format = number_format
    with tempfile.TemporaryDirectory() as folder:
        book.save(file := Path(folder) / "counts.xlsx")
        start = time.process_time()
        read_table(file)
        return time.process_time() - start


def main():
    full = rows(500)
    quarter, whole = seconds(full[: len(full) // 4]), seconds(full)
    print(f"12 MB: {quarter:.1f} s. 49 MB: {whole:.1f} s, {whole / quarter:.1f} times as long.")
    plain, percent = (
        workbook_seconds(full[: len(full) // 4], shown) for shown in ("General", "0%")
    )
    print(f"The 12 MB as a workbook: {plain:.1f} s, or {percent:.1f} s with percent formats.")
    faults = {
        "text in the last count": [*full[:-1], "p499,2000,lots,0,0,"],
        "a last row that conflicts": [*full, "p499,2000,0,0,0,"],
        "501 populations": [*full, "p500,2000,1,0,0,"],
        "301 years": [*full, "p499,2001,1,0,0,"],
        "five million rows": ["p,2001,5"] * 5_000_000,
    }
    for fault, lines in faults.items():
        print(f"Refused, {fault}: {seconds(lines):.1f} s")


if __name__ == "__main__":
    main()

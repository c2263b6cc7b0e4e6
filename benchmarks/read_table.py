"""CPU time to read a million synthetic rows in several forms, against numpy.loadtxt on clean ones.

Run it as ``python benchmarks/read_table.py``.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cosim

ROWS = 1_000_000


def cpu_seconds(work: Callable[..., object], *arguments: object, **keywords: object) -> float:
    start = time.process_time()
    work(*arguments, **keywords)
    return time.process_time() - start


def main() -> None:
    flow, level = np.random.default_rng(0).uniform(0, 400, (2, ROWS)).round(4).tolist()
    stamps = (np.datetime64("2024-03-13") + np.arange(ROWS).astype("timedelta64[s]")).astype(str)
    values = [f"{q};{h}\n" for q, h in zip(flow, level, strict=True)]
    head = "time;Flow [L/h];Level [cm]\n"
    clean = (head + "".join(f"{t};{row}" for t, row in enumerate(values))).replace(";", ",")
    historian = head + "".join(
        f"{s[8:10]}.{s[5:7]}.{s[:4]} {s[11:]};{row.replace('.', ',')}"
        for s, row in zip(stamps.tolist(), values, strict=True)
    )
    forms = {
        "clean": clean.encode(),
        "UTF-16, dates, decimal commas": historian.encode("utf-16"),
        "a bad cell and empty rows": clean.replace(f",{level[9]}\n", ",Bad\n")
        .replace("11\n", "11\n\n")
        .encode(),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        path.write_bytes(forms["clean"])
        floor = cpu_seconds(np.loadtxt, path, delimiter=",", skiprows=1)
        print(f"{'numpy.loadtxt, clean':32} {floor:5.2f} s")
        for name, content in forms.items():
            path.write_bytes(content)
            seconds = cpu_seconds(cosim.read_table, path, gaps="interpolate")
            print(f"{name:32} {seconds:5.2f} s  {seconds / floor:4.1f} x")


if __name__ == "__main__":
    main()

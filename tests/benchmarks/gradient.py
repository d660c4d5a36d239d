"""Time the sampler's gradient against a release: `python -m tests.benchmarks.gradient [STUDY ...]`.

A study is a bundled one of that release, so both sides get the same model settings. "Defaults" is
that study in format 2, with drift. Each side compiles with an empty cache, and then the sides take
turns, so that a busy machine slows them alike.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomlkit

ROUNDS, GRADIENTS = 60, 2000


def serve(study):
    """Print the CPU seconds of compiling, then the microseconds of a gradient for each line read."""
    import ctypes

    import numba

    from bayescoho.inference.fitting import design_for
    from bayescoho.workflows.sources import load_inputs

    design, start = design_for(load_inputs(study)), time.process_time()
    try:
        from bayescoho.inference.sampler.compiled import compile_design

        model = compile_design(design).model
        density, packed, size = model.compiled_logp_func, model.user_data, model.n_dim
    except ModuleNotFoundError:  # the layout of fa07e8a
        from bayescoho.inference.compiled import compile_design

        compiled = compile_design(design)
        density, packed, size = compiled.code.density, compiled.packed, compiled.size
    print(time.process_time() - start, flush=True)

    # The loop is compiled, since a call from Python would cost as much as the gradient.
    @numba.njit
    def repeat(function, position, gradient, value, packed):
        for _ in range(GRADIENTS):
            function(size, position.ctypes, gradient.ctypes, value.ctypes, packed.ctypes)

    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    position = np.random.default_rng(0).uniform(-0.5, 0.5, size)
    for _ in sys.stdin:
        start = time.perf_counter()
        repeat(function(density.address), position, np.empty(size), np.empty(1), packed)
        print((time.perf_counter() - start) / GRADIENTS * 1e6, flush=True)


def one_round(server):
    print(file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main():
    from tests.benchmarks.release import ROOT, environment, study_of, unpacked

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["soncc", "soncc-ocn"])
    parser.add_argument("--release", default="fa07e8a")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        release = unpacked(given.release, Path(folder))
        sides = {"release": (release, 1), "now": (ROOT, 1), "defaults": (ROOT, 2)}
        for name in given.studies:
            study, servers, seconds = study_of(release / "models" / f"{name}.toml", release), [], []
            for side, (code, version) in sides.items():
                file = Path(folder, f"{side}-{name}.toml")
                file.write_text(tomlkit.dumps(study | {"format": version}))
                server = subprocess.Popen(
                    [sys.executable, "-P", __file__, "--serve", file],
                    env=environment(code, file.with_suffix("")),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
                servers.append(server)
                seconds.append(float(server.stdout.readline()))
            times = np.array([[one_round(each) for each in servers] for _ in range(ROUNDS)])
            for place, side in enumerate(sides):
                servers[place].communicate()
                print(
                    f"{name} {side}: a gradient takes {np.median(times[:, place]):.1f} µs,",
                    f"and compiling {seconds[place]:.0f} CPU s;",
                    f"ratios {np.median(times[:, place] / times[:, 0]):.2f},",
                    f"{seconds[place] / seconds[0]:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else main()

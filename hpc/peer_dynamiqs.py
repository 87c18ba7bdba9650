"""dynamiqs in double precision. It needs a newer NumPy than Debian's PETSc, so it serves from an
environment of its own: `Dynamiqs` starts this file there and talks to it through pipes.
"""

import pickle
import subprocess
import sys
import time

import numpy as np


def send(stream, *arrays):
    """As plain bytes, since pickled arrays do not pass between versions of NumPy."""
    pickle.dump([(a.shape, a.astype(complex).tobytes()) for a in map(np.asarray, arrays)], stream)
    stream.flush()


def receive(stream):
    return [np.frombuffer(data, complex).reshape(shape) for shape, data in pickle.load(stream)]


class Dynamiqs:
    """The one-period map. `seconds` is the last call's, without compilation or transfer."""

    def __init__(self, python, terms, rtol):
        H0, V, jumps, period = terms
        self._server = subprocess.Popen(
            [python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        send(self._server.stdin, period, rtol, *(A.toarray() for A in (H0, V, *jumps)))
        receive(self._server.stdout)

    def __call__(self, rho):
        send(self._server.stdin, rho)
        image, seconds = receive(self._server.stdout)
        self.seconds = float(seconds.real)
        return image

    def close(self):
        self._server.kill()
        self._server.wait()


def serve():
    import dynamiqs as dq
    import jax

    dq.set_precision("double")
    dq.set_progress_meter(False)
    period, rtol, *matrices = receive(sys.stdin.buffer)
    period, rtol = float(period.real), float(rtol.real)
    H0, V, *jumps = (dq.asqarray(matrix, layout=dq.dia) for matrix in matrices)
    H = H0 + dq.modulated(lambda t: jax.numpy.cos(2 * np.pi * t / period), V)
    method = dq.method.Dopri8(rtol=rtol, atol=rtol / 100)

    def advance(rho):
        return dq.mesolve(H, jumps, rho, np.array([0, period]), method=method).final_state.to_jax()

    compiled = jax.jit(advance).lower(matrices[0]).compile()
    send(sys.stdout.buffer)
    while True:
        (rho,) = receive(sys.stdin.buffer)
        began = time.perf_counter()
        image = compiled(rho).block_until_ready()
        send(sys.stdout.buffer, image, time.perf_counter() - began)


if __name__ == "__main__":
    serve()

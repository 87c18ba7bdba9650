"""The expression language of model files: its arithmetic, its messages, its limits, and fuzz."""

import math
import random

import numpy as np
import pytest

from floqsparse.errors import InputError
from floqsparse.io.modelfile.document import Entry
from floqsparse.io.modelfile.driven import Driven
from floqsparse.io.modelfile.scope import Scope
from floqsparse.io.modelfile.signals import Signal
from floqsparse.ops import Boson, Fermion, Space, Spin

SPACE = Space([Spin(), Spin(), Boson(2), Fermion(spinful=True)])


def evaluate(text):
    scope = Scope()
    scope.arithmetic.use_space(SPACE)
    scope.names.update({"n": 3, "γ0": 0.5, "x2": 7, "h": (1, 2.5)})
    return scope.value(Entry(text, "here", {}))


def matrix_at(value, t):
    if not isinstance(value, Driven):
        scalar = value.at(np.array([t]))[0] if isinstance(value, Signal) else value
        return scalar * np.eye(SPACE.size)
    return sum(
        (1 if signal is None else signal.at(np.array([t]))[0]) * part.to_sparse().toarray()
        for signal, part in value.parts.items()
    )


@pytest.mark.parametrize(
    "text, expected",
    [
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1", 0.5),
        ("1 - 2 - 3", -4),
        ("12/2*3", 18),
        ("-7 // 2 + -7 % 2", -3),
        ("(-1)^n", -1),
        ("10^30", 1e30),
        ("2·γ₀ − π", 1 - math.pi),
        ("exp(0.5j*pi)", 1j),
        ("h[1] * (n >= 3)", 2.5),
        ("sum(i*j for i in range(n + 1) for j in range(i) if j > 0)", 11),
        ("prod([i + j for (i, j) in ring(n)])", 6),
        ("sum(1 for i, j in rectangle(3, 4, 1, 0))", 21),
        ("geomspace(1, 100, 3)", (1, 10, 100)),
        (" + ".join(["1"] * 3000), 3000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_numbers(text, expected):
    assert evaluate(text) == pytest.approx(expected)


def test_terms_with_one_function_of_time_are_merged():
    value = evaluate("sum((i + 1)*(0.7 - cos(4*t)/2)*X(i) for i in range(2)) + cos(4*t)*n(3, up)")
    assert len(value.parts) == 2
    field = (0.7 - np.cos(1.2) / 2) * (SPACE.X(0) + 2 * SPACE.X(1))
    expected = field + np.cos(1.2) * SPACE.n(3, "up")
    np.testing.assert_allclose(matrix_at(value, 0.3), expected.to_sparse().toarray())


@pytest.mark.parametrize(
    "text, message",
    [
        ("2 n", "needs its \\*"),
        ("x2(3)", "needs its \\*"),
        ("0,5", "decimal point"),
        ("x²", "found '²'"),
        ("z(0)", "Did you mean 'Z'"),
        ("N", "Did you mean 'n'"),
        ("i*X(0)", "imaginary unit is 1j"),
        ("Sp(0) + h.c.", "plus_hc"),
        ("X(n/2)", "whole number, found 1.5"),
        ("X(-1)", "from 0 to 3"),
        ("h[-1]", "no item -1"),
        ("sqrt(-1)", "no finite real value"),
        ("1/0", "no finite"),
        ("exp(X(0))", "cannot be applied to an operator"),
        ("1/X(0)", "cannot be applied to an operator"),
        ("0 < t < 1", "cannot be chained"),
        ("1j < t", "complex"),
        ("sum(n for n in range(2))", "already taken"),
        ("__import__('os')", "expected a number"),
        ("n.real", "found '.'"),
        ("9^9^9^9", "no finite"),
        ("(" * 10_000, "nested deeper"),
        ("-" * 10_000 + "1", "nested deeper"),
        ("X(0)" + "†" * 10_000, "nested deeper"),
        ("range(10^12)", "over the limit"),
        ("sum(sum(range(10^5)) for i in range(10^5))", "over the limit"),
        ("(X(0) + a(2))^(10^9)", "over the limit"),
        ("prod(cos(i*t) for i in range(1000))", "over the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=f"^here: .*{message}"):
        evaluate(text)


def test_random_formulas_equal_their_matrices():
    rng, t = random.Random(1), 0.37
    one = np.eye(SPACE.size)
    operators = {"X(0)": SPACE.X(0), "Y(1)": SPACE.Y(1), "c(3, down)": SPACE.c(3, "down")}
    leaves = [(text, operator.to_sparse().toarray()) for text, operator in operators.items()]
    scalars = {"2": 2, "0.5j": 0.5j, "t": t, "cos(t)": np.cos(t), "exp(1j*t)": np.exp(1j * t)}
    leaves += [(text, value * one) for text, value in scalars.items()]

    def formula(depth):
        if depth == 0:
            return rng.choice(leaves)
        (a, A), (b, B) = formula(depth - 1), formula(rng.randrange(depth))
        return rng.choice(
            [
                (f"({a} + {b})", A + B),
                (f"({b} - {a})", B - A),
                (f"{a} * {b}", A @ B),
                (f"({a})†", A.conj().T),
                (f"({a})^2", A @ A),
                (f"{a} / (2 + t)", A / (2 + t)),
            ]
        )

    for _ in range(100):
        text, expected = formula(4)
        np.testing.assert_allclose(matrix_at(evaluate(text), t), expected, 1e-9, 1e-9, err_msg=text)


ATOMS = "0 1 2 -1 0.5 1e308 1e-320 2j n t h pi up [] X(0) a(2) cos(t) chain(n) range(n)".split()
CALLS = """sin sqrt log abs floor erf conj min X Sx a c n transition identity dag plus_hc sum prod
    range linspace geomspace chain ring rectangle""".split()
SYMBOLS = "+ - * / // % ^ < == ,".split()
NOISE = [*ATOMS, *CALLS, *SYMBOLS, *"()[]†.'\"\\\0²é\n", "for", "in", "if", "i"]


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(ATOMS)
    a, b, c = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    arguments = ", ".join([a, b, c][: rng.choice([0, 1, 1, 1, 2, 3])])
    call = f"{rng.choice(CALLS)}({arguments})"
    loop = f"[{a} for {rng.choice(['i', 'i, j'])} in {b} if {c}]"
    return rng.choice([call, call, f"({a} {rng.choice(SYMBOLS)} {b})", f"{a}[{b}]", f"{a}†", loop])


@pytest.mark.filterwarnings("error")
def test_fuzz_gives_a_value_or_an_input_error():
    rng = random.Random(2)
    accepted = 0
    for trial in range(4000):
        text = random_expression(rng, 3)
        if trial % 3 == 0:
            cut = rng.randrange(len(text))
            text = text[:cut] + " ".join(rng.choices(NOISE, k=2)) + text[cut + rng.randrange(3) :]
        try:
            value = evaluate(text)
            for part in value.parts.values() if isinstance(value, Driven) else ():
                part.to_sparse()
            accepted += 1
        except InputError:
            pass
        except Exception as error:
            pytest.fail(f"{text!r} raised {error!r}")
    assert 200 < accepted < 3800

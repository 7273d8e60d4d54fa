"""The site's own code. `make docs` checks the rest, by building without a warning."""

import pytest

from examples import run_page
from plain_formulas import find, latex


@pytest.mark.parametrize(
    ("text", "formulas"),
    [
        ("γ = σ / r^(n+2s). The defaults", [r"\gamma=\sigma/r^{n+2s}"]),
        ("with −L = (−Δ)^½, in L²", [r"-L=(-\Delta)^{1/2}", "L^{2}"]),
        ("√a(u, u), for a u that", [r"\sqrt{a(u,u)}", "u"]),
        ("A σ(x, y) is slow", [r"\sigma(x,y)"]),
        ("as ∫ φ_i\n  dx (at δ = 8).", [r"\int\varphi_{i}\,dx", r"\delta=8"]),
        ("bounds ‖A^(−1/2) Ã‖₂", [r"\VertA^{-1/2}\tildeA\Vert_{2}"]),
        ("σ exp(−decay · r)", [r"\sigma\exp(-\operatorname{decay}\cdotr)"]),
        ("a P1 mesh in 2D takes 20 s, 1e-4 and a C compiler → a file", []),
    ],
)
def test_formulas_in_plain_text(text, formulas):
    assert [latex(text[start:end]).replace(" ", "") for start, end in find(text)] == formulas


def test_blocks_share_their_names_and_files_but_not_their_output(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        '```text title="n.txt"\n6\n```\n\n'
        '```python\nn = int(open("n.txt").read())\nprint(n)\n```\n\n'
        "```sh\nexit 1\n```\n\n"
        "```python\nprint(7 * n)\n```\n"
    )
    assert list(run_page(page, tmp_path).values()) == ["6\n", "42\n"]


def test_an_example_that_fails_is_an_error(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\n1 / 0\n```\n")
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        run_page(page, tmp_path)

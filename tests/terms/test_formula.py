import re

import pytest

from skfunc._terms.formula import parse_formula


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("", []),
        (" 1 ", []),
        ("~ 1 + age", ["age"]),
        ("a * b + c", ["a", "b", "a:b", "c"]),
        ("(a + b) : c", ["a:c", "b:c"]),
        ("b:a + a:b", ["b:a"]),
        ("a * b * c - c:b:a - a:c", ["a", "b", "a:b", "c", "b:c"]),
        ("s(x, 5) * g", ["s(x)", "g", "s(x):g"]),
        ("const(a * b)", ["const(a)", "const(b)", "const(a:b)"]),
        ("const(a):const(b)", ["const(a):const(b)"]),
        ("factor(a):C(b) + const(numeric(c))", ["a:b", "const(c)"]),
        ("`a b` + a_b + s(`m (kg)`) + const(`a~b|c`)", ["a b", "a_b", "s(m (kg))", "const(a~b|c)"]),
        ("`1` + `s(x)` + größe + a.b + s + const", ["1", "s(x)", "größe", "a.b", "s", "const"]),
    ],
)
def test_terms_are_named_as_written_after_the_mean_curve(text, names):
    assert [term.name for term in parse_formula(text).terms] == ["s(t)", *names]


@pytest.mark.parametrize(
    ("text", "size"),
    [("s(x)", "auto"), ("s(x,6)", 6), ("g:s(x, n_basis = 6)", 6), ("s(x, n_basis='auto')", "auto")],
)
def test_the_size_of_a_surface(text, size):
    surface = parse_formula(text).terms[1]
    assert (surface.across, surface.n_basis) == ("x", size)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ a", "only what follows the ~"),
        ("0 + a", "mean curve is always"),
        ("a - 1", "mean curve is always"),
        ("-1 + a", "mean curve is always"),
        ("a + (1 | id)", "no random effects"),
        ("a + (a || id)", "no random effects"),
        ("a / b", "write a + a:b"),
        ("a^2", "'^'"),
        ("a**2", "'**'"),
        ("a %in% b", "'in'"),
        ("(a]", "']'"),
        ("a, b", "','"),
        ("a:a", "'a' by itself"),
        ("2 * a", "'2' where a column"),
        (".", "'.' where a column"),
        ("'a b'", "backquotes"),
        ("body mass", "backquotes"),
        ("heart-rate", "takes away 'rate'"),
        ("a +", "cannot be read"),
        ("(a + b", "cannot be read"),
        ("s(a", "cannot be read"),
        ("log(a)", "function 'log'"),
        ("s(np.log(a))", "function 'np.log'"),
        ("a[0]", "'a[0]'"),
        ("{a + b}", "never run as code"),
        ("s()", "one numeric column"),
        ("s(a, b)", "one numeric column"),
        ("s(a, k=5)", "s(x, n_basis=5)"),
        ("s(factor(a))", "one numeric column"),
        ("s(a, 3)", "at least 4 in s(a, 3)"),
        ("s(a, 5) + s(a, 6)", "two values of n_basis"),
        ("s(a):s(b)", "two surfaces"),
        ("const(a):b", "partly constant"),
        ("const()", "const takes only columns"),
        ("const(s(a))", "const takes only columns"),
        ("C(a, Treatment('b'))", "reference={column: level}"),
        ("factor(a) + a:b", "both with and without factor"),
        ("a + s(a)", "both 'a' and 's(a)'"),
        ("a + const(a)", "both 'const(a)' and 'a'"),
        ("s(t) + a", "stands for the time"),
        ("a:minute", "'minute', which stands for the time"),
    ],
)
def test_what_has_no_meaning_here_is_refused(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parse_formula(text, "minute")


def test_the_text_is_not_run(tmp_path):
    with pytest.raises(ValueError, match="function 'open'"):
        parse_formula(f"open('{tmp_path / 'made'}', 'w')")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("f:g", "Add g to the formula, or write f * g."),
        ("g + factor(f):g", "Add factor(f) to the formula, or write factor(f) * g."),
        ("f + `x 1`:f", "Add `x 1` to the formula"),
        ("const(f) + const(g) + f:g", "Add g to"),
        ("const(f:g)", "Add const(g) to the formula, or write const(f * g)."),
        ("x + f + s(z):f", "Add s(z) to the formula, or write s(z) * f."),
    ],
)
def test_a_product_of_a_factor_needs_the_term_without_it(text, remedy):
    with pytest.raises(ValueError, match=re.escape(remedy)):
        parse_formula(text).check_main_effects(["f", "g"])


@pytest.mark.parametrize(
    "text", ["x:z", "x + x:f", "f + g + const(f:g)", "s(x) + x:f", "s(x) + s(x):f", "s(x) * f * g"]
)
def test_products_that_need_nothing_more(text):
    parse_formula(text).check_main_effects(["f", "g"])

"""Each usual mistake in a TOML file gets the advice that mends it."""

import pytest

import kolmogorov as kg


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ("[parameters]\nβ = 2", 'write "β"'),
        ("parameters = {a = 1, kµ_1 = 2}", 'write "kµ_1"'),
        ("[parameters]\nk = .1  # 5. of β = 2", "write 0.1"),
        ("[parameters]\nk = 2.", "write 2.0"),
        ("[parameters]\nk = 0,5", "decimals with a point"),
        ("[parameters]\nk: 2", "Write = between"),
        ("[parameters]\nk = 1\nk = 2", "once"),
        ("[events]\nbirth = “-> X; 1”", "straight quotes"),
        ("[events]\nbirth = -> X; 1", "straight quotes"),
        ("[events]\nX -> 2 X; X", "needs a name and quotes"),
        ("[resets.a]\nat_start = False", "small letters"),
        ('[reactions]\nbirth = "-> X; 1"', r"Write \[events\]"),
        ('[species]\nX = 1\n[events]\nbirth = "-> X; 1"', r"Write \[initial\]"),
    ],
)
def test_advice(lines, advice, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(f"initial = {{X = 0}}\n{lines}\n", encoding="utf-8")
    with pytest.raises(kg.KolmogorovError, match=advice):
        kg.load_model(path)

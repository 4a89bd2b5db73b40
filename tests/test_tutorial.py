"""The model that the tutorial and the README write down is the one that ships as `sis`."""

import re
from pathlib import Path

import pytest

import kolmogorov as kg


@pytest.mark.parametrize("page", ["docs/tutorial.md", "README.md"])
def test_the_written_model_is_the_shipped_one_whatever_is_set(page):
    text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    names = {"kg": kg}
    exec(re.search(r"^sis = kg.Chain\(.*?^\)", text, re.S | re.M)[0], names)  # noqa: S102
    written, shipped = names["sis"], kg.example("sis")
    assert dict(written.parameters) == dict(shipped.parameters)
    for name, value in shipped.parameters.items():
        first, second = (kg.solve(model.replace(**{name: 2 * value}), 5)[0] for model in (written, shipped))
        assert kg.distance(first, second) < 1e-12

import pytest

import kolmogorov as kg


@pytest.fixture
def load(tmp_path):
    """Load a model from its text, or its bytes, through a file."""

    def loaded(contents, name="model.xml", **options):
        path = tmp_path / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return kg.load_model(path, **options)

    return loaded

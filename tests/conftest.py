from pathlib import Path

import hypothesis
import matplotlib
import pytest

matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The public data sets, which are not ours to ship."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public DIC data are not in ../shared/data (see docs/accuracy.md)")
    return folder


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing a run's overview takes longer than measuring these small photos."""
    monkeypatch.setattr("skfem_cdic.Field.plot", lambda *arguments, **options: None)

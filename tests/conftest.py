import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def outside():
    """The folder of public data sets and independent tools (cases/, data/, tools/), set by COMBSIG_DATA."""
    folder = Path(os.environ.get("COMBSIG_DATA", ROOT.parent / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("needs the outside data: set COMBSIG_DATA to its folder")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI allows no skips: {report.longrepr}"
    return report

import os
import sys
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


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the `combsig` command, and give its exit status and all that it printed."""
    from combsig.cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["combsig", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI allows no skips: {report.longrepr}"
    return report


AWKWARD_NAMES = (r"</script><b>$\frac{$ =1+1", "세종대로", "شارع الملك", "=1+1", "<r>&</r>", "_<!--\x07{{ 7*7 }}")


@pytest.fixture(scope="session")
def town_result():
    import combsig

    return combsig.solve(combsig.read_model(ROOT / "data" / "town"))


@pytest.fixture(scope="session")
def awkward_result(town_result):
    """The town, stopped short of its gap, with guessed stages, and with text that could be taken for code."""
    import dataclasses

    import combsig

    model = town_result.model
    streets = ("Northern Way", "Western Road", "London Road", "Ferry Road", "Meadow Road", "Wharf Road")
    links = model.links.assign(name=model.links["name"].replace(dict(zip(streets, AWKWARD_NAMES, strict=True))))
    nodes = model.nodes.assign(name="", inferred=model.nodes["control"] == "signal")
    settings = dataclasses.replace(model.settings, name=AWKWARD_NAMES[0], credits=AWKWARD_NAMES[:3])
    return combsig.solve(model.replace(links=links, nodes=nodes, settings=settings), gap=1e-14, max_iterations=1)


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD_NAMES

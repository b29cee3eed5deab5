import io
import re
import sys
import time

import pytest

from afrelay.experiments.montecarlo import runner
from afrelay.experiments.montecarlo.runner import monte_carlo


@pytest.mark.parametrize("where", ["here", "processes", "dask"])
def test_the_bar_moves_inside_a_chunk(where, request, tmp_path, monkeypatch):
    seen = tmp_path / "seen"

    class Screen(io.StringIO):
        def write(self, text):
            if self.getvalue().count(" 0/20 ") >= 4:
                seen.touch()
            return super().write(text)

    def experiment(indices):
        deadline = time.monotonic() + 60
        while not seen.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return {"x": indices}

    scheduler = request.getfixturevalue("cluster") if where == "dask" else None
    monkeypatch.setattr(runner, "_PAUSE_IN_A_LOG", 0.02)
    monkeypatch.setattr(sys, "stderr", Screen())
    monte_carlo(experiment, 20, chunk=10, jobs=1 + (where == "processes"), scheduler=scheduler)
    assert "20/20" in sys.stderr.getvalue().strip().split("\n")[-1]
    assert "\r" not in sys.stderr.getvalue()


def test_only_the_clock_redraws_the_bar(capsys, monkeypatch):
    monkeypatch.setattr(runner, "_PAUSE_IN_A_LOG", 3600)
    monte_carlo(lambda indices: {"x": indices}, 30, chunk=1, jobs=1)
    assert re.findall(r"(\d+)/30", capsys.readouterr().err) == ["0", "30"]

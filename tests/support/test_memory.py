import pytest

from afrelay.support import memory

MIB = 2**20


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def write(own, limits):
        for name, text in {"own": own, **limits}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_ALL_GROUPS", tmp_path)
    return write


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/", {"memory.max": 100 * MIB}),
        ("0::/job/step", {"job/memory.max": 100 * MIB, "job/step/memory.max": "max", "other/memory.max": 1}),
        ("5:cpu:/\n4:memory:/docker/1f\n0::/", {"memory/memory.limit_in_bytes": 100 * MIB}),
        (
            "4:memory:/job",
            {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/job/memory.limit_in_bytes": 100 * MIB},
        ),
    ],
    ids=["container", "batch job", "container, version 1", "batch job, version 1"],
)
def test_a_control_group_limits_the_memory(control_groups, own, limits):
    control_groups(own, limits)
    assert memory.can_hold(99 * MIB)
    assert not memory.can_hold(101 * MIB)


def test_without_a_limit_only_the_machine_counts(control_groups):
    assert memory.can_hold(101 * MIB)
    control_groups("0::/", {"memory.max": "max"})
    assert memory.can_hold(101 * MIB)
    assert not memory.can_hold(2**60)

import pytest

from benchmarks import contests, groups


def test_declaring_racks_changes_nothing_but_what_the_agent_is_told():
    declared, plain = groups.draw_racks("racks/equal-tight/burst-3")
    assert [track.group for track in declared.tracks] == list("aaabbb")
    assert {track.group for track in plain.tracks} == {None}
    assert [t.delays for t in declared.tracks] == [t.delays for t in plain.tracks]


@pytest.mark.parametrize(("kind", "least", "most"), [("racks", 0.4, 1), ("independent", 0, 0.3)])
def test_only_racks_fail_together(kind, least, most):
    first, second = groups.draw_racks(f"{kind}/equal-tight/burst-1")[0].tracks[:2]
    beside = [b for a, b in zip(first.results, second.results, strict=True) if a != "hit"]
    assert least < beside.count("timeout") / len(beside) < most


def test_the_cache_computes_once_for_each_key(tmp_path):
    values = iter(range(9))
    assert [contests.cached(tmp_path, key, lambda: next(values)) for key in "aba"] == [0, 1, 0]

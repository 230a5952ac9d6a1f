"""What was released stays."""

from tests.interface.surface import arguments, functions, released, surface


def test_nothing_that_was_released_has_gone():
    assert sorted(released() - surface()) == []


def test_no_released_function_needs_a_new_argument():
    listed = released()
    needed = [
        f"argument {name}({given.name})"
        for name, function in functions().items()
        for given in arguments(name, function)
        if f"function {name}" in listed
        and given.default is given.empty
        and given.kind not in (given.VAR_KEYWORD, given.VAR_POSITIONAL)
    ]
    assert len(needed) > 50
    assert sorted(set(needed) - listed) == []


def test_nothing_is_public_by_accident():
    unlisted = sorted(surface() - released())
    assert not unlisted, "If these are to be kept for good, list them with: python -m tests.interface.surface"

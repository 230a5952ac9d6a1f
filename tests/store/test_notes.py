"""The keys of a plan's notes are stored format, so none may be renamed or lost."""

from typing import get_type_hints, is_typeddict

from likecal.notes import Notes


def typed_keys(kind, path):
    for key, inner in get_type_hints(kind).items():
        yield f"{path}.{key}"
        if is_typeddict(inner):
            yield from typed_keys(inner, f"{path}.{key}")


def test_the_keys_that_stores_hold_are_all_kept():
    stored = """reason memory state aim emulator alpha ess predicted emulator_error noise_limit boldness unexplored
        scouting pivots full independent r_hat log_mass_variance outside covers closest_before_proposals searched"""
    assert {f"notes.{key}" for key in stored.split()} == set(typed_keys(Notes, "notes"))

from io_fuzz import fuzz


def test_no_disguise_is_misread_and_no_damage_crashes_the_reader(tmp_path):
    disguised, damaged = fuzz(200, tmp_path)
    assert set(disguised) <= {"exact", "asks for decimal"}
    assert disguised["exact"] > 170
    assert set(damaged) == {"result", "InputError"}

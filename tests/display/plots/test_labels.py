from hypothesis import given
from hypothesis import strategies as st

from hierarchy.display.plots.labels import filled


@given(st.text("ab -_", max_size=300), st.integers(20, 50), st.integers(1, 4))
def test_a_label_fits_and_keeps_both_its_ends(middle, width, lines):
    label = filled(f"Q{middle}7", width, lines)
    assert label.count("\n") < lines and max(map(len, label.split("\n"))) <= width
    assert (label[0], label[-1]) == ("Q", "7")

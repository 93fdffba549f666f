"""What each kind of control says that it needs."""

import pytest

from rigctl.store.records import measurement_from, measurement_row
from tests.synthetic_counts import designed, with_role


@pytest.mark.parametrize(
    ("name", "law", "references", "has_harmonics", "hides_bursts"),
    [
        ("three axes", "linear", "smooth", False, False),
        ("cpmg", "pulses", "off-pole", True, False),
        ("spin lock", "lock", "off-pole", True, False),
        ("locks", "swept-lock", "swept-lock", False, True),
    ],
)
def test_a_control_has_the_same_needs_once_stored(
    name, law, references, has_harmonics, hides_bursts
):
    measurement = with_role(designed(name))[0]
    needs = measurement.control.needs
    assert (needs.law, needs.references) == (law, references)
    assert (needs.has_harmonics, needs.hides_bursts) == (has_harmonics, hides_bursts)
    assert measurement_from(*measurement_row(measurement)).control.needs == needs

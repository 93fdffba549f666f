"""The examples that stand beside the rules for spelling a unit, and for finding one."""

import doctest

import pytest

from rigctl.tables import spelling, unit_text

RULES = [rule for step in spelling.STEPS for rule in step]
EXAMPLES = {text: unit for rule in RULES for text, unit in rule.examples.items()}
spelled = spelling.spelled.__wrapped__  # without its cache, since these tests change the rules


@pytest.mark.parametrize(("text", "unit"), EXAMPLES.items())
def test_an_example_is_a_unit_and_is_spelled_as_it_says(text, unit):
    assert spelled(text) == unit
    assert unit_text.is_unit(text)


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.pattern)
def test_each_rule_has_examples_that_need_it(rule, monkeypatch):
    monkeypatch.setattr(spelling, "STEPS", [[other for other in RULES if other is not rule]])
    assert rule.examples
    assert all(spelled(text) != unit for text, unit in rule.examples.items())


def test_the_examples_need_no_order_within_a_step(monkeypatch):
    monkeypatch.setattr(spelling, "STEPS", [step[::-1] for step in spelling.STEPS])
    assert {text: spelled(text) for text in EXAMPLES} == EXAMPLES


def test_the_example_that_goes_through_every_step(monkeypatch):
    written, *stages = (line[19:] for line in spelling.__doc__.splitlines() if line[:4] == "    ")
    steps = spelling.STEPS
    assert len(stages) == len(steps)
    for count, stage in enumerate(stages, 1):
        monkeypatch.setattr(spelling, "STEPS", steps[:count])
        assert spelled(written) == stage.split(",")[0].replace(" ", "")


def test_the_examples_of_headings_and_sentences():
    failed, attempted = doctest.testmod(unit_text)
    assert attempted
    assert not failed

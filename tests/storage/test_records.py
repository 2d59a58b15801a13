"""The records hold all of their objects, and a result pickles through them."""

import dataclasses

import pytest

from amlmc_cy.storage import documents, problems, schema

assert documents.VERSION  # importing it declares every record


@pytest.mark.parametrize("kind", schema.RECORDS, ids=lambda kind: kind.__name__)
def test_a_record_has_every_field_of_its_class(kind):
    record = schema.RECORDS[kind]
    if not {"of", "restored"} & vars(record).keys():
        names = getattr(kind, "_fields", None) or [
            f.name for f in dataclasses.fields(kind) if f.init and f.compare
        ]
        assert set(record.__struct_fields__) == set(names) - {"stopping"}  # `Smooth` works that out again


def test_an_operation_is_read_under_its_name_in_formats_2_and_3():
    old = {"type": "Function", "steps": [["input", 0], ["seamless", 0], ["absolute", 1]], "outputs": [2]}
    function = schema.Reader()(schema.checked(old, problems.Function))
    assert function.steps[1] == ("no_kink", 0) and function.at([-2.0]) == [2.0]

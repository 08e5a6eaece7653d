"""Marks that several test files use."""

import pytest

#: For tests of what goes over the wire, which the database cannot affect.
one_database = pytest.mark.parametrize("idp", ["sqlite"], indirect=True)

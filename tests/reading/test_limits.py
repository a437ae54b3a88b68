"""A recording that is too large is refused before it is parsed."""

import gzip
import io

import numpy as np
import pytest

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import lines as decoding
from hypersindy.reading.formats.text_rows import RowParser
from tests.reading.recordings import lines, walk

ROWS = 20_000
TEXT = ("t,x,y\n" + lines(np.arange(ROWS) / 8, *walk(ROWS).T)).encode()


@pytest.fixture
def unparsed(monkeypatch):
    monkeypatch.setattr(RowParser, "add", lambda *_: pytest.fail("rows were parsed"))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_just_inside_the_limit_is_read(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_VALUES", 3 * ROWS + 10)
    assert len(read(pack(TEXT))) == ROWS


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("patience", "share"), [(3, 0.999), (0, 0.7)])
def test_just_past_it_is_refused(read, monkeypatch, unparsed, pack, patience, share):
    monkeypatch.setattr(limits, "MAX_VALUES", int(3 * ROWS * share))
    monkeypatch.setattr(decoding, "_HEAD", 40_000)
    monkeypatch.setattr(decoding, "_PATIENCE", patience)
    with pytest.raises(InputError, match="too large"):
        read(pack(TEXT))


def test_what_cannot_fit_in_memory_is_refused(read, monkeypatch, unparsed):
    monkeypatch.setattr(limits, "_SMALL", 100)
    monkeypatch.setattr(limits, "available_memory", lambda: 10 * 3 * ROWS)
    with pytest.raises(InputError, match="does not fit in memory"):
        read(TEXT)


def test_too_many_variables(read, unparsed):
    with pytest.raises(InputError, match=r"1,\d\d\d variables"):
        read(",".join(f"v{k}" for k in range(1200)) + "\n" + lines(*walk(30, variables=1200).T))


def test_an_array_is_judged_by_its_header(read):
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**8, 3)}
    np.lib.format.write_array_header_1_0(header, shape)
    with pytest.raises(InputError, match="300,000,000 values"):
        read(header.getvalue())

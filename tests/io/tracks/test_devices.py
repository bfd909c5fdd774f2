"""What watches and plain receivers write: FIT, TCX and NMEA."""

import gzip
import struct
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from fitdecode.utils import compute_crc
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

from jaxtrack import InputError
from tests.io.reading import DAMAGE, damaged, heard, saved, sizes
from tests.io.samples import DOCUMENTS, FRAME, POSITION, TIMES, fit_file, nmea, sentence


def test_fit_with_a_record_before_the_first_fix(tmp_path):
    frame = FRAME.copy()
    frame.loc[0, ["lon", "lat"]] = np.nan
    (tmp_path / "ride.fit.gz").write_bytes(gzip.compress(fit_file(frame)))
    (track,), _ = heard(tmp_path / "ride.fit.gz")
    assert_array_equal(np.r_[track.failed, track.time], TIMES)
    assert_allclose(track.position, POSITION[1:], atol=1e-7)
    assert track.covariates["heart_rate"].tolist() == [120, 120]


@pytest.mark.parametrize("content", [fit_file()[:-9], fit_file()[:40] + b"\1" + fit_file()[41:]])
def test_a_cut_or_altered_fit_file_is_refused(tmp_path, content):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match="the FIT file is cut short or damaged"):
        heard(tmp_path / "f")


@settings(max_examples=60)
@given(damage=DAMAGE)
def test_any_damage_to_a_fit_file_that_its_checksum_misses(tmp_path, damage):
    body = damaged(fit_file()[12:-2], damage)
    content = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    (tmp_path / "f").write_bytes(content + struct.pack("<H", compute_crc(content)))
    with suppress(InputError):
        assert np.abs(heard(tmp_path / "f")[0][0].position).max() <= 180


def test_tcx_activities_are_tracks_and_readings_are_carried(tmp_path):
    text = DOCUMENTS["TCX"]
    assert heard(saved(tmp_path, text))[0][0].covariates["heartratebpm"].tolist() == [120, 121, 122]
    activity = text[text.index("<Activity>") : text.index("</Activities>")]
    both = text.replace(activity, activity + activity.replace("03-14", "03-15"))
    assert list(sizes(heard(saved(tmp_path, both))[0]).values()) == [3, 3]
    assert heard(saved(tmp_path, DOCUMENTS["GPX"]))[0][0].covariates["ele"][2] == 902


def test_nmea_past_midnight_with_noise_on_the_line(tmp_path):
    time = pd.date_range("2023-12-31 23:59:20", periods=8, freq="10s")
    epochs = [nmea(t, -3.5, -50.25 - i / 100, "AV"[i == 2]) for i, t in enumerate(time)]
    for i in (0, 4, 5):  # no date
        epochs[i] = epochs[i].splitlines(keepends=True)[0]
    epochs[6] = epochs[6].replace("50", "51")
    cold = sentence("GPRMC,,V,,,,,,,,,,N")
    text = "08,1.2,900*4F\n" + cold + "".join(epochs) + "$GPGGA,000040.00,50"
    (track,), notes = heard(saved(tmp_path, text))
    kept = [0, 1, 3, 4, 5, 7]
    assert_array_equal(track.time, time[kept])
    assert_allclose(track.position, [[-3.5, -50.25 - i / 100] for i in kept])
    assert_array_equal(track.failed, time[2:3])
    assert (track.hdop == 1.2).all() and "3 sentences, from line" in notes


def test_nmea_with_no_date(tmp_path):
    text = "".join(line for line in DOCUMENTS["NMEA"].splitlines(True) if "RMC" not in line)
    with pytest.raises(InputError, match="no sentence gives a date"):
        heard(saved(tmp_path, text))


@settings(max_examples=60)
@given(damage=DAMAGE)
def test_any_damage_to_sentences_that_have_no_checksums(tmp_path, damage):
    text = "".join(line.partition("*")[0] + "\n" for line in DOCUMENTS["NMEA"].splitlines())
    (tmp_path / "f").write_bytes(damaged(text.encode(), damage))
    with suppress(InputError):
        assert len(heard(tmp_path / "f")[0][0]) <= 6


@pytest.mark.parametrize("content", [fit_file(), *(DOCUMENTS[n].encode() for n in ("TCX", "NMEA"))])
def test_an_oversized_file_is_refused(tmp_path, content):
    (tmp_path / "plain").write_bytes(content * 100)
    (tmp_path / "packed").write_bytes(gzip.compress(content * 100))
    for name in ("plain", "packed"):
        with pytest.raises(InputError, match="limit of 2,000 bytes"):
            heard(tmp_path / name, max_bytes=2000)

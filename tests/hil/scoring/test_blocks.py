"""Judging a recording block by block gives what judging it whole would."""

import numpy as np
import pytest

from hil.scoring.durations import DurationHistogram
from hil.scoring.score import pair_truth_with_ticks


def test_percentiles_are_numpys_to_their_last_place(tmp_path):
    values_ns = np.random.default_rng(0).lognormal(11, 1, 70_001).astype(np.uint32)
    np.save(tmp_path / "a.npy", values_ns)
    found = DurationHistogram.from_file(tmp_path / "a.npy").percentiles_us()
    assert list(found.values()) == pytest.approx(np.percentile(values_ns, [50, 99, 99.9, 100]) / 1e3, abs=0.11)
    assert set(DurationHistogram().percentiles_us().values()) == {None}


@pytest.mark.parametrize("blocks", [(1, 1), (7, 3), (2, 40)])
@pytest.mark.parametrize("ticks_end_s", [4, 20])
def test_each_state_gets_the_tick_that_follows_it_or_else_the_last(blocks, ticks_end_s):
    truth = np.arange(0, 10, 0.25).view([("time_s", float)])
    ticks = np.maximum(np.arange(-3, ticks_end_s + 1.0), 0).view([("mission_s", float)])
    unread = iter(np.array_split(ticks, blocks[1]))
    states, found = map(
        np.concatenate, zip(*pair_truth_with_ticks(np.array_split(truth, blocks[0]), unread), strict=True)
    )
    assert states.tolist() == truth.tolist()
    assert found["mission_s"].tolist() == np.clip(np.ceil(truth["time_s"]), 1, ticks_end_s).tolist()
    assert next(unread, None) is None

"""The report's accounts, with the CPU's compiler in place of the GPU's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.gpu_report import compiler, recording
from benchmarks.gpu_report.costs import LAUNCH_SECONDS, Listing
from jaxtrack.inference import run_batch

TEXT = """
%add_row (all: f64[1000,1000000], i: s32[]) -> f64[1000,1000000] {
  %all = f64[1000,1000000]{1,0} parameter(0)
  %i = s32[] parameter(1)
  %row = f64[1,1000000]{1,0} dynamic-slice(%all, %i, %i), dynamic_slice_sizes={1,1000000}
  %twice = f64[1,1000000]{1,0} add(%row, %row)
  ROOT %new = f64[1000,1000000]{1,0} dynamic-update-slice(%all, %twice, %i, %i)
}

%turn (carry: (s32[], f64[1000,1000000])) -> (s32[], f64[1000,1000000]) {
  %carry = (s32[], f64[1000,1000000]{1,0}) parameter(0)
  %i = s32[] get-tuple-element(%carry), index=0
  %all = f64[1000,1000000]{1,0} get-tuple-element(%carry), index=1
  %new = f64[1000,1000000]{1,0} fusion(%all, %i), kind=kLoop, calls=%add_row
  ROOT %next = (s32[], f64[1000,1000000]{1,0}) tuple(%i, %new)
}

%test (carry: (s32[], f64[1000,1000000])) -> pred[] {
  ROOT %yes = pred[] constant(true)
}

ENTRY %main (a: f32[4096,4096]) -> f32[4096,4096] {
  %a = f32[4096,4096]{1,0} parameter(0)
  %small = f32[2]{0} iota(), iota_dimension=0
  %known = (s32[]) while(%a), condition=%test, body=%turn, backend_config={"known_trip_count":{"n":"7"}}
  %open = (s32[]) while(%a), condition=%test, body=%turn, metadata={op_name="vmap(open_0123abcd)/while"}
  ROOT %square = f32[4096,4096]{1,0} dot(%a, %a), lhs_contracting_dims={1}, rhs_contracting_dims={0}
}
"""


def test_launches_bytes_and_arithmetic_by_hand():
    cost = Listing(TEXT).cost({"open_0123abcd": 30})
    assert cost.launches == 2 + 7 + 30 and not cost.uncounted
    expected = LAUNCH_SECONDS + 37 * 16e6 / 3.352e12 + 2 * 4096**3 / 66.9e12
    assert cost.seconds == pytest.approx(expected, rel=1e-3)
    assert Listing(TEXT).cost({})[::3] == (2 + 7 + 1, {"open"})


def halvings(x):
    halved = jax.lax.while_loop(lambda x: x[0] > 1, lambda x: x / 2, x)
    return jax.lax.fori_loop(0, x[1].astype(int), lambda _, x: jnp.sin(x), halved)


def test_a_large_job_takes_its_turns_from_the_slowest_lane_of_a_rehearsal(monkeypatch):
    monkeypatch.setattr(compiler, "_h100", lambda: None)

    def job(count):
        members = [np.float32([2 ** (3 + i % 3), 9 - i % 3]) for i in range(count)]
        assert len(run_batch(halvings, members, lambda x: (x,))) == count

    rehearsal = recording.rehearse(lambda: job(3), keep_results=True)
    (call,), unseen = recording.record(lambda: job(1000), rehearsal)
    assert call.program.lanes == 1024 and sorted(call.turns.values()) == [5, 9] and not unseen
    once = call.program.listing.cost({})
    assert len(once.uncounted) == 2 and not call.cost.uncounted
    assert call.cost.launches >= once.launches + 4 + 8
    (alone,), _ = recording.record(lambda: job(1))
    assert sorted(alone.turns.values()) == [3, 9] and not alone.cost.uncounted


def test_a_program_that_goes_round_the_recorder_is_counted_as_left_out():
    assert recording.rehearse(lambda: jax.jit(lambda x: x + 1)(np.ones(3))) == ([], 1)

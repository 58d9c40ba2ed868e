use std::collections::BTreeSet;

use bytemuck::Zeroable;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::memory::table::list::Link;

const CENTURY: u64 = 100 * 365 * 86_400_000;

struct Deadlines(Vec<(Link, Deadline)>);

impl Nodes for Deadlines {
    fn link(&mut self, id: Id) -> &mut Link {
        &mut self.0[id.0 as usize].0
    }
}

impl Timers for Deadlines {
    fn deadline(&self, id: Id) -> Deadline {
        self.0[id.0 as usize].1
    }
}

/// A wheel used as a table uses it. The table of deadlines doubles as the naive model.
struct Rig {
    wheel: Wheel,
    table: Deadlines,
    now: u64,
    steps: usize,
}

impl Rig {
    fn new(timers: usize, now: u64) -> Self {
        Rig {
            wheel: Wheel::new(),
            table: Deadlines(vec![(Link::zeroed(), Deadline::NEVER); timers]),
            now,
            steps: 0,
        }
    }

    fn set(&mut self, id: u32, deadline: Deadline) {
        let old = std::mem::replace(&mut self.table.0[id as usize].1, deadline);
        if old <= deadline && deadline != Deadline::NEVER {
            return;
        }
        if old != Deadline::NEVER {
            self.wheel.cancel(&mut self.table, Id(id));
        }
        if deadline != Deadline::NEVER {
            self.wheel.schedule(&mut self.table, Id(id), Time(self.now));
        }
    }

    /// Moves to `now`, doing at most `budget` steps, and returns what fired.
    fn advance(&mut self, now: u64, budget: usize) -> BTreeSet<u32> {
        self.now = now;
        let mut fired = BTreeSet::new();
        for _ in 0..budget {
            self.steps += 1;
            match self.wheel.step(&mut self.table, Time(now)) {
                Step::Due(id) => {
                    assert!(fired.insert(id.0), "{id:?} fired twice");
                    self.set(id.0, Deadline::NEVER);
                }
                Step::Refiled => {}
                Step::Idle => break,
            }
        }
        fired
    }

    fn due_at(&self, now: u64) -> BTreeSet<u32> {
        (0..self.table.0.len() as u32).filter(|&id| self.table.deadline(Id(id)).0 <= now).collect()
    }

    /// Wakes only when the wheel asks to, as the sweeper does, and checks each firing's time.
    fn run_to_end(&mut self) {
        while self.wheel.next_work() != Deadline::NEVER {
            let now = self.wheel.next_work().0;
            assert_eq!(self.due_at(now - 1), BTreeSet::new(), "the wheel overslept");
            assert_eq!(self.due_at(now), self.advance(now, usize::MAX));
        }
        assert_eq!(self.due_at(u64::MAX - 1), BTreeSet::new());
    }
}

#[test]
fn timers_around_every_span_fire_on_time_from_every_cursor_position() {
    let spans = (0..8).map(|level| 1u64 << shift(level));
    let delays: Vec<u64> =
        spans.flat_map(|span| [(span - 1).max(1), span, span + 1]).chain([CENTURY]).collect();
    for level in 0..7 {
        for digit in 1..=BUCKETS as u64 {
            for start in [(digit << shift(level)) - 1, digit << shift(level)] {
                let mut rig = Rig::new(delays.len(), start);
                for (id, delay) in delays.iter().enumerate() {
                    rig.set(id as u32, Deadline(start + delay));
                }
                rig.run_to_end();
            }
        }
    }
}

#[test]
fn the_last_representable_deadline_fires() {
    let mut rig = Rig::new(1, 5);
    rig.set(0, Deadline(u64::MAX - 1));
    rig.run_to_end();
}

#[test]
fn a_huge_jump_takes_a_few_steps() {
    for jump in [1 << 31, 1 << 32] {
        let mut rig = Rig::new(1, 0);
        rig.set(0, Deadline(5000));
        assert_eq!(rig.advance(jump, usize::MAX), BTreeSet::from([0]));
        assert_eq!(rig.steps, 2);
    }
}

#[derive(Clone, Debug)]
enum Op {
    Set(u32, u64),
    Cancel(u32),
    Advance(u64),
    AdvanceBriefly(u64, usize),
}

fn op() -> impl Strategy<Value = Op> {
    let span = || (0..44u32, any::<u64>()).prop_map(|(bits, random)| random % (1 << bits));
    prop_oneof![
        5 => (0..24u32, span()).prop_map(|(id, delay)| Op::Set(id, delay)),
        1 => (0..24u32).prop_map(Op::Cancel),
        2 => span().prop_map(Op::Advance),
        1 => (span(), 0..4usize).prop_map(|(time, budget)| Op::AdvanceBriefly(time, budget)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn wheel_agrees_with_a_table_of_deadlines(start in 1..1u64 << 42, ops in prop::collection::vec(op(), 0..200)) {
        let mut rig = Rig::new(24, start);
        for op in ops {
            match op {
                Op::Set(id, delay) => rig.set(id, Deadline(rig.now + delay)),
                Op::Cancel(id) => rig.set(id, Deadline::NEVER),
                Op::Advance(time) => {
                    let now = rig.now + time;
                    prop_assert_eq!(rig.due_at(now), rig.advance(now, usize::MAX));
                }
                Op::AdvanceBriefly(time, budget) => {
                    let now = rig.now + time;
                    prop_assert!(rig.due_at(now).is_superset(&rig.advance(now, budget)));
                }
            }
            prop_assert_eq!(rig.wheel.timers(&mut rig.table).len(), rig.due_at(u64::MAX - 1).len());
        }
        rig.advance(rig.now, usize::MAX);
        rig.run_to_end();
    }
}

#[test]
fn a_step_at_a_time_before_the_cursor_is_idle() {
    let mut rig = Rig::new(2, 100);
    rig.set(0, Deadline(90));
    rig.set(1, Deadline(10));
    assert_eq!(rig.wheel.step(&mut rig.table, Time(50)), Step::Idle);
    assert_eq!(rig.advance(100, usize::MAX), BTreeSet::from([0, 1]));
}

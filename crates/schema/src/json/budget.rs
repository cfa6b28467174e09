//! Bounds the work of one validation, cast or comparison, so that no schema and event can stall a
//! thread.
//!
//! `jsonschema` passes a keyword only the value, so the budget is thread-local. A plain schema
//! never uses it: only alternatives, recursion and patterns [`spend`].

use std::cell::Cell;

const BASE_STEPS: usize = 500_000;
const STEPS_PER_BYTE: usize = 16;
/// For work on schemas, which is done once and not for each event.
pub(crate) const SCHEMA_STEPS: usize = 32_000_000;
/// Half the stack of a worker thread.
const MAX_STACK_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
enum Budget {
    Unlimited,
    Limited { steps: usize, stack_start: usize },
    Exhausted,
}

thread_local! {
    static BUDGET: Cell<Budget> = const { Cell::new(Budget::Unlimited) };
}

/// Runs `work` on an event of `bytes`. `None` if it ran out of steps: its result means nothing.
#[inline]
pub(crate) fn for_event<T>(bytes: usize, work: impl FnOnce() -> T) -> Option<T> {
    inherited(
        bytes
            .saturating_mul(STEPS_PER_BYTE)
            .saturating_add(BASE_STEPS),
        work,
    )
}

/// The same as [`for_event`], for compiling, planning and comparing.
pub(crate) fn for_schemas<T>(work: impl FnOnce() -> T) -> Option<T> {
    inherited(SCHEMA_STEPS, work)
}

/// Nested work uses the budget of the outer work.
#[inline]
fn inherited<T>(steps: usize, work: impl FnOnce() -> T) -> Option<T> {
    match BUDGET.get() {
        Budget::Unlimited => isolated(steps, work),
        _ => Some(work()).filter(|_| spend(0)),
    }
}

/// Runs `work` with a separate budget.
#[inline]
pub(crate) fn isolated<T>(steps: usize, work: impl FnOnce() -> T) -> Option<T> {
    let _outer = Restore(BUDGET.replace(Budget::Limited {
        steps,
        stack_start: stack_position(),
    }));
    Some(work()).filter(|_| !matches!(BUDGET.get(), Budget::Exhausted))
}

/// Restores the outer budget, even if the work panics.
struct Restore(Budget);

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        BUDGET.set(self.0);
    }
}

/// Takes `cost` from the budget. On `false` the caller must stop, and the whole work has failed.
#[inline]
pub(crate) fn spend(cost: usize) -> bool {
    match BUDGET.get() {
        Budget::Unlimited => true,
        Budget::Limited { steps, stack_start }
            if cost <= steps && stack_start.abs_diff(stack_position()) < MAX_STACK_BYTES =>
        {
            BUDGET.set(Budget::Limited {
                steps: steps - cost,
                stack_start,
            });
            true
        }
        _ => {
            BUDGET.set(Budget::Exhausted);
            false
        }
    }
}

/// Fails the whole work. A surrounding `not` cannot turn that into a pass.
pub(crate) fn give_up() {
    spend(usize::MAX);
}

#[inline]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

//! The work that one validation may do, so that no schema and event together can stall a thread.
//!
//! `jsonschema` hands a keyword nothing but the value, so the account is kept per thread. Plain
//! schemas never touch it: only alternatives, recursion and patterns [`spend`].

use std::cell::Cell;

const BASE_STEPS: usize = 500_000;
const STEPS_PER_BYTE: usize = 16;
/// Half the stack of a worker thread.
const MAX_STACK_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
struct Account {
    /// `None` once it is overdrawn.
    steps: Option<usize>,
    stack_start: usize,
}

thread_local! {
    static ACCOUNT: Cell<Account> = const { Cell::new(Account { steps: None, stack_start: 0 }) };
}

/// Runs `work` on an input of `bytes`. `None` if it ran out of steps: its result means nothing.
#[inline]
pub(super) fn within<T>(bytes: usize, work: impl FnOnce() -> T) -> Option<T> {
    limited(
        bytes
            .saturating_mul(STEPS_PER_BYTE)
            .saturating_add(BASE_STEPS),
        work,
    )
}

/// Runs `work` with this many steps.
#[inline]
pub(super) fn limited<T>(steps: usize, work: impl FnOnce() -> T) -> Option<T> {
    let outer = ACCOUNT.replace(Account {
        steps: Some(steps),
        stack_start: stack_position(),
    });
    let result = work();
    ACCOUNT.replace(outer).steps.map(|_| result)
}

/// Takes `steps` from the account. `false` means stop: the validation has failed as a whole.
#[inline]
pub(super) fn spend(steps: usize) -> bool {
    let mut account = ACCOUNT.get();
    let has_stack = account.stack_start.abs_diff(stack_position()) < MAX_STACK_BYTES;
    account.steps = account
        .steps
        .and_then(|left| left.checked_sub(steps))
        .filter(|_| has_stack);
    ACCOUNT.set(account);
    account.steps.is_some()
}

/// Fails the validation as a whole, which no `not` can turn into a pass.
pub(super) fn give_up() {
    spend(usize::MAX);
}

#[inline(always)]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

use futures_util::FutureExt;

use super::*;

const WINDOW: Load = Load {
    events: 4096,
    bytes: 16 << 20,
};

fn one(bytes: usize) -> Load {
    Load { events: 1, bytes }
}

/// All that a new lane can take of events with `bytes` each.
fn fill(window: &Window, principal: &str, bytes: usize) -> Option<Permit> {
    let mut permit = window.try_acquire(&principal.into(), Load::default(), one(bytes))?;
    permit.extend(Load::default(), std::iter::repeat(one(bytes)));
    Some(permit)
}

#[test]
fn a_lane_gets_under_a_third_and_a_principal_under_half() {
    let window = Window::new(WINDOW);
    let lanes: Vec<_> = std::iter::from_fn(|| fill(&window, "abc", 1)).collect();
    assert_eq!(lanes[0].load.events, 1195);
    assert_eq!(window.total().events, 1792);
    assert_eq!(fill(&window, "xyz", 1).unwrap().load.events, 597);
    drop(lanes);
    assert_eq!(window.total(), Load::default());
    assert!(window.0.state.lock().shares.is_empty());
}

#[test]
fn principals_that_are_stuck_on_large_events_leave_room() {
    let window = Window::new(WINDOW);
    let mut stuck = Vec::new();
    for principal in ["a", "b", "c", "d", "e"] {
        stuck.extend(std::iter::from_fn(|| fill(&window, principal, 900_000)));
    }
    assert!(fill(&window, "small", 1000).unwrap().load.events > 50);
    assert!(fill(&window, "large", 900_000).is_some());
}

#[test]
fn an_event_larger_than_the_window_goes_alone() {
    let window = Window::new(Load {
        events: 1,
        bytes: 100,
    });
    let permit = fill(&window, "abc", 5000).unwrap();
    assert_eq!(permit.load, one(5000));
    assert!(fill(&window, "xyz", 1).is_none());
}

#[test]
fn freed_room_goes_to_waiting_principals_in_turn() {
    let window = Window::new(Load {
        events: 1,
        bytes: 100,
    });
    let mut permit = fill(&window, "abc", 1).unwrap();
    let wait = |principal: &str| {
        window
            .acquire_or_wait(&principal.into(), one(1))
            .err()
            .unwrap()
    };
    let (first, left, third, second) = (wait("abc"), wait("abc"), wait("abc"), wait("xyz"));
    drop(left);
    for next in [first, second, third] {
        drop(permit);
        permit = next.now_or_never().unwrap().unwrap();
        assert_eq!(window.total(), one(1));
    }
}

#[test]
fn a_permit_asks_again_after_casts_have_filled_the_window() {
    let window = Window::new(WINDOW);
    let take = || {
        window
            .try_acquire(&"abc".into(), Load::default(), one(1000))
            .unwrap()
    };
    let (mut first, mut second) = (take(), take());
    first.resize(one(10 << 20));
    assert_eq!(second.extend(Load::default(), [one(1000)].into_iter()), 0);
}

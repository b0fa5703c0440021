//! The search for an order of one key's calls in which each answer is right (Wing and Gong, 1993).
//!
//! The model is a plain map, with the allowances that the manual makes:
//!
//! - A value may expire as it is stored, if the clock moved during its call. Loads that waited for it still get it.
//! - An update may have seen a value that expired during its call.
//! - A removal may find nothing, in place of a value that was being loaded meanwhile.

use super::Effect;
use std::collections::HashSet;

#[derive(Clone, Copy, Debug)]
pub(super) struct Event {
    pub(super) began: u64,
    pub(super) ended: u64,
    pub(super) is_load: bool,
    pub(super) effect: Effect,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Slot {
    Absent,
    Live(u32),
    Expired(u32),
}

/// There are at most 64 events.
pub(super) fn has_valid_order(events: &[Event]) -> bool {
    let all = (0..events.len()).fold(0u64, |set, index| set | 1 << index);
    let (mut seen, mut stack) = (HashSet::new(), vec![(all, Slot::Absent)]);
    while let Some((left, slot)) = stack.pop() {
        let pending = || events.iter().enumerate().filter(move |(index, _)| left >> index & 1 == 1);
        let Some(first_end) = pending().map(|(_, event)| event.ended).min() else { return true };
        for (index, event) in pending().filter(|(_, event)| event.began < first_end) {
            for next in steps(slot, event, events) {
                let state = (left & !(1 << index), next);
                let is_new = seen.insert(state);
                if is_new {
                    stack.push(state);
                }
            }
        }
    }
    false
}

/// What the key may hold after `event`. There is nothing if its answer cannot be right.
fn steps(slot: Slot, event: &Event, events: &[Event]) -> Vec<Slot> {
    let meanwhile = || events.iter().filter(|it| it.began < event.ended && event.began < it.ended);
    let saw_clock_move = meanwhile().any(|other| other.effect == Effect::Expired);
    let leaving = |value: Option<u32>| match value {
        None => vec![Slot::Absent],
        Some(value) if saw_clock_move => vec![Slot::Live(value), Slot::Expired(value)],
        Some(value) => vec![Slot::Live(value)],
    };
    let has_waited_for = |value: u32| {
        let loads = [Effect::Loaded(Some(value)), Effect::Changed(None, Some(value))];
        event.is_load && meanwhile().any(|other| loads.contains(&other.effect))
    };
    let live = if let Slot::Live(value) = slot { Some(value) } else { None };
    match event.effect {
        Effect::Wrote(value) => leaving(value),
        Effect::Saw(value) if value == live => vec![slot],
        Effect::Saw(Some(value)) if slot == Slot::Expired(value) && has_waited_for(value) => {
            vec![slot]
        }
        Effect::Took(value) if value == live => leaving(None),
        Effect::Took(None) if meanwhile().any(|it| it.effect == Effect::Loaded(live)) => {
            leaving(None)
        }
        Effect::Loaded(value) if live.is_none() => leaving(value),
        Effect::Changed(seen, value) if seen == live => leaving(value),
        Effect::Changed(Some(seen), value) if saw_clock_move && slot == Slot::Expired(seen) => {
            leaving(value)
        }
        Effect::Expired => vec![live.map_or(slot, Slot::Expired)],
        Effect::Saw(_) | Effect::Took(_) | Effect::Loaded(_) | Effect::Changed(..) => Vec::new(),
    }
}

#[test]
fn lost_updates_and_double_takes_have_no_order() {
    use Effect::*;
    // The first is over before the next two, which overlap, and the last comes after them.
    for (effects, is_valid) in [
        ([Wrote(Some(1)), Changed(Some(1), Some(2)), Took(Some(2)), Saw(None)], true),
        ([Wrote(Some(1)), Changed(Some(1), Some(2)), Took(Some(1)), Saw(None)], false),
        ([Wrote(Some(1)), Changed(Some(1), None), Took(Some(1)), Saw(None)], false),
        (
            [Wrote(Some(1)), Changed(Some(1), Some(2)), Changed(Some(1), Some(3)), Saw(Some(3))],
            false,
        ),
        ([Wrote(Some(1)), Changed(Some(1), Some(2)), Saw(Some(1)), Saw(Some(1))], false),
        ([Saw(None), Changed(None, Some(1)), Took(None), Saw(None)], false),
        ([Saw(None), Loaded(Some(1)), Took(None), Saw(None)], true),
    ] {
        let times = [(0, 1), (2, 5), (3, 4), (6, 7)];
        let event = |(effect, (began, ended))| Event { began, ended, is_load: false, effect };
        let events: Vec<Event> = effects.into_iter().zip(times).map(event).collect();
        assert_eq!(has_valid_order(&events), is_valid, "{effects:?}");
    }
}

#[test]
fn only_a_load_that_has_waited_gets_a_value_that_expired_as_it_was_stored() {
    use Effect::*;
    for (is_load, began, is_valid) in [(true, 3, true), (false, 3, false), (true, 5, false)] {
        let events = [
            Event { began: 0, ended: 4, is_load: true, effect: Loaded(Some(1)) },
            Event { began: 1, ended: 2, is_load: false, effect: Expired },
            Event { began, ended: 6, is_load, effect: Saw(Some(1)) },
            Event { began: 7, ended: 8, is_load: false, effect: Saw(None) },
        ];
        assert_eq!(has_valid_order(&events), is_valid, "{events:?}");
    }
}

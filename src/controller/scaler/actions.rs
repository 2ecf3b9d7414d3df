//! What a pass should do about its decision. No I/O: `actor` carries it out.

use crate::{
    api::Mode,
    policy::{Decision, Room},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Also when the count stays, since a pool's drains go on.
    Resize { to: u32 },
    /// Gives the autoscaler that is fed its owner's minimum back.
    ReleaseMinimum,
    /// Asks each pod for the size that was worked out for it.
    SizePods,
    /// `None` leaves the placeholders as they are.
    HoldRoom(Option<Room>),
}

/// All that the choice of actions depends on.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    /// `None` while the count is left to KEDA.
    pub decision: Option<&'a Decision>,
    /// Foresail sets the count itself, and the stored status does not yet say that a zero would be its own.
    pub is_zero_unrecorded: bool,
    pub has_sizes: bool,
    pub room: Option<Room>,
    /// The spec is invalid, and the part that asks for room may be what was left out.
    pub is_room_in_doubt: bool,
}

pub fn choose(situation: Situation<'_>) -> Vec<Action> {
    let count = match situation.decision {
        None => Action::ReleaseMinimum,
        // Not every kind keeps a record of who set its count, so the status says so before a zero is written.
        Some(decision) if decision.desired == 0 && situation.is_zero_unrecorded => {
            Action::Resize { to: decision.current }
        }
        Some(decision) => Action::Resize { to: decision.desired },
    };
    let room = (!situation.is_room_in_doubt).then_some(Action::HoldRoom(situation.room));
    [Some(count), situation.has_sizes.then_some(Action::SizePods), room].into_iter().flatten().collect()
}

/// Where a scaler's count goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputMode {
    Target,
    /// To placeholders, in a pool whose nodes another autoscaler owns.
    Headroom,
    Published,
    Nowhere,
}

impl OutputMode {
    pub fn of(mode: Mode, is_advisory: bool) -> Self {
        match mode {
            Mode::Active if is_advisory => Self::Headroom,
            Mode::Active => Self::Target,
            Mode::Publish => Self::Published,
            Mode::Observe => Self::Nowhere,
        }
    }

    /// The reason of the Event for a change.
    pub fn event(self, from: u32, to: u32) -> &'static str {
        match self {
            Self::Target if to > from => "ScaledUp",
            Self::Target => "ScaledDown",
            Self::Headroom => "HeadroomChanged",
            Self::Published => "Published",
            Self::Nowhere => "WouldScale",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Action::*, *};
    use crate::policy::Cause;

    #[test]
    fn a_zero_waits_for_its_record_and_an_invalid_spec_gives_no_room_up() {
        let to = |desired| Decision {
            current: 3,
            desired,
            reactive: None,
            wanted: desired,
            cause: Cause::Requests,
            limit: None,
            broken: 0,
            late: None,
        };
        let table = [
            (Some(to(5)), true, false, vec![Resize { to: 5 }, HoldRoom(None)]),
            (Some(to(0)), true, false, vec![Resize { to: 3 }, HoldRoom(None)]),
            (Some(to(0)), false, true, vec![Resize { to: 0 }]),
            (None, false, false, vec![ReleaseMinimum, HoldRoom(None)]),
        ];
        for (decision, is_zero_unrecorded, is_room_in_doubt, actions) in table {
            let decision = decision.as_ref();
            assert_eq!(
                choose(Situation { decision, is_zero_unrecorded, has_sizes: false, room: None, is_room_in_doubt }),
                actions
            );
        }
    }
}

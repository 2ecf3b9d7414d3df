//! Spare room for the growth that is forecast, held by placeholder pods until real ones take their place.

use std::collections::VecDeque;

use crate::series::Span;

/// A forecast that rises by less than this share, or this much of a unit, is flat.
const FLAT: (f64, f64) = (0.01, 0.02);
/// Room is for at most this multiple of the growth that is forecast. A bound's margin also covers rises that nothing
/// announces, and to buy it for every ripple of the forecast costs more than fixed placeholders do.
const MAX_GROWTH_FACTOR: f64 = 3.0;

/// One or more metrics, in the units that they fill.
#[derive(Clone, Copy, Debug, Default)]
pub struct DemandForecast {
    pub present: f64,
    /// The last whole bin, from which the forecast starts.
    pub recent: f64,
    /// The peak of the point forecast, and its upper bound.
    pub expected: f64,
    pub bound: f64,
}

/// What a scaler wants held. The bounds count whole units, real ones included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Room {
    pub extra: f64,
    pub least: u32,
    pub most: u32,
}

impl DemandForecast {
    /// The fullest metric decides the count, so growth in another needs no room until it overtakes.
    pub fn max(self, other: Self) -> Self {
        Self {
            present: self.present.max(other.present),
            recent: self.recent.max(other.recent),
            expected: self.expected.max(other.expected),
            bound: self.bound.max(other.bound),
        }
    }

    /// The level to prepare for. Without growth there is none, whatever margin the bound has.
    pub fn level(self) -> Option<f64> {
        let start = self.present.max(self.recent);
        let growth = self.expected - start;
        (growth > (FLAT.0 * start).max(FLAT.1)).then(|| self.bound.min(start + MAX_GROWTH_FACTOR * growth))
    }
}

/// Keeps room through the scale-in window, so that a forecast that wavers does not buy the same node twice.
#[derive(Default)]
pub struct RoomKeeper {
    held: VecDeque<Held>,
}

struct Held {
    at: i64,
    level: f64,
    extra: f64,
}

impl RoomKeeper {
    /// The room between `taken` and `level`. It shrinks as real pods come, and does not grow as they go.
    pub fn hold(&mut self, now: i64, level: Option<f64>, taken: f64, window: Span) -> f64 {
        self.held.retain(|held| (0..window.secs()).contains(&(now - held.at)));
        self.held.extend(level.map(|level| Held { at: now, level, extra: level - taken }));
        for held in &mut self.held {
            held.extra = held.extra.min(held.level - taken);
        }
        self.held.iter().map(|held| held.extra).fold(0.0, f64::max)
    }
}

/// How full a pool is, counted in the placeholders that a node holds.
#[derive(Clone, Copy, Debug)]
pub struct Occupancy {
    pub per_node: u32,
    pub nodes: u32,
    /// The nodes' worth that real pods request, and the part of that which is still Pending.
    pub used: f64,
    pub pending: f64,
    /// The placeholders that fit beside the real pods on the nodes that there are.
    pub free_slots: u32,
}

impl Room {
    pub fn placeholders(self, pool: Occupancy) -> u32 {
        let per_node = f64::from(pool.per_node);
        let most = f64::from(self.most);
        let for_growth = (self.extra * per_node).ceil();
        // One placeholder more than the other nodes can hold keeps the last of the least.
        let for_least = ((f64::from(self.least) - 1.0 - pool.used) * per_node + 1e-9).floor() + 1.0;
        let on_new_nodes = (most - f64::from(pool.nodes)).max(0.0) - pool.pending;
        let fitting = (f64::from(pool.free_slots) + on_new_nodes * per_node).min((most - pool.used) * per_node);
        for_growth.max(for_least).min(fitting + 1e-9) as u32
    }

    /// The placeholders for a workload in a namespace whose quota has `spare` pods left.
    pub fn replicas(self, spare: Option<u32>) -> u32 {
        // A quota displaces nothing: the real pods must be admitted while their placeholders still exist.
        let admitted = spare.map_or(u32::MAX, |spare| spare / 2);
        (self.extra.ceil() as u32).min(admitted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_load_that_is_forecast_to_grow_has_a_level_to_prepare_for() {
        let level = |present, recent, expected| DemandForecast { present, recent, expected, bound: 18.0 }.level();
        assert_eq!(level(15.0, 15.0, 15.1), None);
        assert_eq!(level(14.0, 15.0, 15.0), None);
        assert_eq!(level(15.0, 15.0, 17.0), Some(18.0));
    }

    #[test]
    fn a_ripple_in_the_forecast_does_not_buy_a_wide_margin() {
        let level = |expected| DemandForecast { present: 30.0, recent: 30.0, expected, bound: 50.0 }.level();
        assert_eq!([level(30.5), level(40.0)], [Some(31.5), Some(50.0)]);
    }

    #[test]
    fn room_shrinks_as_pods_come_does_not_return_as_they_go_and_ends_with_the_window() {
        let mut keeper = RoomKeeper::default();
        let passes = [(0, Some(10.0), 6.0), (1, None, 6.0), (2, None, 9.0), (3, None, 5.0), (10, None, 5.0)];
        let held = passes.map(|(now, level, taken)| keeper.hold(now, level, taken, Span::seconds(10)));
        assert_eq!(held, [4.0, 4.0, 1.0, 1.0, 0.0]);
    }

    #[test]
    fn the_bounds_are_nodes_of_the_pool() {
        let pool = Occupancy { per_node: 4, nodes: 20, used: 15.0, pending: 0.0, free_slots: 12 };
        let count = |extra, least, most, pool| Room { extra, least, most }.placeholders(pool);
        assert_eq!([count(0.0, 1, 100, pool), count(0.0, 15, 100, pool), count(0.0, 18, 100, pool)], [0, 0, 9]);
        assert_eq!([100, 21, 20, 10].map(|most| count(10.0, 1, most, pool)), [40, 16, 12, 0]);
        assert_eq!(count(10.0, 1, 21, Occupancy { pending: 0.5, ..pool }), 14);
        let empty = Occupancy { per_node: 4, nodes: 0, used: 0.0, pending: 0.0, free_slots: 0 };
        assert_eq!([count(0.0, 0, 9, empty), count(0.0, 2, 9, empty), count(1.5, 0, 9, empty)], [0, 5, 6]);
    }

    #[test]
    fn a_workloads_room_leaves_quota_for_its_real_pods() {
        let room = Room { extra: 6.0, least: 0, most: 10 };
        assert_eq!([None, Some(20), Some(7)].map(|spare| room.replicas(spare)), [6, 6, 3]);
    }
}

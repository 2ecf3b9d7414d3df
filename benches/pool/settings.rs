//! What all contenders share.

use crate::support::NodePool;

pub const TRACE: &str = "isp_eu2005_traffic_5m.csv";
/// The seconds in which a day is played, so each stands for five minutes of the trace.
pub const DAY: usize = 288;
pub const HISTORY: usize = 15 * DAY;
/// The seconds that the pools get to start, and the operator to train, before the scored day.
pub const LEAD: usize = 75;

/// For the HPA and Karpenter. Their fixed waits do not allow them the speed of the trace.
pub const SPEED_UP: u32 = 15;
/// Five minutes to start and one before consolidation, at that speed.
pub const NODES: NodePool = NodePool { startup_seconds: 20, consolidation_seconds: 4, gpus: 0 };

/// The same as Foresail's default threshold.
pub const HPA_TARGET_PERCENT: u32 = 80;
/// A pod requests one core, and this much memory.
pub const POD_BYTES: u64 = 1 << 30;
pub const PEAK_PODS: u32 = 32;
pub const MAX_PODS: u32 = 100;
/// The fixed sets that run side by side, in placeholders of one pod's size, from the smallest.
pub const FIXED_SETS: [u32; 5] = [2, 4, 6, 9, 12];

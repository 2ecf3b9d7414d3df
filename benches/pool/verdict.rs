//! Whether a Foresail row met its two goals.

use crate::contender::Contender;

/// The most that Foresail's pods may wait, as a share of the wait with the HPA and Karpenter alone.
const MOST_PENDING: f64 = 0.2;

pub struct Score {
    pub contender: Contender,
    pub pending_seconds: f64,
    pub node_seconds: f64,
}

pub struct Verdict {
    pub met: bool,
    pub text: String,
}

impl Verdict {
    /// `scores` has the fixed sets from the smallest.
    pub fn on(foresail: Contender, scores: &[Score]) -> Self {
        let of = |contender| scores.iter().find(|score| score.contender == contender).expect("every contender ran");
        let (own, alone) = (of(foresail), of(Contender::Alone));
        let mut fixed = scores.iter().filter(|score| matches!(score.contender, Contender::Fixed(_)));
        let largest = fixed.clone().next_back().expect("there are fixed sets");
        let (rival, why) = match fixed.find(|score| score.pending_seconds <= own.pending_seconds) {
            Some(smallest) => (smallest, "the fewest that waited no longer"),
            None => (largest, "the most that ran, as no fixed set waited as little"),
        };

        let pending = own.pending_seconds / alone.pending_seconds;
        let nodes = own.node_seconds / rival.node_seconds;
        let (waits_less, costs_less) = (pending <= MOST_PENDING, nodes < 1.0);
        let word = |met| if met { "met" } else { "MISSED" };
        let text = format!(
            "{foresail}: {pending:.3} of the Pending time of {} (at most {MOST_PENDING}: {}), \
             and {nodes:.3} of the node-seconds of {}, {why} (under 1: {}).",
            alone.contender,
            word(waits_less),
            rival.contender,
            word(costs_less),
        );
        Self { met: waits_less && costs_less, text }
    }
}

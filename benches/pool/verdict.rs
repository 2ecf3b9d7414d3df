//! Compares a Foresail row with Karpenter alone, and with the fixed set that waits as little.

use crate::contender::Contender;

pub struct Score {
    pub contender: Contender,
    pub pending_seconds: f64,
    pub node_seconds: f64,
}

/// `scores` has the fixed sets from the smallest.
pub fn on(foresail: Contender, scores: &[Score]) -> String {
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
    format!(
        "{foresail}: {pending:.3} of the Pending time of {}, and {nodes:.3} of the node-seconds of {}, {why}.",
        alone.contender, rival.contender,
    )
}

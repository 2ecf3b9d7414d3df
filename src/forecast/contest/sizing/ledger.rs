//! What each policy would have cost over each floor, and how often it would have broken the promise.

use serde::{Deserialize, Serialize};

use super::{
    ContestRules,
    policies::{POLICIES, TrialSizes},
};
use crate::forecast::contest::fading::kept;

/// Half-lives, as shares of the memory, with their weights. The brief one lets go of a floor soon after the load has left it.
const BILL_MEMORIES: [(f32, f32); 2] = [(1.0, 0.4), (0.05, 0.6)];
/// The share of the bill that it is worth to avoid breaching twice as often as allowed. With no limit to that, the
/// last few breaches of a bursty load would multiply its bill.
const BREACH_PRICE: f32 = 0.4;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    /// One for each floor.
    accounts: Vec<Accounts>,
    /// What was really paid for, and the bins that count, over each of the `BILL_MEMORIES`.
    own_bill: [f32; BILL_MEMORIES.len()],
    bins: [f32; BILL_MEMORIES.len()],
}

/// Fading sums, with an entry for each policy.
#[derive(Clone, Serialize, Deserialize)]
struct Accounts {
    bills: [Vec<f32>; BILL_MEMORIES.len()],
    breaches: Vec<f32>,
}

impl Ledger {
    /// The bins on record, less what has faded.
    pub fn bins(&self) -> f32 {
        self.bins[0]
    }

    /// A breach counts the same however large it is, so a rare burst is not bought for.
    pub fn book(&mut self, load: f32, sizes: &TrialSizes<'_>, floors: &[f32], own_size: f32, rules: &ContestRules) {
        let kept = BILL_MEMORIES.map(|(share, _)| kept(share * rules.memory));
        for ((bill, bins), kept) in self.own_bill.iter_mut().zip(&mut self.bins).zip(kept) {
            (*bill, *bins) = (*bill * kept + own_size, *bins * kept + 1.0);
        }
        let change = rules.change_cost * self.own_bill[0] / self.bins[0];
        let empty = || vec![0.0; POLICIES.len()];
        self.accounts.resize_with(floors.len(), || Accounts { bills: [empty(), empty()], breaches: empty() });

        for (accounts, &floor) in self.accounts.iter_mut().zip(floors) {
            for (bills, kept) in accounts.bills.iter_mut().zip(kept) {
                for ((bill, paid), before) in bills.iter_mut().zip(sizes.paid).zip(sizes.before) {
                    let paid = paid.max(floor);
                    let before = before.max(floor);
                    *bill = *bill * kept + paid + if paid == before { 0.0 } else { change };
                }
            }
            for (breaches, ready) in accounts.breaches.iter_mut().zip(&sizes.ready) {
                *breaches = *breaches * kept[0] + f32::from(load > ready.max(floor));
            }
        }
    }

    /// A policy's cost in shares of the real bill, when the share `allowed` of the bins may breach.
    pub fn cost(&self, floor: usize, policy: usize, allowed: f32) -> Option<f32> {
        let accounts = self.accounts.get(floor)?;
        let (mut bill, mut own_bill) = (0.0, f32::MIN_POSITIVE);
        for (memory, (_, weight)) in BILL_MEMORIES.into_iter().enumerate() {
            bill += weight * accounts.bills[memory].get(policy)? / self.bins[memory];
            own_bill += weight * self.own_bill[memory] / self.bins[memory];
        }
        let excess = accounts.breaches.get(policy)? / self.bins() / allowed - 1.0;
        Some(bill / own_bill + BREACH_PRICE * excess.max(0.0))
    }
}

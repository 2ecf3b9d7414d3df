//! What requested resources cost in a month.

use serde::Serialize;

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Prices {
    pub core_per_month: f64,
    pub gib_per_month: f64,
    /// The price of a GPU with its share of a node, whose CPU and memory then cost nothing.
    pub gpu_per_month: f64,
    pub currency: String,
}

impl Default for Prices {
    fn default() -> Self {
        Self { core_per_month: 23.0, gib_per_month: 3.0, gpu_per_month: 600.0, currency: "USD".to_owned() }
    }
}

impl Prices {
    pub const HOURS_IN_A_MONTH: f64 = 730.0;

    pub fn per_month(&self, cores: f64, gib: f64) -> f64 {
        cores * self.core_per_month + gib * self.gib_per_month
    }

    pub fn note(&self) -> String {
        let Self { core_per_month, gib_per_month, gpu_per_month, currency } = self;
        format!(
            "Prices a month, in {currency}: {core_per_month} for a core and {gib_per_month} for a GiB, or {gpu_per_month} for a GPU with its share of a node; see --help."
        )
    }
}

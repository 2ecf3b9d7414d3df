//! The HPA's `behavior` block.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::quantity::Quantity;
use crate::{policy, series::Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Behavior {
    /// By default no window, and the larger of 4 units and 100% every 15 seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale_up: Option<ScalingRules>,
    /// By default a window of 300 seconds, and 100% every 15 seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale_down: Option<ScalingRules>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScalingRules {
    /// The most cautious count that was wanted within this time is used.
    #[schemars(range(min = 0, max = 3600))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stabilization_window_seconds: Option<i32>,
    /// Which policy applies: the one that allows most, the one that allows least, or no change at all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub select_policy: Option<SelectPolicy>,
    /// Limits on the rate of change.
    #[schemars(length(min = 1, max = 16))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policies: Option<Vec<Policy>>,
    /// A change of no more than this share of the count is not made. By default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<Quantity>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum SelectPolicy {
    Max,
    Min,
    Disabled,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Policy {
    /// Pods counts units, which in a node pool are nodes.
    #[serde(rename = "type")]
    pub kind: PolicyKind,
    /// The change allowed in one period.
    #[schemars(range(min = 1))]
    pub value: i32,
    /// The length of the period.
    #[schemars(range(min = 1, max = 1800))]
    pub period_seconds: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum PolicyKind {
    Pods,
    Percent,
}

impl Behavior {
    pub fn validate(&self) -> Result<policy::Behavior, String> {
        self.over(policy::Behavior::default())
    }

    /// As an HPA reads it.
    pub fn of_hpa(&self) -> Result<policy::Behavior, String> {
        self.over(policy::Behavior::of_hpa())
    }

    fn over(&self, policy::Behavior { up, down }: policy::Behavior) -> Result<policy::Behavior, String> {
        let over = |rules: &Option<ScalingRules>, default: policy::Direction| {
            rules.as_ref().map_or(Ok(default.clone()), |rules| rules.over(default))
        };
        Ok(policy::Behavior { up: over(&self.scale_up, up)?, down: over(&self.scale_down, down)? })
    }
}

impl ScalingRules {
    fn over(&self, default: policy::Direction) -> Result<policy::Direction, String> {
        let rate = |policy: &Policy| policy::Rate {
            kind: if policy.kind == PolicyKind::Pods { policy::RateKind::Units } else { policy::RateKind::Percent },
            value: policy.value.unsigned_abs(),
            period: Span::seconds(policy.period_seconds.into()),
        };
        let tolerance = self.tolerance.as_ref().map_or(Some(default.tolerance), Quantity::amount);
        Ok(policy::Direction {
            window: self.stabilization_window_seconds.map_or(default.window, |seconds| Span::seconds(seconds.into())),
            select: match self.select_policy {
                None | Some(SelectPolicy::Max) => policy::Select::Max,
                Some(SelectPolicy::Min) => policy::Select::Min,
                Some(SelectPolicy::Disabled) => policy::Select::Disabled,
            },
            rates: self.policies.as_ref().map_or(default.rates, |policies| policies.iter().map(rate).collect()),
            tolerance: tolerance.ok_or("behavior: a tolerance must be a quantity of at least 0, such as 0.05")?,
        })
    }
}

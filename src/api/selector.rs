//! Label selectors, from the API's form to the policy's.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use crate::policy::nodes::{Requirement, Selector, SelectorOperator};

/// `None` for an operator that is not known.
pub fn requirement(key: &str, operator: &str, values: Option<&Vec<String>>) -> Option<Requirement> {
    let operator = match operator {
        "In" => SelectorOperator::In,
        "NotIn" => SelectorOperator::NotIn,
        "Exists" => SelectorOperator::Exists,
        "DoesNotExist" => SelectorOperator::DoesNotExist,
        "Gt" => SelectorOperator::Gt,
        "Lt" => SelectorOperator::Lt,
        _ => return None,
    };
    Some(Requirement { key: key.to_owned(), operator, values: values.cloned().unwrap_or_default() })
}

pub fn selector_of(selector: &LabelSelector) -> Option<Selector> {
    let mut requirements = selector.match_labels.as_ref().map(Selector::of).unwrap_or_default().0;
    for expression in selector.match_expressions.iter().flatten() {
        requirements.push(requirement(&expression.key, &expression.operator, expression.values.as_ref())?);
    }
    Some(Selector(requirements))
}

/// `None` for what the API's own parser would refuse, or read as something else.
pub fn sound_selector(selector: &LabelSelector) -> Option<Selector> {
    selector_of(selector).filter(|selector| Selector::parse(&selector.to_string()).as_ref() == Some(selector))
}

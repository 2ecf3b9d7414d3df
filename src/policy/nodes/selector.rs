//! Label selectors.

use std::{collections::BTreeMap, fmt};

pub type Labels = BTreeMap<String, String>;

/// Matches when all its requirements do, so an empty one matches everything.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selector(pub Vec<Requirement>);

#[derive(Clone, Debug, PartialEq)]
pub struct Requirement {
    pub key: String,
    pub operator: SelectorOperator,
    pub values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SelectorOperator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
    Gt,
    Lt,
}

impl Selector {
    pub fn matches(&self, labels: &Labels) -> bool {
        self.0.iter().all(|requirement| requirement.matches(labels.get(&requirement.key)))
    }

    pub fn of(labels: &Labels) -> Self {
        Self(
            labels
                .iter()
                .map(|(key, value)| Requirement {
                    key: key.clone(),
                    operator: SelectorOperator::In,
                    values: vec![value.clone()],
                })
                .collect(),
        )
    }

    /// Reads the form in a `/scale` object, such as `app=web,tier in (a,b),!canary`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut depth = 0;
        let ends_requirement = |c: char| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            c == ',' && depth == 0
        };
        text.split_terminator(ends_requirement).map(Requirement::parse).collect::<Option<_>>().map(Self)
    }
}

impl Requirement {
    fn matches(&self, value: Option<&String>) -> bool {
        let listed = value.is_some_and(|value| self.values.contains(value));
        let order = || Some(value?.parse::<i64>().ok()?.cmp(&self.values.first()?.parse().ok()?));
        match self.operator {
            SelectorOperator::In => listed,
            SelectorOperator::NotIn => !listed,
            SelectorOperator::Exists => value.is_some(),
            SelectorOperator::DoesNotExist => value.is_none(),
            SelectorOperator::Gt => order().is_some_and(std::cmp::Ordering::is_gt),
            SelectorOperator::Lt => order().is_some_and(std::cmp::Ordering::is_lt),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let forms = [
            (" notin ", SelectorOperator::NotIn),
            (" in ", SelectorOperator::In),
            ("!=", SelectorOperator::NotIn),
            ("==", SelectorOperator::In),
            ("=", SelectorOperator::In),
        ];
        let binary = forms.into_iter().find_map(|(sign, operator)| Some((text.split_once(sign)?, operator)));
        let (key, operator, values) = match (binary, text.strip_prefix('!')) {
            (Some(((key, values), operator)), _) => (
                key,
                operator,
                values.trim_matches([' ', '(', ')']).split(',').map(|value| value.trim().to_owned()).collect(),
            ),
            (None, Some(key)) => (key, SelectorOperator::DoesNotExist, Vec::new()),
            (None, None) => (text, SelectorOperator::Exists, Vec::new()),
        };
        let key = key.trim();
        let valid = !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
        valid.then(|| Self { key: key.to_owned(), operator, values })
    }
}

/// The form that the API's `labelSelector` parameter takes.
impl fmt::Display for Selector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |Requirement { key, operator, values }: &Requirement| match (operator, values.join(",")) {
            (SelectorOperator::In, value) if values.len() == 1 => format!("{key}={value}"),
            (SelectorOperator::In, values) => format!("{key} in ({values})"),
            (SelectorOperator::NotIn, values) => format!("{key} notin ({values})"),
            (SelectorOperator::Exists, _) => key.clone(),
            (SelectorOperator::DoesNotExist, _) => format!("!{key}"),
            (SelectorOperator::Gt, value) => format!("{key}>{value}"),
            (SelectorOperator::Lt, value) => format!("{key}<{value}"),
        };
        out.write_str(&self.0.iter().map(show).collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_objects_form_is_read_and_written() {
        let text = "app=web,tier in (a,b),track notin (canary),!old,zone";
        let selector = Selector::parse(text).unwrap();
        assert_eq!(selector.to_string(), text);
        let mut labels: Labels =
            [("app", "web"), ("tier", "b"), ("zone", "x")].map(|(k, v)| (k.into(), v.into())).into();
        assert!(selector.matches(&labels));
        labels.insert("track".into(), "canary".into());
        assert!(!selector.matches(&labels));
        assert_eq!(Selector::parse("map[app:web]"), None);
    }
}

//! Keeps a query to the series that have certain labels, by adding those to each of its selectors.
//!
//! A server must find no selector where this module finds none. So only what Prometheus and VictoriaMetrics read alike
//! is passed on: comments are dropped, raw strings are rewritten, and whatever is not known here is refused. The order
//! of parentheses and arguments is left for the server to check.

use super::{Matchers, string};

/// Those that read nothing but their arguments. `info` is not among them.
const FUNCTIONS: &str = "abs absent absent_over_time acos acosh asin asinh atan atanh avg_over_time ceil changes clamp \
    clamp_max clamp_min cos cosh count_over_time day_of_month day_of_week day_of_year days_in_month deg delta deriv \
    double_exponential_smoothing end exp first_over_time floor histogram_avg histogram_count histogram_fraction \
    histogram_quantile histogram_stddev histogram_stdvar histogram_sum holt_winters hour idelta increase irate \
    label_join label_replace last_over_time ln log10 log2 mad_over_time max_over_time min_over_time minute month pi \
    predict_linear present_over_time quantile_over_time rad rate resets round scalar sgn sin sinh sort sort_by_label \
    sort_by_label_desc sort_desc sqrt start stddev_over_time stdvar_over_time sum_over_time tan tanh time timestamp \
    vector year";
const AGGREGATORS: &str =
    "avg bottomk count count_values group limit_ratio limitk max min quantile stddev stdvar sum topk";
const OPERATORS: [&str; 12] = ["==", "!=", "<=", ">=", "<", ">", "+", "-", "*", "/", "%", "^"];
const SPACES: [char; 4] = [' ', '\t', '\n', '\r'];

pub struct ScopedQuery {
    pub text: String,
    /// The selectors that lacked some of the labels, and so may now match less than their author meant.
    pub narrowed: Vec<NarrowedSelector>,
}

pub struct NarrowedSelector {
    /// The query with the labels added.
    pub text: String,
    /// The metric's name, if it stands before the braces.
    pub name: Option<String>,
}

#[derive(Debug, PartialEq)]
pub enum Refusal {
    /// The text from where it could not be read.
    Syntax(String),
    Function(String),
    /// A matcher that asks for another value of one of the labels.
    Outside(String),
}

pub fn scoped(query: &str, scope: &Matchers) -> Result<ScopedQuery, Refusal> {
    let mut reader = Reader { rest: query, scope, scoped: ScopedQuery { text: String::new(), narrowed: Vec::new() } };
    while !reader.is_at_end() {
        reader.operand()?;
        reader.up_to_next_operand()?;
    }
    Ok(reader.scoped)
}

/// Copies from `rest` to `scoped` whatever it has understood.
struct Reader<'a> {
    rest: &'a str,
    scope: &'a Matchers,
    scoped: ScopedQuery,
}

impl<'a> Reader<'a> {
    /// Reads what opens an operand, such as `-(sum(`, and then the selector, number or string within.
    fn operand(&mut self) -> Result<(), Refusal> {
        loop {
            while self.symbol(&["(", "-", "+"]).is_some() {}
            if self.is_at_end() || self.rest.starts_with(')') || self.number()? || self.string()?.is_some() {
                return Ok(());
            }
            let name = self.name();
            let is_among = |names: &str| names.split_whitespace().any(|known| known.eq_ignore_ascii_case(name));
            let is_aggregation = is_among(AGGREGATORS);
            if is_aggregation && self.keyword(&["by", "without"]) {
                self.labels()?;
                self.expect("(")?;
            } else if self.next_is('(') {
                if !is_aggregation && !is_among(FUNCTIONS) {
                    return Err(Refusal::Function(name.to_owned()));
                }
            } else if is_among("inf nan") && !self.next_is('{') {
                return Ok(());
            } else {
                return self.selector(name);
            }
        }
    }

    /// Reads what closes an operand, such as `[5m])) by (a)`, and then the operator or comma that follows.
    fn up_to_next_operand(&mut self) -> Result<(), Refusal> {
        while !self.is_at_end() {
            if self.symbol(&[",", "@"]).is_some() || self.keyword(&["offset"]) {
                break;
            } else if self.symbol(&OPERATORS).is_some() || self.keyword(&["and", "or", "unless", "atan2"]) {
                return self.modifiers();
            } else if self.keyword(&["by", "without"]) {
                self.labels()?;
            } else if self.symbol(&["["]).is_some() {
                self.copy_while(|c| c.is_ascii_digit() || "smhdwy:. ".contains(c));
                self.expect("]")?;
            } else {
                self.expect(")")?;
            }
        }
        Ok(())
    }

    /// Reads the modifiers. In any other order, these words would be the names of metrics.
    fn modifiers(&mut self) -> Result<(), Refusal> {
        self.keyword(&["bool"]);
        if self.keyword(&["on", "ignoring"]) {
            self.labels()?;
            if self.keyword(&["group_left", "group_right"]) && self.next_is('(') {
                self.labels()?;
            }
        }
        Ok(())
    }

    fn labels(&mut self) -> Result<(), Refusal> {
        self.expect("(")?;
        while self.label()?.is_some() && self.symbol(&[","]).is_some() {}
        self.expect(")")
    }

    /// The name has been copied already, and is empty if there is none.
    fn selector(&mut self, name: &str) -> Result<(), Refusal> {
        let start = self.scoped.text.len();
        let mut missing: Vec<_> = self.scope.iter().map(|(label, value)| (label, string(value))).collect();
        if self.symbol(&["{"]).is_some() {
            while let Some(label) = self.label()? {
                if let Some(value) = self.exact_value()? {
                    let own = self.scope.get(&label).map(|own| string(own));
                    if own.is_some_and(|own| own != value) {
                        return Err(Refusal::Outside(format!("{label}={value}")));
                    }
                    missing.retain(|(other, _)| **other != label);
                }
                if self.symbol(&[","]).is_none() {
                    break;
                }
            }
            self.skip_spaces();
            self.rest = self.rest.strip_prefix('}').ok_or_else(|| self.unreadable())?;
        } else if name.is_empty() {
            return Err(self.unreadable());
        } else {
            self.scoped.text.push('{');
        }
        for (label, value) in &missing {
            let separator = if self.scoped.text.trim_end().ends_with(['{', ',']) { "" } else { "," };
            self.scoped.text.push_str(&format!("{separator}{label}={value}"));
        }
        self.scoped.text.push('}');
        if !missing.is_empty() {
            let text = format!("{name}{}", &self.scoped.text[start..]);
            self.scoped.narrowed.push(NarrowedSelector { text, name: (!name.is_empty()).then(|| name.to_owned()) });
        }
        Ok(())
    }

    /// Reads the rest of a matcher, and gives its value in double quotes if it is an equality. A quoted metric's name has no rest.
    fn exact_value(&mut self) -> Result<Option<String>, Refusal> {
        let Some(operator) = self.symbol(&["=~", "!~", "!=", "="]) else { return Ok(None) };
        let value = self.string()?.ok_or_else(|| self.unreadable())?;
        Ok((operator == "=").then(|| format!("\"{value}\"")))
    }

    fn label(&mut self) -> Result<Option<String>, Refusal> {
        let quoted = self.string()?;
        Ok(quoted.or_else(|| Some(self.name().to_owned()).filter(|name| !name.is_empty())))
    }

    /// Gives what is between the quotes, with its escapes.
    fn string(&mut self) -> Result<Option<String>, Refusal> {
        self.skip_spaces();
        let Some(quote) = self.rest.chars().next().filter(|c| matches!(c, '"' | '\'' | '`')) else { return Ok(None) };
        let mut is_escaped = false;
        let length = self.rest[1..].find(|c| {
            let is_end = c == quote && !is_escaped;
            is_escaped = c == '\\' && !is_escaped && quote != '`';
            is_end
        });
        let (written, rest) = self.rest.split_at(length.ok_or_else(|| self.unreadable())? + 2);
        // VictoriaMetrics lets a backslash escape the end of a raw string, and Prometheus does not.
        let literal = if quote == '`' { string(written.trim_matches('`')) } else { written.to_owned() };
        self.rest = rest;
        self.scoped.text.push_str(&literal);
        Ok(Some(literal[1..literal.len() - 1].to_owned()))
    }

    /// Reads a number or a duration. VictoriaMetrics would take other letters for the next word, as in `1or`.
    fn number(&mut self) -> Result<bool, Refusal> {
        if !self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return Ok(false);
        }
        self.copy_while(|c| c.is_ascii_digit() || "._eEsmhdwy".contains(c));
        if self.rest.starts_with(is_in_name) { Err(self.unreadable()) } else { Ok(true) }
    }

    /// Empty if none comes next.
    fn name(&mut self) -> &'a str {
        self.skip_spaces();
        if self.rest.starts_with(|c: char| c.is_ascii_digit()) { "" } else { self.copy_while(is_in_name) }
    }

    fn keyword(&mut self, keywords: &[&str]) -> bool {
        self.skip_spaces();
        let word = self.rest.split(|c| !is_in_name(c)).next().unwrap_or_default();
        keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(word)) && !self.name().is_empty()
    }

    fn symbol(&mut self, symbols: &[&'static str]) -> Option<&'static str> {
        self.skip_spaces();
        let symbol = symbols.iter().find(|symbol| self.rest.starts_with(**symbol))?;
        self.rest = &self.rest[symbol.len()..];
        self.scoped.text.push_str(symbol);
        Some(symbol)
    }

    fn expect(&mut self, symbol: &'static str) -> Result<(), Refusal> {
        self.symbol(&[symbol]).map(drop).ok_or_else(|| self.unreadable())
    }

    fn next_is(&mut self, symbol: char) -> bool {
        self.skip_spaces();
        self.rest.starts_with(symbol)
    }

    fn is_at_end(&mut self) -> bool {
        self.skip_spaces();
        self.rest.is_empty()
    }

    /// Servers differ on where a comment ends, so none is copied.
    fn skip_spaces(&mut self) {
        self.copy_while(|c| SPACES.contains(&c));
        while self.rest.starts_with('#') {
            self.rest = self.rest.trim_start_matches(|c| !matches!(c, '\n' | '\r'));
            self.copy_while(|c| SPACES.contains(&c));
        }
    }

    fn copy_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (copied, rest) = self.rest.split_at(self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        self.scoped.text.push_str(copied);
        copied
    }

    fn unreadable(&self) -> Refusal {
        Refusal::Syntax(self.rest.chars().take(20).collect())
    }
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | ':')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_shop(query: &str) -> Result<ScopedQuery, Refusal> {
        scoped(query, &Matchers::from([("namespace".to_owned(), "shop".to_owned())]))
    }

    #[test]
    fn every_selector_gets_the_namespace_and_nothing_else_changes() {
        // Each `§` stands for the matcher that is added, with its braces if the selector has none.
        let queries = [
            "sum by (a, \"b.c\",) (rate(x:y§[5m])) / on (a) group_left (b) count(z§) without ()",
            r#"x{a="}",b=~'\'',§} + {__name__=~".+",§} + {"x.y",§} + x{§} + x{namespace=~".*",§}"#,
            "max_over_time((x§)[1h30m:1m] offset -5m) > bool 1e-3 or (x§[1m] @ start()) atan2 Inf",
            "(x§) * ignoring (a) group_right (b) (y§) unless -(sum§) + (offset§) - (bool§) + (group_left§) + nan{§}",
            r#"label_replace(vector(time()), "a", "x{}", "b", "\\") AND SUM(x§) BY (a)"#,
            "(x§) > bool bool§",
            "(x§) * group_left§",
            "(x§) offset y§",
        ];
        for query in queries {
            let written = query.replace(",§", "").replace('§', "");
            let wanted = query.replace("§}", r#"namespace="shop"}"#).replace('§', r#"{namespace="shop"}"#);
            assert_eq!(in_shop(&written).unwrap().text, wanted);
        }
    }

    #[test]
    fn what_servers_read_differently_is_not_passed_on() {
        let text = |query| in_shop(query).unwrap().text;
        assert_eq!(text("(x)#\"\r+y#\"\n"), "(x{namespace=\"shop\"})\r+y\n{namespace=\"shop\"}");
        assert_eq!(text(r"x{a=`\`}"), r#"x{a="\\",namespace="shop"}"#);
        let unreadable = [
            r#"x{a="b" or c="d"}"#,
            r#"x{a="b"+"c"}"#,
            "1or offset",
            "x default y",
            r"x\y",
            "x.y",
            "x[5m:y{}]",
            "x{a='b}",
            "x{",
            "é",
            "x\u{2028}or y",
        ];
        for query in unreadable {
            assert!(matches!(in_shop(query), Err(Refusal::Syntax(_))), "{query}");
        }
        for function in ["info", "WITH", "on"] {
            assert_eq!(in_shop(&format!("{function} (x)")).err(), Some(Refusal::Function(function.to_owned())));
        }
    }

    #[test]
    fn a_selector_is_narrowed_unless_it_names_its_namespace_and_refused_if_it_names_another() {
        let query = in_shop(r#"a{namespace='shop'} + b{c="d"} + {e="f"}"#).unwrap();
        let narrowed: Vec<_> = query.narrowed.iter().map(|it| (it.text.as_str(), it.name.as_deref())).collect();
        assert_eq!(narrowed, [(r#"b{c="d",namespace="shop"}"#, Some("b")), (r#"{e="f",namespace="shop"}"#, None)]);
        for query in [r#"a{namespace="bank"}"#, r#"a{namespace="shop","namespace"=`bank`}"#] {
            assert_eq!(in_shop(query).err(), Some(Refusal::Outside(r#"namespace="bank""#.to_owned())));
        }
    }
}

//! A server as one namespace's scalers see it.

use super::{ONE_VALUE, Server};
use crate::{
    fault::Fault,
    source::promql::{self, Matchers, NarrowedSelector, Refusal, ScopedQuery},
};

const TO_READ_ALL: &str = "an admin can add this namespace to the server's trustedNamespaces in the chart";

impl Server {
    /// `None` if the admin keeps it for other namespaces. Unless the admin has named this one, it shows only its series.
    pub fn on_behalf_of(&self, namespace: &str) -> Option<Self> {
        let is_named = self.config.namespaces.iter().any(|it| it == namespace);
        if !is_named && !self.config.namespaces.is_empty() {
            return None;
        }
        let is_trusted = is_named || self.config.trusted_namespaces.iter().any(|it| it == namespace || it == "*");
        let mut scope = self.matchers.clone();
        scope.insert("namespace".to_owned(), namespace.to_owned());
        Some(Self { tenant: namespace.to_owned(), scope: (!is_trusted).then_some(scope), ..self.clone() })
    }

    /// The query as the server is asked it.
    pub(super) fn scoped(&self, query: &str) -> Result<ScopedQuery, Fault> {
        let Some(scope) = &self.scope else {
            return Ok(ScopedQuery { text: query.to_owned(), narrowed: Vec::new() });
        };
        promql::scoped(query, scope).map_err(|refusal| match refusal {
            Refusal::Outside(matcher) => not_allowed(scope, &format!("the query asks for {matcher}")),
            Refusal::Function(name) => not_allowed(scope, &format!("{name}() is not known to keep to them")),
            Refusal::Syntax(rest) => Fault::waiting(
                "BadQuery",
                format!(
                    "the query has a parse error at {rest:?}; write plain PromQL, or for another dialect {TO_READ_ALL}"
                ),
            ),
        })
    }

    /// Says so if the query may match less than its author meant.
    pub fn narrowing(&self, query: &str) -> Option<Fault> {
        let scope = self.scope.as_ref()?;
        let selector = self.scoped(query).ok()?.narrowed.into_iter().next()?;
        let message = format!(
            "a query reads only this namespace's series, as {}; if that is meant, write {} in each selector, and otherwise {TO_READ_ALL}",
            selector.text,
            promql::matchers(scope)
        );
        Some(Fault::waiting("OwnNamespaceOnly", message))
    }

    /// Fails if a selector is empty here while its metric exists elsewhere, since that emptiness says nothing of the load.
    /// Gives true once every selector has series here, which need not be checked again.
    pub async fn check_scope(&self, query: &str) -> Result<bool, Fault> {
        let Some(scope) = &self.scope else { return Ok(true) };
        let mut has_all = true;
        for selector in self.scoped(query)?.narrowed {
            if self.finds(&format!("count(last_over_time({}[1d]))", selector.text)).await? {
                continue;
            }
            has_all = false;
            if self.may_be_outside(&selector, scope).await? {
                let why =
                    format!("{} matches none; if that only means no load, write it so in the query", selector.text);
                return Err(not_allowed(scope, &why));
            }
        }
        Ok(has_all)
    }

    /// Whether the metric exists in other namespaces. Only its name is asked about, or a tenant could spell out others'
    /// labels with matchers.
    async fn may_be_outside(&self, selector: &NarrowedSelector, scope: &Matchers) -> Result<bool, Fault> {
        let Some(name) = &selector.name else { return Ok(true) };
        let own = promql::matchers(scope);
        let whole_server = Self { scope: None, ..self.clone() };
        whole_server.finds(&format!("count({name}{{}}) > (count({name}{{{own}}}) or vector(0))")).await
    }

    async fn finds(&self, query: &str) -> Result<bool, Fault> {
        Ok(!self.ask_now(query, &[], ONE_VALUE).await?.series.is_empty())
    }
}

fn not_allowed(scope: &Matchers, why: &str) -> Fault {
    let own = promql::matchers(scope);
    Fault::waiting(
        "SeriesNotAllowed",
        format!("only series with {own} may be read, and {why}; to read others, {TO_READ_ALL}"),
    )
}

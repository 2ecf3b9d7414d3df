//! Finds a kind, and lists it page by page, in one namespace or all.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::APIResource;
use kube::{
    Api, Client, Resource,
    api::{ApiResource, DynamicObject, GroupVersionKind, ListParams},
    core::DynamicResourceScope,
};

use crate::fault::{ApiError, call, found};

const PAGE: u32 = 250;

/// The API of a kind whose plural is the usual one.
pub fn api(client: &Client, namespace: Option<&str>, api_version: &str, kind: &str) -> Api<DynamicObject> {
    api_as(client, namespace, api_version, kind)
}

pub fn api_as<K>(client: &Client, namespace: Option<&str>, api_version: &str, kind: &str) -> Api<K>
where
    K: Resource<DynamicType = ApiResource, Scope = DynamicResourceScope>,
{
    let (group, version) = api_version.split_once('/').unwrap_or(("", api_version));
    let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind));
    match namespace {
        Some(namespace) => Api::namespaced_with(client.clone(), namespace, &resource),
        None => Api::all_with(client.clone(), &resource),
    }
}

/// The resources of an API version. There are none if it is not served.
pub async fn discover(client: &Client, api_version: &str) -> Result<Vec<APIResource>, ApiError> {
    let listed = match api_version.contains('/') {
        true => call(client.list_api_group_resources(api_version)).await,
        false => call(client.list_core_api_resources(api_version)).await,
    };
    Ok(found(listed)?.unwrap_or_default().resources)
}

pub async fn all(api: &Api<DynamicObject>, selector: Option<&str>) -> Result<Vec<DynamicObject>, ApiError> {
    summaries(api, selector, |object| Some(trimmed(object))).await
}

/// Lists a kind and summarises each object. Only one page of whole objects is held at a time.
pub async fn summaries<T>(
    api: &Api<DynamicObject>,
    selector: Option<&str>,
    summarise: impl Fn(DynamicObject) -> Option<T>,
) -> Result<Vec<T>, ApiError> {
    summaries_by(api, ListParams { label_selector: selector.map(str::to_owned), ..ListParams::default() }, summarise)
        .await
}

pub async fn summaries_by<T>(
    api: &Api<DynamicObject>,
    params: ListParams,
    summarise: impl Fn(DynamicObject) -> Option<T>,
) -> Result<Vec<T>, ApiError> {
    let mut params = params.limit(PAGE);
    let mut summaries = Vec::new();
    loop {
        let page = call(api.list(&params)).await?;
        summaries.extend(page.items.into_iter().filter_map(&summarise));
        params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(summaries);
        }
    }
}

/// A list of one name leaves the selector to the API server, which reads it as kubectl's users expect.
pub async fn named(
    api: &Api<DynamicObject>,
    name: &str,
    selector: Option<&str>,
) -> Result<Option<DynamicObject>, ApiError> {
    let by_name = ListParams::default().fields(&format!("metadata.name={name}"));
    let params = ListParams { label_selector: selector.map(str::to_owned), ..by_name };
    Ok(call(api.list(&params)).await?.items.pop())
}

fn trimmed(mut object: DynamicObject) -> DynamicObject {
    object.metadata.managed_fields = None;
    object.metadata.annotations = None;
    object
}

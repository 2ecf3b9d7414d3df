//! Knows the Services that the usual charts make for Prometheus and its relatives.

use kube::{ResourceExt, api::DynamicObject};
use serde_json::Value;

const PORT_NAMES: [&str; 5] = ["http-web", "web", "http", "http-metrics", "https"];
const PORT_NUMBERS: [u64; 7] = [9090, 10902, 8428, 8429, 8481, 8080, 80];

/// In order of preference. A cluster's own Prometheus comes first, since the others may hold several clusters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Product {
    Prometheus,
    VictoriaSingle,
    Thanos,
    VictoriaCluster,
    MimirGateway,
    Mimir,
    GoogleFrontend,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StoreCandidate {
    product: Product,
    /// Whether the Service is headless. Such a twin reaches the same pods.
    is_headless: bool,
    /// Its namespace and name.
    pub name: String,
    /// The path of its API, through the API server's proxy.
    pub path: String,
}

impl StoreCandidate {
    pub fn of(service: &DynamicObject) -> Option<Self> {
        let product = product(service)?;
        let spec = &service.data["spec"];
        let port = port(spec["ports"].as_array()?)?;
        // OpenShift gives a Service with this annotation a certificate.
        let has_certificate =
            service.annotations().keys().any(|key| key.ends_with(".openshift.io/serving-cert-secret-name"));
        let scheme =
            if port["name"] == "https" || port["appProtocol"] == "https" || has_certificate { "https:" } else { "" };
        let prefix = match product {
            Product::VictoriaCluster => "/select/0/prometheus",
            Product::MimirGateway | Product::Mimir => "/prometheus",
            _ => "",
        };
        let namespace = service.namespace()?;
        let name = service.name_any();
        Some(Self {
            product,
            is_headless: spec["clusterIP"] == "None",
            path: format!("/api/v1/namespaces/{namespace}/services/{scheme}{name}:{}/proxy{prefix}", port["port"]),
            name: format!("{namespace}/{name}"),
        })
    }
}

fn product(service: &DynamicObject) -> Option<Product> {
    let label = |name: &str| service.labels().get(name).map_or("", String::as_str);
    let component = [label("app.kubernetes.io/component"), label("component")].into_iter().max()?;
    let by_name = |name: &str| match (name, component) {
        ("prometheus", "" | "server" | "prometheus") | ("prometheus-server", _) => Some(Product::Prometheus),
        _ if name.ends_with("-prometheus") && matches!(component, "" | "prometheus") => Some(Product::Prometheus),
        ("thanos", "query" | "query-frontend") | ("thanos-query" | "thanos-query-frontend", _) => Some(Product::Thanos),
        ("mimir", "gateway" | "nginx") => Some(Product::MimirGateway),
        ("mimir", "" | "query-frontend") => Some(Product::Mimir),
        ("vmsingle" | "victoria-metrics-single", _) => Some(Product::VictoriaSingle),
        ("vmselect", _) | (_, "vmselect") => Some(Product::VictoriaCluster),
        _ => None,
    };
    let operated = (label("operated-prometheus") == "true").then_some(Product::Prometheus);
    // Google's example has no labels.
    let is_frontend = service.name_any() == "frontend" && service.data["spec"]["ports"][0]["port"] == 9090;
    let google = is_frontend.then_some(Product::GoogleFrontend);
    by_name(label("app.kubernetes.io/name")).or_else(|| by_name(label("app"))).or(operated).or(google)
}

fn port(ports: &[Value]) -> Option<&Value> {
    let by_name = PORT_NAMES.iter().find_map(|name| ports.iter().find(|port| port["name"] == *name));
    let by_number = PORT_NUMBERS.iter().find_map(|number| ports.iter().find(|port| port["port"] == *number));
    by_name.or(by_number).or(ports.first())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::yaml;

    fn path(labels: &str, ports: &str) -> Option<String> {
        let labels = labels.replace("k8s/", "app.kubernetes.io/");
        let text = format!("{{metadata: {{name: s, namespace: n, labels: {{{labels}}}}}, spec: {{ports: [{ports}]}}}}");
        let candidate = StoreCandidate::of(&serde_json::from_value(yaml::read(&text).unwrap()).unwrap())?;
        Some(candidate.path.replace("/api/v1/namespaces/n/services/", ""))
    }

    #[test]
    fn each_charts_query_service_is_found_with_its_port_and_prefix() {
        let services = [
            ("app: kube-prometheus-stack-prometheus", "{name: reloader-web, port: 8080}, {port: 9090}", "s:9090/proxy"),
            ("operated-prometheus: 'true'", "{name: web, port: 9090}", "s:9090/proxy"),
            ("k8s/name: prometheus, k8s/component: server", "{name: http, port: 80}", "s:80/proxy"),
            ("app: prometheus, component: server", "{name: https, port: 443}", "https:s:443/proxy"),
            ("k8s/name: thanos-query", "{name: grpc, port: 10901}, {name: http, port: 9090}", "s:9090/proxy"),
            ("k8s/name: mimir, k8s/component: query-frontend", "{port: 8080}", "s:8080/proxy/prometheus"),
            ("k8s/name: victoria-metrics-single, app: server", "{port: 8428}", "s:8428/proxy"),
            ("k8s/name: victoria-metrics-cluster, app: vmselect", "{port: 8481}", "s:8481/proxy/select/0/prometheus"),
        ];
        for (labels, ports, expected) in services {
            assert_eq!(path(labels, ports).as_deref(), Some(expected), "{labels}");
        }
    }

    #[test]
    fn openshifts_querier_speaks_tls_and_googles_frontend_is_known_by_its_name() {
        let path = |metadata: &str, port: u16| {
            let text =
                format!("{{metadata: {{namespace: n, {metadata}}}, spec: {{ports: [{{name: web, port: {port}}}]}}}}");
            Some(StoreCandidate::of(&serde_json::from_value(yaml::read(&text).unwrap()).unwrap())?.path)
        };
        let querier = "name: q, labels: {app.kubernetes.io/name: thanos-query}, annotations: {service.beta.openshift.io/serving-cert-secret-name: tls}";
        assert!(path(querier, 9091).unwrap().ends_with("/https:q:9091/proxy"));
        assert!(path("name: frontend", 9090).is_some() && path("name: frontend", 80).is_none());
    }

    #[test]
    fn their_other_services_are_passed_over() {
        let others = [
            "app: prometheus, component: alertmanager",
            "k8s/name: prometheus-node-exporter",
            "app: kube-prometheus-stack-operator",
            "k8s/name: thanos, k8s/component: storegateway",
            "k8s/name: mimir, k8s/component: ingester",
            "k8s/name: victoria-metrics-cluster, app: vminsert",
        ];
        assert_eq!(others.map(|labels| path(labels, "{port: 9090}")), [const { None }; 6]);
    }
}

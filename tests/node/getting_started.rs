//! The manual's first page, with its commands run as they are written and the operator as real pods.

use serde_json::{Value, json};

use crate::{store, support::*, turn};

const DAYS: i64 = 4;
const CORES: f64 = 0.02;

fn history(pods: &[String]) -> String {
    pods.iter().map(|pod| store::steady_cpu("shop", pod, 24 * DAYS, CORES)).collect()
}

#[test]
fn the_commands_lead_from_a_survey_to_smaller_pods_and_back() {
    let Some(_turn) = turn() else { return };
    let [survey, install, explain, automate, switch, uninstall] =
        shell_blocks("docs/manual/getting-started.md").try_into().unwrap();
    let readme = std::fs::read_to_string(project("README.md")).unwrap();
    assert!(readme.contains(&[&*survey, &install, &automate].concat()), "the README has other commands");
    let cluster = Cluster::with_real_node(1);
    cluster.load_image();
    let shop = Stage::on(&cluster, "shop");
    let web = Web { replicas: 2, millicores: 400, request: Some(400), startup_seconds: 0 };
    let _traffic =
        Traffic::start(&cluster, &[web.deploy(&shop, "web")], &[web.rate_that_fills(2.0 * CORES / 0.4); 600]);
    let monitoring = store::lend_address(&cluster, &[("prometheus", "app: prometheus", 9_090)]);
    let _store = store::start(&cluster, 9_090, &history(&shop.running_pods("web", 2)));

    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(project("charts"), folder.path().join("charts")).unwrap();
    let address = monitoring.get("services/prometheus")["spec"]["clusterIP"].clone();
    let shell = |script: &str| {
        let mut command = cluster.shell(script);
        command.env("IMAGE", "foresail").env("PROMETHEUS", format!("http://{}:9090", address.as_str().unwrap()));
        run(command.current_dir(&folder), "").inspect(|said| println!("$ {script}\n{said}"))
    };
    let requests = || {
        let request = |pod: &Value| pod["spec"]["containers"][0]["resources"]["requests"]["cpu"].clone();
        shop.list("pods").iter().map(request).collect::<Vec<_>>()
    };

    let said = until("a survey", || shell(&survey), Result::is_ok).unwrap();
    assert!(said.starts_with("Workloads: 1 to adopt") && folder.path().join("survey.html").exists(), "{said}");
    shell(&install).unwrap();
    shop.await_reason("web", "Ready", "Observing");
    assert!(shell(&explain).unwrap().contains("shop/web"));

    shell(&automate).unwrap();
    // The test has no day to observe in, nor five steps of a minute for pods to settle in.
    let haste = "--set policy.promotion.observeFor=1s --set policy.defaults.forecast.step=5s,policy.defaults.forecast.history=1d";
    shell(&format!("{} {haste}", automate.trim())).unwrap();
    shop.await_event("web", "Promoted");
    let is_sized = |status: &Value| {
        condition(status, "RequestsSized")["status"] == "True"
            && status["requests"][0]["initial"].as_f64().is_some_and(|cores| cores < 0.4)
    };
    until("a size for new pods", || shop.status("web"), is_sized);
    let replace = || shell("kubectl delete pods --all --namespace shop").map(|_| requests()).unwrap();
    until("smaller pods", replace, |sizes| sizes.len() == 2 && sizes.iter().all(|size| *size != "400m"));

    let (stop, resume) = switch.split_once('\n').unwrap();
    shell(stop).unwrap();
    becomes(requests, vec![json!("400m"); 2]);
    shell(resume).unwrap();
    becomes(|| condition(&shop.status("web"), "ForcedObserve")["status"] == "True", false);
    shell(&uninstall).unwrap();
    becomes(|| shop.list("predictivescalers").len(), 0);
    assert_eq!(requests(), ["400m"; 2]);
}

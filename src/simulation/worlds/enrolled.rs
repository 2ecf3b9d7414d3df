//! A changing fleet under an Automatic policy with the default settings, beside the same fleet without Foresail.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use super::{on_every_core, setting, weeks};
use crate::simulation::{START, cluster::Cluster, manifests, process::Values, stage::*};

const DAY: i64 = 86_400;
const SCRAPE: i64 = 15;
const TO_UNDO: i64 = 300;
const BETWEEN_CHANGES: i64 = 5 * 3_600;

struct Fleet {
    stage: Stage,
    twin: Cluster,
    random: StdRng,
    names: Vec<String>,
    made: usize,
    /// Core-seconds that only the twin served, and those that were requested here and there.
    lost: f64,
    bills: [f64; 2],
    harms: usize,
}

impl Fleet {
    /// By turns: busy under an HPA, with a fixed count, quiet under an HPA, and with limits that equal its requests.
    fn add(&mut self) {
        let name = format!("app{}x", self.made);
        let kind = self.made % 4;
        let traits = "test.foresail.dev/startup: 45s, test.foresail.dev/noise: '0.1', test.foresail.dev/ceiling: '2'";
        let mut workload =
            with(deployment(&name, 3), &format!("spec: {{template: {{metadata: {{annotations: {{{traits}}}}}}}}}"));
        let resources = &mut workload["spec"]["template"]["spec"]["containers"][0]["resources"];
        if kind == 3 {
            resources["limits"] = resources["requests"].clone();
        }
        let cores = self.random.random_range(0.5..1.0) * if kind == 0 { 3.0 } else { 0.5 };
        let load = weeks::load(cores, &mut self.random);
        self.both(|cluster| {
            cluster.store.apply(workload.clone());
            if kind.is_multiple_of(2) {
                cluster.store.apply(hpa(&name, 50, 2, 40));
            }
            cluster.app(&name).load = load.clone();
        });
        self.names.push(name);
        self.made += 1;
    }

    fn both(&mut self, change: impl Fn(&mut Cluster)) {
        change(&mut self.stage.cluster());
        change(&mut self.twin);
    }

    fn release(&mut self, name: &str) {
        let patch = json!({"spec": {"template": {"metadata": {"annotations": {"release": now().to_string()}}}}});
        self.both(|cluster| _ = cluster.store.merge(("deployments", name), false, &patch).unwrap());
    }

    fn change(&mut self, turn: i64) {
        let is_active =
            |name: &&String| self.stage.get(&format!("predictivescalers/{name}"))["spec"]["mode"] == "Active";
        let active = self.names.iter().find(is_active).cloned();
        let name = self.names.choose(&mut self.random).unwrap().clone();
        match (turn % 6, active) {
            (1, Some(name)) => self.release_badly(&name),
            (3, _) => self.add(),
            (5, _) if self.names.len() > 4 => {
                self.names.retain(|other| *other != name);
                self.both(|cluster| drop(cluster.store.delete(("deployments", &name)).unwrap()));
                self.play(TO_UNDO);
                for plural in ["predictivescalers", "resizerecords"] {
                    assert_eq!(self.stage.get(&format!("{plural}/{name}")), Value::Null);
                }
            }
            _ => self.release(&name),
        }
    }

    /// Ten minutes after it, a pod runs out of memory.
    fn release_badly(&mut self, name: &str) {
        self.release(name);
        self.play(600);
        let at = now();
        self.both(|cluster| {
            cluster.app(name).workload.crash(1, 10, at);
            cluster.app(name).workload.pods[0].state.killed_at = Some(at);
        });
        self.play(TO_UNDO);
        assert_eq!(self.stage.get(&format!("predictivescalers/{name}"))["spec"]["mode"], "Observe", "{name}");
        for pod in self.stage.list("pods").iter().filter(|pod| pod["metadata"]["labels"]["app"] == name) {
            assert_eq!(manifests::cpu(&pod["spec"]["containers"][0]["resources"], "requests"), Some(1.0), "{pod}");
        }
        self.harms += 1;
    }

    fn play(&mut self, seconds: i64) {
        for _ in 0..seconds / SCRAPE {
            pause(SCRAPE as f64);
            let cluster = self.stage.cluster();
            (self.twin.store.now + 1..=cluster.store.now).for_each(|second| self.twin.step(second));
            for name in &self.names {
                let sides = [&cluster, &self.twin].map(|side| &side.apps[name].app.workload);
                self.lost += SCRAPE as f64 * (sides[0].unserved - sides[1].unserved).max(0.0);
                for (bill, side) in self.bills.iter_mut().zip(sides) {
                    *bill += SCRAPE as f64 * side.pods.iter().map(|pod| pod.template.request).sum::<f64>();
                }
            }
        }
    }
}

fn is_sound(seed: u64) -> bool {
    let stage = Stage::new();
    let twin = Cluster::new(START);
    let random = StdRng::seed_from_u64(seed);
    let mut fleet = Fleet { stage, twin, random, names: Vec::new(), made: 0, lost: 0.0, bills: [0.0; 2], harms: 0 };
    fleet.both(|cluster| (cluster.resolution, cluster.retention) = (SCRAPE, 14 * DAY));
    (0..4).for_each(|_| fleet.add());
    fleet.stage.enrol("mode: Automatic");
    let _operator =
        fleet.stage.start_with(&fleet.stage.link(), Values { serves_policies: true, ..Values::brief_trainings() });
    for turn in 1..=setting("SIMULATION_FLEET_DAYS", 2) as i64 * DAY / BETWEEN_CHANGES {
        fleet.play(BETWEEN_CHANGES);
        fleet.change(turn);
    }
    let (Fleet { lost, harms, made, .. }, bill) = (&fleet, fleet.bills[0] / fleet.bills[1]);
    let status = &fleet.stage.get("scalingpolicies/all")["status"];
    println!(
        "Seed {seed}: {made} workloads, {harms} harms undone, {lost:.0} core-seconds lost, {bill:.2} of the bill; {status}"
    );
    *lost == 0.0 && *harms > 0 && bill < 1.0
}

#[test]
fn a_changing_fleet_loses_no_load_and_harm_is_undone_in_five_minutes() {
    let first = setting("SIMULATION_SEED", 1);
    assert!(
        on_every_core(first..first + setting("SIMULATION_FLEETS", 1), is_sound).into_iter().all(|is_sound| is_sound)
    );
}

//! Plays a pool's scenario under its referee's eyes.

use super::{
    LINES_TOLD, panics,
    pool_rules::{INTERVAL, PoolBreach, PoolReferee, PoolRule},
    pool_scenario::{DURATION, Happening, PoolApp, PoolScenario},
    world::line,
};
use crate::simulation::{
    START,
    pool::{name_of, pool_app, takes_pods},
    process::{Process, Values},
    stage::*,
};

struct World {
    operator: Option<Process>,
    stage: Stage,
    story: Vec<String>,
    /// The nodes, those that take pods, and the evictions.
    seen: [usize; 3],
}

/// Gives the evictions and the nodes made, or else the rule that was broken with the world's story. `sabotage` may act
/// in the scaler's name at each look, given the second.
pub fn play(scenario: &PoolScenario, sabotage: impl Fn(&Stage, i64)) -> Result<[usize; 2], PoolBreach> {
    let mut world = World::new(scenario);
    let mut referee = PoolReferee::new(scenario);
    for now in (INTERVAL..=DURATION).step_by(INTERVAL as usize) {
        let ((), panic) = panics::during(|| pause(INTERVAL as f64));
        sabotage(&world.stage, now);
        for (_, happening) in scenario.happenings.iter().filter(|(at, _)| (now - INTERVAL..now).contains(at)) {
            world.story.push(line(START + now, format!("{happening:?}")));
            world.undergo(happening);
        }
        let status = world.stage.status("pool");
        let has_changed = world.note_changes(now, &status);
        let verdict = match panic {
            Some(panic) => Err((PoolRule::NeverPanics, panic)),
            None => referee.watch(now, &world.stage, &status, has_changed),
        };
        if let Err((rule, how)) = verdict {
            let told = world.story[world.story.len().saturating_sub(LINES_TOLD)..].join("\n");
            let undone = world.stage.events("pool", "DrainUndone").pop().unwrap_or_default();
            return Err((rule, format!("{how}\n{scenario}\n{told}\n{undone}\n")));
        }
    }
    Ok(world.stage.site(|site| [site.pods.evictions.len(), site.cloud.made]))
}

impl World {
    fn new(PoolScenario { strategy, sizes, nodes, startup, fields, apps, .. }: &PoolScenario) -> Self {
        let stage = Stage::with_pool(&format!("{strategy:?}"), sizes, *nodes, *startup, fields);
        for PoolApp { name, replicas, cores, grace, budget: most } in apps {
            let policy = if name == "batch" { ", preemptionPolicy: Never" } else { "" };
            stage.apply(&[pool_app(
                name,
                *replicas,
                *cores,
                &format!("terminationGracePeriodSeconds: {grace}{policy}"),
            )]);
            stage.apply(&Vec::from_iter(most.map(|most| budget(name, &format!("maxUnavailable: {most}")))));
        }
        let operator = Some(stage.start_with(&stage.link(), Values::brief_trainings()));
        Self { operator, stage, story: Vec::new(), seen: [0; 3] }
    }

    fn undergo(&mut self, happening: &Happening) {
        match *happening {
            Happening::Scale(ref app, replicas) => {
                self.stage.patch(&format!("deployments/{app}"), &format!("spec: {{replicas: {replicas}}}"))
            }
            Happening::Cloud(health) => self.stage.site(|site| site.cloud.health = health),
            Happening::Loss(count) => {
                let nodes = self.stage.list("nodes");
                let lost = nodes.iter().filter(|node| takes_pods(node)).take(count);
                lost.for_each(|node| self.stage.lose_node(name_of(node)));
            }
            Happening::Restart | Happening::Kill => {
                if let (Some(operator), Happening::Restart) = (self.operator.take(), happening) {
                    operator.stop();
                }
                self.operator = Some(self.stage.start_with(&self.stage.link(), Values::brief_trainings()));
            }
        }
    }

    fn note_changes(&mut self, now: i64, status: &serde_json::Value) -> bool {
        let evictions = self.stage.site(|site| site.pods.evictions.len());
        let machines = self.stage.cluster().store.list("machines").count();
        let serving = self.stage.serving_nodes();
        let seen = [machines, serving, evictions];
        let has_changed = std::mem::replace(&mut self.seen, seen) != seen;
        if has_changed {
            let pending = self.stage.pending_pods();
            let reason = &status["reason"];
            let blocker = &status["nodePool"]["blocker"];
            let counts = format!("{machines} nodes, {serving} take pods, {evictions} evictions, {pending} pending");
            self.story.push(line(START + now, format!("{counts}; {reason} {blocker}")));
        }
        has_changed
    }
}

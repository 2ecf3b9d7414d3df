//! A scaler's decisions of the last week. The status has the latest, and this takes them over before they leave it, so
//! the operator need not hold them in memory.

use kube::{
    Api, Client,
    api::{ObjectMeta, PostParams},
};

use super::{
    encoding::{self, Unreadable},
    part,
};
use crate::{
    actuation::{Gate, Owner},
    api::{Change, ForecastState, ForecastStateSpec},
    controller::Platform,
    fault::{Fault, call},
    series::Span,
};

const FORMAT: i32 = 2;
/// A day more than a week, so that last Monday morning is there for all of this Monday.
const KEPT: Span = Span::days(8);
/// One a minute for all of that time.
const MOST: usize = 12_000;

/// Oldest first.
pub async fn read(client: &Client, namespace: &str, scaler: &str, platform: Platform) -> Result<Vec<Change>, Fault> {
    let (_, decisions) =
        fetch(&Api::namespaced(client.clone(), namespace), &part::decisions_name(scaler), platform).await?;
    Ok(decisions)
}

/// A log that cannot be read is left as it is.
pub async fn append(
    client: &Client,
    gate: &Gate,
    owner: &Owner,
    latest: &[Change],
    platform: Platform,
) -> Result<(), Fault> {
    let api = Api::namespaced(client.clone(), &owner.namespace);
    let name = part::decisions_name(&owner.reference.name);
    let (known, logged) = fetch(&api, &name, platform).await?;
    let is_new = known.is_none();
    let metadata = ObjectMeta {
        name: Some(name.clone()),
        owner_references: Some(vec![owner.reference.clone()]),
        ..known.unwrap_or_default()
    };
    let state = ForecastState { metadata, spec: platform.in_place(|| encode(&merge(logged, latest))) };
    let params = PostParams::default();
    let written = match is_new {
        true => gate.write(api.create(&params, &state)).await,
        false => gate.write(api.replace(&name, &params, &state)).await,
    };
    written.map(drop).map_err(|error| error.fault(format!("write the ForecastState {name}")))
}

/// A decision that is in both counts once.
pub fn merge(mut logged: Vec<Change>, latest: &[Change]) -> Vec<Change> {
    let new: Vec<Change> = latest.iter().filter(|change| !logged.contains(change)).cloned().collect();
    logged.extend(new);
    logged.sort_by_key(|change| change.time.0);
    let oldest = logged.last().map_or(0, |last| last.time.0.as_second() - KEPT.secs());
    let expired = logged.partition_point(|change| change.time.0.as_second() < oldest);
    logged.split_off(expired.max(logged.len().saturating_sub(MOST)))
}

async fn fetch(
    api: &Api<ForecastState>,
    name: &str,
    platform: Platform,
) -> Result<(Option<ObjectMeta>, Vec<Change>), Fault> {
    let state = call(api.get_opt(name)).await.map_err(|error| error.fault(format!("read the ForecastState {name}")))?;
    let Some(state) = state else { return Ok((None, Vec::new())) };
    let decisions = platform.in_place(|| decode(&state.spec)).map_err(|_| {
        let message = format!("the ForecastState {name} cannot be read; delete it to start a new log of decisions");
        Fault::waiting("DecisionsUnreadable", message)
    })?;
    Ok((Some(state.metadata), decisions))
}

fn encode(decisions: &[Change]) -> ForecastStateSpec {
    encoding::pack(FORMAT, serde_json::json!(decisions).to_string().as_bytes())
}

fn decode(state: &ForecastStateSpec) -> Result<Vec<Change>, Unreadable> {
    serde_json::from_slice(&encoding::unpack(FORMAT, state)?).map_err(Unreadable::damaged)
}

#[cfg(test)]
mod tests {
    use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

    use super::*;

    fn every(seconds: i64, count: i64) -> Vec<Change> {
        let change = |index: i64| Change {
            time: Time(jiff::Timestamp::from_second(1_800_000_000 + index * seconds).unwrap()),
            message: format!("{} -> {}: CPU now at {} cores, 1 core each at 80%", index % 7, index % 11, index % 997),
        };
        (0..count).map(change).collect()
    }

    #[test]
    fn a_week_is_kept_once_and_the_fullest_log_fits_an_object() {
        let hourly = every(3_600, 300);
        assert_eq!(merge(hourly[..295].to_vec(), &hourly[290..]), hourly[300 - 193..]);
        let full = merge(every(15, 13_000), &[]);
        assert!(full.len() == MOST && encode(&full).data.0.len() < encoding::LARGEST / 4);
        assert_eq!(decode(&encode(&full)).unwrap(), full);
    }
}

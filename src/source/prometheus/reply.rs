//! The replies of Prometheus' HTTP API, and of whatever stands in front of it.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::Value;

use crate::fault::Fault;

/// A time in Unix seconds and a value, which may be NaN or infinite.
pub type Point = (f64, f64);

pub struct Reply {
    pub series: Vec<Series>,
    /// Set when the server says that some of the data may be missing.
    pub warning: Option<Fault>,
}

pub struct Series {
    pub labels: Value,
    /// Oldest first.
    pub samples: Vec<Point>,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    data: Option<Data<'a>>,
    error: Option<String>,
    #[serde(default)]
    warnings: Vec<String>,
    /// VictoriaMetrics' word for a reply that lacks some of the data.
    #[serde(default, rename = "isPartial")]
    partial: bool,
}

#[derive(Deserialize)]
struct Data<'a> {
    /// Google's is null where others' is empty.
    #[serde(borrow)]
    result: Option<Vec<Item<'a>>>,
}

/// A vector or a matrix lists series, and a scalar its time and its value.
enum Item<'a> {
    Series(RawSeries<'a>),
    Time(f64),
    Value(String),
}

#[derive(Deserialize)]
struct RawSeries<'a> {
    #[serde(default)]
    metric: Value,
    #[serde(borrow)]
    value: Option<RawPoint<'a>>,
    #[serde(borrow)]
    values: Option<Vec<RawPoint<'a>>>,
}

#[derive(Deserialize)]
struct RawPoint<'a>(f64, #[serde(borrow)] Cow<'a, str>);

/// An untagged enum would first copy every sample, which takes longer than the rest of a survey's reading.
impl<'de: 'a, 'a> Deserialize<'de> for Item<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct AnyItem;

        impl<'de> Visitor<'de> for AnyItem {
            type Value = Item<'de>;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a series or a part of a scalar")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
                RawSeries::deserialize(MapAccessDeserializer::new(map)).map(Item::Series)
            }

            fn visit_f64<E>(self, time: f64) -> Result<Self::Value, E> {
                Ok(Item::Time(time))
            }

            fn visit_u64<E>(self, time: u64) -> Result<Self::Value, E> {
                Ok(Item::Time(time as f64))
            }

            fn visit_str<E>(self, value: &str) -> Result<Self::Value, E> {
                Ok(Item::Value(value.to_owned()))
            }
        }
        deserializer.deserialize_any(AnyItem)
    }
}

impl Series {
    pub fn label(&self, name: &str) -> &str {
        self.labels[name].as_str().unwrap_or_default()
    }
}

impl Reply {
    /// The samples of the one series, or none if there is no series.
    pub fn only(&self) -> Result<&[Point], Fault> {
        match self.series.as_slice() {
            [] => Ok(&[]),
            [series] => Ok(&series.samples),
            _ => Err(bad_query("the query gives several series; add them up with sum(...)".to_owned())),
        }
    }
}

pub fn parse(status: u16, body: &[u8]) -> Result<Reply, Fault> {
    let unavailable = |message: String| Fault::transient("PrometheusUnavailable", message);
    let envelope = serde_json::from_slice::<Envelope<'_>>(body).ok();
    let (Data { result }, warning) = match (status, envelope) {
        (200, Some(Envelope { data: Some(data), partial, warnings, .. })) => (data, incomplete(partial, warnings)),
        (400 | 422, Some(Envelope { error: Some(error), .. })) => {
            return Err(bad_query(format!("the query was refused: {error}")));
        }
        (_, envelope) => {
            let text = envelope
                .and_then(|envelope| envelope.error)
                .unwrap_or_else(|| String::from_utf8_lossy(body).trim().chars().take(200).collect());
            let hint =
                if matches!(status, 401 | 403) { "; check the server's credentials and tenant headers" } else { "" };
            return Err(unavailable(format!("it answered {status}: {text}{hint}")));
        }
    };
    let result = result.unwrap_or_default();
    let series = match &result[..] {
        [Item::Time(at), Item::Value(value)] => {
            value.parse().ok().map(|value| vec![Series { labels: Value::Null, samples: vec![(*at, value)] }])
        }
        _ => result.into_iter().map(series).collect(),
    };
    let series = series.ok_or_else(|| bad_query("the query gives a histogram or text, not a number".to_owned()))?;
    Ok(Reply { series, warning })
}

/// Prometheus' own remarks on a query's style, such as that a name does not end in `_total`, do not count.
fn incomplete(partial: bool, mut warnings: Vec<String>) -> Option<Fault> {
    warnings.retain(|warning| !warning.starts_with("PromQL info"));
    let message = format!("the reply may be partial: {}", warnings.join("; "));
    (partial || !warnings.is_empty()).then(|| Fault::transient("PartialReply", message))
}

fn series(item: Item<'_>) -> Option<Series> {
    let Item::Series(RawSeries { metric, value, values }) = item else { return None };
    let points = values.or(value.map(|point| vec![point]))?;
    let samples = points.iter().map(|RawPoint(at, value)| Some((*at, value.parse().ok()?))).collect::<Option<_>>()?;
    Some(Series { labels: metric, samples })
}

fn bad_query(message: String) -> Fault {
    Fault::waiting("BadQuery", message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_not_one_series_of_numbers_is_explained() {
        let replies = [
            (401, "no org id\n", "401: no org id; check"),
            (200, "<html>login</html>", "200: <html>"),
            (503, r#"{"status":"error","error":"query timed out"}"#, "503: query timed out"),
            (200, r#"{"data":{"resultType":"vector","result":[{"histogram":[1,{}]}]}}"#, "histogram"),
            (200, r#"{"data":{"resultType":"string","result":[1,"text"]}}"#, "not a number"),
        ];
        for (status, body, expected) in replies {
            assert!(parse(status, body.as_bytes()).err().unwrap().message.contains(expected), "{body}");
        }
    }

    #[test]
    fn a_null_result_is_an_empty_one() {
        let body = br#"{"status":"success","data":{"resultType":"matrix","result":null}}"#;
        assert!(parse(200, body).unwrap().series.is_empty());
    }

    #[test]
    fn a_warning_makes_a_reply_partial_and_a_remark_on_style_does_not() {
        let is_partial = |fields: &str| {
            let body = format!(r#"{{{fields},"data":{{"resultType":"vector","result":[]}}}}"#);
            parse(200, body.as_bytes()).unwrap().warning.is_some()
        };
        let fields = [
            r#""isPartial":true"#,
            r#""warnings":["store eu-1 is unreachable"]"#,
            r#""warnings":["PromQL info: metric might not be a counter"]"#,
            r#""infos":["anything"]"#,
        ];
        assert_eq!(fields.map(is_partial), [true, true, false, false]);
    }
}

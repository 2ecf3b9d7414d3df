//! The replies of Prometheus' HTTP API, and of whatever stands in front of it.

use serde::Deserialize;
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
struct Envelope {
    data: Option<Data>,
    error: Option<String>,
    #[serde(default)]
    warnings: Vec<String>,
    /// VictoriaMetrics' word for a reply that lacks some of the data.
    #[serde(default, rename = "isPartial")]
    partial: bool,
}

#[derive(Deserialize)]
struct Data {
    #[serde(rename = "resultType")]
    kind: String,
    /// Google's is null where others' is empty.
    result: Option<Vec<Value>>,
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
    let envelope = serde_json::from_slice::<Envelope>(body).ok();
    let (Data { kind, result }, warning) = match (status, envelope) {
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
    let series = match kind.as_str() {
        _ if result.is_empty() => Some(Vec::new()),
        "scalar" => sample(&result).map(|sample| vec![Series { labels: Value::Null, samples: vec![sample] }]),
        "vector" | "matrix" => result.into_iter().map(series).collect(),
        _ => None,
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

fn series(mut raw: Value) -> Option<Series> {
    let samples = match raw["values"].as_array() {
        Some(values) => values.iter().map(|value| sample(value.as_array()?)).collect::<Option<_>>()?,
        None => vec![sample(raw["value"].as_array()?)?],
    };
    Some(Series { labels: raw.get_mut("metric").map(Value::take).unwrap_or_default(), samples })
}

fn sample(raw: &[Value]) -> Option<Point> {
    Some((raw.first()?.as_f64()?, raw.get(1)?.as_str()?.parse().ok()?))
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

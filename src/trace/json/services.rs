//! The shapes in which monitoring services answer.

use super::{
    super::{BadTrace, Labels, bad, quoted},
    series::{JsonPoint, JsonSeries},
    tree::Json,
};

/// `None` for a shape that no known service has.
pub fn series_in<'a>(reply: &'a Json<'a>) -> Result<Option<Vec<JsonSeries<'a>>>, BadTrace> {
    let each = |array: &'a Json<'a>| array.items().iter();
    let has = |name: &str| reply[name].is_array();
    let result_type = reply["data"]["resultType"].as_str();
    Ok(Some(match () {
        () if reply["status"].as_str() == "error" && reply["error"].is_scalar() && !reply["error"].is_null() => {
            return bad(format!("it is an error from Prometheus: {}", quoted(&reply["error"].cell())));
        }
        () if result_type == "matrix" => each(&reply["data"]["result"]).map(prometheus).collect(),
        () if !result_type.is_empty() => {
            return bad("it is an instant query, which has no history; export /api/v1/query_range");
        }
        () if has("values") && has("timestamps") => vec![victoria_metrics(reply)],
        () if has("values") && !reply["metric"].is_scalar() => vec![prometheus(reply)],
        () if has("Datapoints") => cloudwatch_statistics(reply),
        () if has("MetricDataResults") => cloudwatch_data(reply["MetricDataResults"].items()),
        () if has("timeSeries") => each(&reply["timeSeries"]).map(google).collect(),
        () if has("datapoints") && !reply["target"].is_null() => vec![graphite(reply)],
        () if reply["series"][0]["pointlist"].is_array() => each(&reply["series"]).map(datadog).collect(),
        () if reply["value"][0]["timeseries"].is_array() => each(&reply["value"]).flat_map(azure).collect(),
        () if reply["schema"]["fields"].is_array() && reply["data"]["values"].is_array() => grafana(reply),
        () if reply["results"].fields().any(|(_, result)| result["frames"].is_array()) => {
            reply["results"].fields().flat_map(|(_, result)| each(&result["frames"])).flat_map(grafana).collect()
        }
        () => return Ok(None),
    }))
}

fn labels(object: &Json<'_>) -> Labels {
    object.fields().map(|(name, value)| (name.to_owned(), value.cell().into_owned())).collect()
}

fn label(name: &str, value: &Json<'_>) -> Labels {
    vec![(name.to_owned(), value.cell().into_owned())]
}

fn pairs<'a>(array: &'a Json<'a>) -> Vec<JsonPoint<'a>> {
    array.items().iter().map(|pair| (&pair[0], &pair[1])).collect()
}

fn zipped<'a>(times: &'a Json<'a>, values: &'a Json<'a>) -> Vec<JsonPoint<'a>> {
    times.items().iter().zip(values.items()).collect()
}

/// The samples of one field, from points that are objects.
fn field<'a>(points: &'a Json<'a>, time: &str, value: &str) -> Vec<JsonPoint<'a>> {
    let samples = points.items().iter().map(|point| (&point[time], &point[value]));
    samples.filter(|(_, value)| !value.is_null()).collect()
}

fn prometheus<'a>(series: &'a Json<'a>) -> JsonSeries<'a> {
    JsonSeries::new("", labels(&series["metric"]), pairs(&series["values"]))
}

fn victoria_metrics<'a>(series: &'a Json<'a>) -> JsonSeries<'a> {
    JsonSeries::new("", labels(&series["metric"]), zipped(&series["timestamps"], &series["values"]))
}

fn cloudwatch_statistics<'a>(reply: &'a Json<'a>) -> Vec<JsonSeries<'a>> {
    let series =
        |statistic| JsonSeries::new(statistic, Labels::new(), field(&reply["Datapoints"], "Timestamp", statistic));
    ["Average", "Sum", "Maximum", "Minimum", "SampleCount"].map(series).into()
}

fn cloudwatch_data<'a>(results: &'a [Json<'a>]) -> Vec<JsonSeries<'a>> {
    // One query's pages share an id. Several instances' queries may share a label.
    let mut queries: Vec<_> = results.iter().map(|result| (result["Label"].as_str(), result["Id"].as_str())).collect();
    queries.sort_unstable();
    queries.dedup();
    let share_a_label = queries.windows(2).any(|pair| pair[0].0 == pair[1].0);
    let series = |result: &'a Json<'a>| {
        let labels = if share_a_label { label("id", &result["Id"]) } else { Labels::new() };
        JsonSeries::new(result["Label"].as_str(), labels, zipped(&result["Timestamps"], &result["Values"]))
    };
    results.iter().map(series).collect()
}

fn google<'a>(series: &'a Json<'a>) -> JsonSeries<'a> {
    // The one field of a value is named after its type.
    let sample = |point: &'a Json<'a>| Some((&point["interval"]["endTime"], point["value"].fields().next()?.1));
    let labels = [labels(&series["metric"]["labels"]), labels(&series["resource"]["labels"])].concat();
    JsonSeries::new(
        series["metric"]["type"].as_str(),
        labels,
        series["points"].items().iter().filter_map(sample).collect(),
    )
}

fn graphite<'a>(series: &'a Json<'a>) -> JsonSeries<'a> {
    let samples = series["datapoints"].items().iter().map(|pair| (&pair[1], &pair[0]));
    JsonSeries::new("", label("target", &series["target"]), samples.collect())
}

fn datadog<'a>(series: &'a Json<'a>) -> JsonSeries<'a> {
    JsonSeries::new(series["metric"].as_str(), label("scope", &series["scope"]), pairs(&series["pointlist"]))
}

fn azure<'a>(metric: &'a Json<'a>) -> Vec<JsonSeries<'a>> {
    let series = |series: &'a Json<'a>| {
        let dimensions = series["metadatavalues"].items().iter();
        let labels = dimensions.flat_map(|one| label(one["name"]["value"].as_str(), &one["value"])).collect();
        let statistics = ["average", "total", "maximum", "minimum", "count"].into_iter();
        let mut samples = statistics.map(|statistic| field(&series["data"], "timeStamp", statistic));
        let samples = samples.find(|samples| !samples.is_empty()).unwrap_or_default();
        JsonSeries::new(metric["name"]["value"].as_str(), labels, samples)
    };
    metric["timeseries"].items().iter().map(series).collect()
}

fn grafana<'a>(frame: &'a Json<'a>) -> Vec<JsonSeries<'a>> {
    let columns = frame["schema"]["fields"].items().iter().zip(frame["data"]["values"].items());
    let of_type = |kind: &'static str| columns.clone().filter(move |(field, _)| field["type"].as_str() == kind);
    let Some((_, times)) = of_type("time").next() else { return Vec::new() };
    let series = |(field, values): (&'a Json<'a>, &'a Json<'a>)| {
        JsonSeries::new(field["name"].as_str(), labels(&field["labels"]), zipped(times, values))
    };
    of_type("number").map(series).collect()
}

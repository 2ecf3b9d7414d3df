//! One history, in the shapes that people export.

use jiff::{Timestamp, Zoned};
use serde_json::{Value, json};

use super::super::*;
use crate::series::Span;

const SUM: Wanted<'_> = Wanted { name: None, series: None, sum: true };
const PLAIN: Wanted<'_> = Wanted { name: None, series: None, sum: false };

/// Three days in quarters of an hour, over the night in which Berlin's clocks went back in 2024.
fn samples() -> impl DoubleEndedIterator<Item = (i64, i64)> + Clone {
    (0..288).map(|bin| (1_729_900_800 + 900 * bin, 600 + 12 * (bin * bin % 31)))
}

fn at(time: i64, zone: &str) -> Zoned {
    Timestamp::from_second(time).unwrap().in_tz(zone).unwrap()
}

fn iso(time: i64) -> String {
    Timestamp::from_second(time).unwrap().to_string()
}

fn lines(header: &str, row: impl Fn(i64, i64) -> String) -> String {
    samples().fold(header.to_owned(), |text, (time, load)| text + "\n" + &row(time, load))
}

fn each(item: impl Fn(i64, i64) -> Value) -> Vec<Value> {
    samples().map(|(time, load)| item(time, load)).collect()
}

fn read_in(zone: &str, text: &str, wanted: Wanted<'_>) -> Result<Trace, BadTrace> {
    let load = SampleTable::read(text.as_bytes(), &TimeZone::get(zone).unwrap())?.load(wanted)?;
    let step = load.spacing();
    load.bin(step)
}

fn read(text: &str, wanted: Wanted<'_>) -> Result<Trace, BadTrace> {
    read_in("UTC", text, wanted)
}

fn refusal(text: &str, wanted: Wanted<'_>) -> String {
    read(text, wanted).err().expect(text).to_string()
}

#[track_caller]
fn assert_clean(trace: Result<Trace, BadTrace>, text: &str) {
    let head = &text[..text.floor_char_boundary(200)];
    let Trace { history, warnings, .. } = trace.unwrap_or_else(|error| panic!("{error}\n{head}"));
    let clean: Vec<f32> = samples().map(|(_, load)| load as f32).collect();
    assert_eq!((history.time(0), history.step()), (1_729_900_800, Span::minutes(15)), "{head}");
    assert!(history.channels() == [clean] && warnings.is_empty(), "{warnings:?}\n{head}");
}

#[test]
fn the_spelling_of_dates_changes_nothing() {
    let spellings = [
        ("UTC", "%m/%d/%y %-H:%M"),
        ("UTC", "%d/%m/%y %H:%M"),
        ("UTC", "%y-%m-%d %H:%M"),
        ("UTC", "%d-%m-%Y %H:%M:%S"),
        ("UTC", "%Y.%m.%d %H:%M"),
        ("UTC", "%m/%d/%Y, %-I:%M:%S.000 %p"),
        ("UTC", "%b %d, %Y @ %H:%M:%S.000"),
        ("UTC", "%d-%b-%y %H:%M"),
        ("UTC", "%A, %B %-d, %Y at %-I:%M%P"),
        ("UTC", "%Y%m%d%H%M%S"),
        ("UTC", "%a, %d %b %Y %H:%M:%S GMT"),
        ("Asia/Kolkata", "%a %b %d %Y %H:%M:%S GMT%z (India Standard Time)"),
        ("America/New_York", "%d/%b/%Y:%H:%M:%S %z"),
        ("Europe/Berlin", "%a %b %d %H:%M:%S %Z %Y"),
        ("Asia/Shanghai", "%Y-%m-%d %H:%M:%S %z %Z"),
    ];
    for (zone, format) in spellings {
        let text = lines("time,load", |time, load| format!("\"{}\",{load}", at(time, zone).strftime(format)));
        assert_clean(read(&text, PLAIN), &text);
    }
    for decimals in [4, 10] {
        let text = lines("time,load", |time, load| format!("{:.decimals$},{load}", time as f64 / 86_400.0 + 25_569.0));
        assert_clean(read(&text, PLAIN), &text);
    }
}

#[test]
fn days_that_follow_each_other_show_whether_the_month_is_first() {
    for text in ["1/2/2024 23:59,1\n1/3/2024 0:00,2", "2/1/2024 23:59,1\n3/1/2024 0:00,2"] {
        assert_eq!(iso(read(text, PLAIN).unwrap().history.time(0)), "2024-01-02T23:59:00Z");
    }
    assert!(refusal("time,load\n26 Okt 2024 09:00,1", PLAIN).contains("\"26 Okt 2024 09:00\""));
    assert!(
        refusal("row,time,load\n1,26 Okt 2024,7\n2,27 Okt 2024,5", PLAIN).contains("\"26 Okt 2024\" is not a time")
    );
}

#[test]
fn the_hour_that_comes_twice_is_told_apart_by_the_order_of_the_rows() {
    let local = |time| at(time, "Europe/Berlin").strftime("%F %T").to_string();
    let rising = lines("", |time, load| format!("{},{load}", local(time)));
    let falling = rising.lines().rev().collect::<Vec<_>>().join("\n");
    let pods = lines("time,pod,cpu", |time, load| format!("{0},a,{1}\n{0},b,{1}", local(time), load / 2));
    for text in [&rising, &falling, &pods] {
        assert_clean(read_in("Europe/Berlin", text, SUM), text);
    }
    assert!(refusal(&rising, PLAIN).contains("--time-zone"));
}

#[test]
fn the_load_and_the_time_are_found_among_other_columns() {
    let date = |time, format| at(time, "UTC").strftime(format).to_string();
    let bounds = "2024-10-26T00:00:00Z,2024-10-29T00:00:00Z";
    let texts = [
        lines("n,time,load", |time, load| format!("{},{},{load}", time / 900 % 1_000_000, iso(time))),
        lines("time,quota,load", |time, load| format!("{time},4,{load}")),
        lines("load,time", |time, load| format!("{load},{time}")),
        lines("hour,weekday,load,time", |time, load| format!("{},{load},{time}", date(time, "%-H,%a"))),
        lines("clock,load,date", |time, load| format!("{},{load},{}", date(time, "%T"), date(time, "%F"))),
        lines("date,stamp,load", |time, load| format!("{},{time},{load}", date(time, "%F"))),
        lines("end,start,load", |time, load| format!("{},{},{load}", iso(time + 900), iso(time))),
        lines("time,state,load", |time, load| format!("{time},{},{load}", if load % 5 < 2 { "ok" } else { "slow" })),
        lines("#group,false\n,result,table,_start,_stop,_time,_value", |time, load| {
            format!(",,0,{bounds},{},{load}", iso(time))
        }),
        lines("", |time, load| format!("  {time}   {load}")),
        lines("time load", |time, load| format!("{} {load}", date(time, "%F %T"))),
    ];
    texts.iter().for_each(|text| assert_clean(read(text, PLAIN), text));
}

#[test]
fn fractions_of_a_second_and_ids_are_taken_for_neither_the_time_nor_the_load() {
    let rising: fn(i64) -> i64 = |time| 400_000_000 + time % 1_000_000 * 500;
    let scattered: fn(i64) -> i64 = |time| time * 7_919 % 999_999_937;
    for (id, time_name, nanos) in [("itemid", "clock", rising), ("itemid", "clock", scattered), ("vmId", "at", rising)]
    {
        let record = |item: i64, time: i64, load: i64| {
            let [item, at, value, ns] = [item, time, load, nanos(time)].map(|number| format!("\"{number}\""));
            format!(r#"{{"{id}":{item},"ns":{ns},"{time_name}":{at},"value":{value}}}"#)
        };
        let one = lines("", |time, load| record(7, time, load));
        assert_clean(read(&one, PLAIN), &one);
        assert_clean(read(&one, SUM), &one);

        let by_item = (1..=12).map(|item| lines("", |time, load| record(item, time, load / 12))).collect::<String>();
        let by_time = lines("", |time, load| [1, 2].map(|item| record(item, time, load / 2)).concat());
        for text in [by_item, by_time] {
            assert_clean(read(&text, SUM), &text);
            assert!(refusal(&text, PLAIN).contains("--sum"));
        }
    }
}

#[test]
fn the_order_of_the_columns_changes_nothing() {
    let [one, other] = [
        lines("time,cpu,memory,errors", |time, load| format!("{time},{load}000000,{},{}", load % 7, load % 5)),
        lines("errors,memory,cpu,time", |time, load| format!("{},{},{load}000000,{time}", load % 5, load % 7)),
    ]
    .map(|text| read(&text, PLAIN).unwrap());
    assert_eq!(one.names, ["cpu", "errors", "memory"]);
    assert_eq!((&one.names, one.history.channels()), (&other.names, other.history.channels()));
}

#[test]
fn a_covariate_that_cannot_be_read_is_left_out_with_a_warning() {
    let text = lines("```csv\ntime,cpu,memory", |time, load| format!("{time},{load},\"1,{load}\"")) + "\n```\n";
    let trace = read(&text, PLAIN).unwrap();
    assert!(trace.names == ["cpu"] && trace.warnings[0].starts_with("\"memory\" is left out: line 3"));
}

/// Pod `a` takes a third throughout, and `b` hands the rest over to `c` on the second day.
fn shares(time: i64, load: i64) -> [(&'static str, i64); 2] {
    [("a", load / 3), (if time < 1_730_000_700 { "b" } else { "c" }, load / 3 * 2)]
}

fn prometheus_pods() -> String {
    let series = ["a", "b", "c"].map(|pod| {
        let own = |(time, load)| Some(json!([time, shares(time, load).iter().find(|it| it.0 == pod)?.1.to_string()]));
        json!({"metric": {"namespace": "shop", "pod": pod}, "values": samples().filter_map(own).collect::<Vec<_>>()})
    });
    json!({"data": {"resultType": "matrix", "result": series}}).to_string()
}

#[test]
fn pods_are_added_up_when_asked_and_never_passed_off_as_the_whole() {
    let long = |header, delay: fn(&str, i64) -> f64| {
        let row = |time: i64, (pod, share)| format!("{},{pod},{share}", time as f64 + delay(pod, time));
        lines(header, |time, load| shares(time, load).map(|share| row(time, share)).join("\n"))
    };
    let texts = [
        long("time,pod,cpu", |_, _| 0.0),
        long("time,pod,cpu", |pod, time| if pod == "a" { 0.0 } else { (time % 7 - 3) as f64 / 10.0 }),
        long("time,pod,cpu", |pod, _| if pod == "a" { 0.0 } else { 450.0 }),
        long("time,machine_id,cpu", |_, _| 0.0).replace(",a,", ",1,").replace(",b,", ",2,").replace(",c,", ",3,"),
        prometheus_pods(),
    ];
    for text in &texts {
        assert_clean(read(text, SUM), text);
        assert!(refusal(text, PLAIN).contains("--sum"));
    }

    let wide = lines("time,a,b,c,Total", |time, load| match shares(time, load) {
        [(_, a), ("b", b)] => format!("{time},{a},{b},,{load}"),
        [(_, a), (_, c)] => format!("{time},{a},,{c},{load}"),
    });
    assert_clean(read(&wide, SUM), &wide);
    assert!(read(&wide, PLAIN).unwrap().warnings[0].contains("--sum"));
}

#[test]
fn a_bin_in_which_one_pod_follows_another_counts_the_load_once() {
    let table = SampleTable::read(prometheus_pods().as_bytes(), &TimeZone::UTC).unwrap();
    let days = table.load(SUM).unwrap().bin(Span::DAY).unwrap().history;
    let second_day: i64 = samples().skip(96).take(96).map(|(_, load)| load).sum();
    assert_eq!(days.load()[1], second_day as f32 / 96.0);
}

#[test]
fn a_series_answers_to_the_name_that_is_offered_and_to_all_its_labels() {
    assert!(refusal(&prometheus_pods(), PLAIN).ends_with(r#""pod=a", "pod=b", "pod=c""#));
    for name in ["pod=a", "a", "namespace=shop,pod=a"] {
        let trace = read(&prometheus_pods(), Wanted { name: Some(name), series: None, sum: false }).unwrap();
        assert_eq!((trace.history.len(), trace.history.load()[0]), (288, 200.0));
    }
}

#[test]
fn every_services_json_gives_the_same_history_with_or_without_a_comment() {
    let millis = each(|time, _| json!(1_000 * time));
    let loads = each(|_, load| json!(load));
    let page = |from: usize, to: usize| json!({"Id": "q", "Label": "cpu", "Timestamps": millis[from..to], "Values": loads[from..to]});
    let fields = json!([{"name": "cpu", "type": "number"}, {"name": "Time", "type": "time"}]);
    let records = each(|time, load| json!({"at": iso(time), "usage": {"cpu": load}}));
    let points =
        each(|time, load| json!({"interval": {"endTime": iso(time)}, "value": {"int64Value": load.to_string()}}));
    let azure = each(|time, load| json!({"timeStamp": iso(time), "average": load}));
    let pairs = each(|time, load| json!([time, load]));
    let documents = [
        vec![json!({"MetricDataResults": [page(100, 288), page(0, 100)]})],
        vec![json!({"MetricDataResults": [page(0, 101)]}), json!({"MetricDataResults": [page(100, 288)]})],
        vec![json!({"metric": {"job": "shop"}, "values": loads, "timestamps": millis})],
        vec![
            json!({"results": {"A": {"frames": [{"schema": {"fields": fields}, "data": {"values": [loads, millis]}}]}}}),
        ],
        vec![json!({"series": [{"metric": "cpu", "scope": "*", "pointlist": pairs}]})],
        vec![json!({"value": [{"name": {"value": "cpu"}, "timeseries": [{"data": azure}]}]})],
        vec![json!({"timeSeries": [{"metric": {"type": "cpu"}, "points": points}]})],
        vec![json!([{"target": "cpu", "datapoints": each(|time, load| json!([load, time]))}])],
        vec![json!({"results": [{"series": [{"columns": ["time", "cpu"], "values": pairs}]}]})],
        vec![json!({"cpu": loads, "time": millis})],
        vec![json!({"count": 288, "data": records})],
        vec![json!(records)],
        vec![json!(pairs)],
        records,
    ];
    for documents in documents {
        let json: String = documents.iter().map(|document| format!("{document}\n")).collect();
        for comment in ["", "# from Friday\n", "// a, b\r\n\r\n", "/* note */ ", "$ curl -s \"$URL\"\n"] {
            let text = format!("{comment}{json}");
            assert_clean(read(&text, PLAIN), &text);
        }
    }
    assert!(refusal("# note\n{\"a\": [1,\n}", PLAIN).contains("at line 3"));
    assert!(refusal(r#"{"kind": "Pod"}"#, PLAIN).contains("neither records"));
}

#[test]
fn a_counter_is_refused_by_name_and_doubted_by_shape() {
    let restarting = |name| lines(name, |time, load| format!("{time},{}", time % 100_000 + load / 2));
    assert!(refusal(&restarting("time,requests_total"), PLAIN).contains("rate()"));
    assert!(read(&restarting("time,requests"), PLAIN).unwrap().warnings[0].contains("rate()"));
    let gauge = lines("time,requests_total", |time, load| format!("{time},{load}"));
    assert_clean(read(&gauge, PLAIN), &gauge);
}

#[test]
fn a_few_rows_far_from_the_rest_are_refused_and_an_outage_is_not() {
    let clean = lines("time,load", |time, load| format!("{time},{load}"));
    assert!(refusal(&format!("{clean}\n1731000000,5"), PLAIN).starts_with("line 290 (2024-11-07"));
    assert!(refusal(&format!("{clean}\n1729000000,5\n1729000900,6"), PLAIN).starts_with("line 291"));
    let outage = lines("", |time, load| format!("{},{load}", time + if time > 1_730_000_000 { 900_000 } else { 0 }));
    assert_eq!(read(&outage, PLAIN).unwrap().history.len(), 1_288);
}

#[test]
fn json_of_too_many_values_is_refused_before_it_is_parsed() {
    // It is cut short, so a parser would have another complaint.
    let text = format!("[[{}", "0,".repeat(3 * MAX_ROWS));
    assert!(read(&text, PLAIN).err().unwrap().to_string().contains("larger than 12000000 JSON values"));
}

mod shapes;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::series::Span;

/// The first bin and the load, in minutes.
fn minutes(bytes: impl AsRef<[u8]>) -> Result<String, BadTrace> {
    let trace = SampleTable::read(bytes.as_ref(), &TimeZone::UTC)?.load(Wanted::default())?.bin(Span::minutes(1))?;
    Ok(format!("{} {:?}", trace.history.first(), trace.history.load()))
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

const CLEAN: &str = "time,load\n1706691600,950.5\n1706691660,1250\n1706691720,\n1706691780,0\n";

const DIALECTS: [&str; 9] = [
    "sep=;\r\n\"Time\";\"a;b\"\r\n2024-01-31 09:00:00;950,5\r\n2024-01-31 09:01:00;1.250\r\n2024-01-31 09:03:00;0\r\n",
    "Requests\nExported,2024-02-01\n\nTime,200\n1706691600000,950.5 req/s\n1706691660000,1.25K req/s\n1706691720000,null\n1706691780000,0 req/s",
    "t\thost\tload\n2024-01-31T10:03:00+01:00\tweb\t0\n2024-01-31T09:00:00Z\tweb\t950,5\n2024-01-31T09:01:00Z\tweb\t1 250\n2024-01-31T09:00:00Z\tweb\t950,5\n",
    "# a note\r1706691600.25,950.5 B/s\r1706691660.25,1.25 kB/s\r1706691780.25,0\r",
    ",when,load\n0,1/31/2024 9:00 AM,950.5\n1,1/31/2024 9:01 AM,\"1,250\"\n2,1/31/2024 9:03 AM,0\n",
    "Zeit;Last;\n31.01.2024 09:00;950,5 %;\nZeit;Last;\n31.01.2024 09:01;1250 %;\n31.01.2024 09:03;0 %;\n;;\n",
    r#"{"status":"success","data":{"resultType":"matrix","result":[{"metric":{},"values":[[1706691600,"950.5"],[1706691660,"1250"],[1706691720,"NaN"],[1706691780,"0"]]}]}}"#,
    r#"{"Datapoints":[{"Timestamp":"2024-01-31T09:03:00Z","Sum":0},{"Timestamp":"2024-01-31T09:00:00Z","Sum":950.5},{"Timestamp":"2024-01-31T09:01:00Z","Sum":1250}]}"#,
    r#"{"MetricDataResults":[{"Label":"cpu","Timestamps":["2024-01-31T09:03:00+00:00","2024-01-31T09:01:00+00:00","2024-01-31T09:00:00+00:00"],"Values":[0,1250,950.5]}]}"#,
];

#[test]
fn every_dialect_gives_the_clean_files_result() {
    assert_eq!(minutes(CLEAN).unwrap(), "28444860 [950.5, 1250.0, NaN, 0.0]");
    for text in DIALECTS {
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.into(),
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
        ] {
            assert_eq!(minutes(bytes), minutes(CLEAN), "{text}");
        }
    }
}

#[test]
fn another_encoding_changes_nothing_in_a_header_and_is_refused_where_it_matters() {
    let windows = |text: &str| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    let headed = windows(&CLEAN.replace("load", "Größe"));
    assert_eq!(minutes(&headed), minutes(CLEAN));
    let table = SampleTable::read(headed.as_slice(), &TimeZone::UTC).unwrap();
    let refusals = [
        table.load(Wanted { name: Some("Größe"), ..Wanted::default() }).err(),
        minutes(windows("time;load\n60;950\n120;1\u{a0}250\n")).err(),
        minutes(windows("time,load\n60,950 µs\n120,125 µs\n")).err(),
        minutes(utf16(CLEAN, u16::to_le_bytes)).err(),
        minutes(b"\x1f\x8b\x08\0\0\0\0\0").err(),
    ];
    for refusal in refusals {
        assert!(refusal.as_ref().is_some_and(|why| why.to_string().contains("UTF-8")), "{refusal:?}");
    }
}

#[test]
fn a_mark_that_may_set_thousands_apart_is_not_guessed_at() {
    let read = |delimiter: &str, [first, second]: [&str; 2]| {
        loads(&format!("time{delimiter}load\n60{delimiter}{first}\n120{delimiter}{second}\n"), Wanted::default())
    };
    let ambiguous = [
        (";", ["987", "1.234"]),
        (";", ["987", "1,234"]),
        (";", ["2.345", "1.234"]),
        (";", ["2.345", "1,234"]),
        ("\t", ["987", "1.234"]),
        ("|", ["987 req/s", "1.234 req/s"]),
        (",", ["987", "1.230"]),
    ];
    for (delimiter, cells) in ambiguous {
        let refusal = read(delimiter, cells).unwrap_err().to_string();
        assert!(refusal.starts_with("line") && refusal.contains("decimals or thousands"), "{refusal}");
    }
    let clear = [
        (";", ["987,5", "1.234"], [987.5, 1_234.0]),
        (";", ["0.987", "1.234"], [0.987, 1.234]),
        (";", ["2,345", "1,234"], [2.345, 1.234]),
        (";", ["1.000.000", "1.234"], [1e6, 1_234.0]),
        ("\t", ["2.345", "1.230"], [2.345, 1.23]),
        ("\t", ["0", "1.230"], [0.0, 1.23]),
        (",", ["2", "1.234"], [2.0, 1.234]),
        (",", ["2.000", "1.230"], [2.0, 1.23]),
    ];
    for (delimiter, cells, expected) in clear {
        assert_eq!(read(delimiter, cells), Ok(expected.to_vec()), "{cells:?}");
    }
}

#[test]
fn more_series_than_the_limit_are_refused_with_it_and_never_averaged() {
    for header in ["time,pod,node,cpu", "time,name,zone,cpu"] {
        let row = |index: usize| format!("{},p{},n{},1\n", 60 + 60 * (index % 2), index / 2, index / 2 % 2);
        let text = format!("{header}\n{}", (0..2 * 100_001).map(row).collect::<String>());
        let refusal = loads(&text, SUM).unwrap_err().to_string();
        assert!(refusal.contains("over 100000 series") && !refusal.contains("--sum"), "{refusal}");
    }
}

#[test]
fn pods_that_last_for_one_row_are_added_up() {
    let jobs = "time,pod,node,cpu\n60,a,x,1\n60,b,x,2\n60,c,y,4\n120,d,x,1\n120,e,y,3\n120,f,y,5\n";
    assert_eq!(loads(jobs, SUM), Ok(vec![7.0, 9.0]));
}

#[test]
fn a_fault_is_named_with_its_line() {
    let faults = [
        ("1706691840,lots", "line 6: \"lots\" in column \"load\" is not a number"),
        ("\r\n\r\n1706691840,-1", "line 8: -1 in column \"load\" cannot be a load"),
        ("1706691840,1e99", "line 6"),
        ("1706691840,1,5", "line 6 has 3 cells where 2 are expected"),
        ("17066918", "line 6 has 1 cells"),
        ("Total,5", "line 6: \"Total\" is not a time"),
        ("1.70669E+09,5", "line 6: the time \"1.70669E+09\" has lost digits"),
        ("0,5", "line 6 (1970-01-01T00:00:00Z) is 19753 days away"),
        ("1706691600,7", "line 6 (2024-01-31T09:00:00Z) has the time of line 2"),
        ("1706691840,5 ms\n1706691900,5 MiB", "line 7: column \"load\" mixes the units s and B"),
    ];
    for (row, expected) in faults {
        let message = minutes(format!("{CLEAN}{row}\n")).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn what_is_ambiguous_or_not_a_history_is_refused() {
    let files = [
        ("", "empty"),
        ("time,load\n", "no line has both"),
        ("time,load\nnoon,1\n60,2\n", "after the header on line 1"),
        ("ts,load\n60,lots\n120,2\n", "line 2: \"lots\" in column \"load\" is not a number"),
        ("time,load\n01/02/2024 09:00,1\n", "day or the month first"),
        ("time,load\n60,\"1,250\"\n", "decimals or thousands"),
        ("time,load\n0,1\n600,2\n1200,3\n", "rows are 10m apart"),
        ("PK\u{3}\u{4}\u{14}\0", "spreadsheet"),
        ("{\"data\":", "not valid JSON"),
        (r#"{"data":{"resultType":"vector"}}"#, "instant query"),
        (r#"{"data":{"resultType":"matrix","result":[]}}"#, "matched no samples"),
        (
            r#"{"data":{"resultType":"matrix","result":[{"metric":{"pod":"a"},"values":[[1,"1"]]},{"metric":{"pod":"b"},"values":[[1,"1"]]}]}}"#,
            "several series",
        ),
    ];
    for (text, expected) in files {
        let message = minutes(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn too_many_bins_are_refused_before_any_is_allocated() {
    let rows: String = (0..40).map(|day| format!("{},1\n", day * 86_400)).collect();
    let table = SampleTable::read(rows.as_bytes(), &TimeZone::UTC).unwrap();
    assert!(
        table
            .load(Wanted::default())
            .unwrap()
            .bin(Span::seconds(1))
            .err()
            .unwrap()
            .to_string()
            .contains("the limit is 2000000")
    );
}

fn loads(text: &str, wanted: Wanted<'_>) -> Result<Vec<f32>, BadTrace> {
    let load = SampleTable::read(text.as_bytes(), &TimeZone::UTC)?.load(wanted)?;
    let step = load.spacing();
    Ok(load.bin(step)?.history.load().to_vec())
}

const SUM: Wanted<'_> = Wanted { name: None, series: None, sum: true };
const GROUPS: [&str; 4] = [
    r#"{"result":[{"data":[{"map":{"pod":"a"},"timestamps":[1706691600,1706691660,1706691720],"values":[1,2,4]},{"map":{"pod":"b"},"timestamps":[1706691600,1706691660,1706691720],"values":[9,8,7]}]}]}"#,
    r#"[{"id":7,"points":[[1706691600,1],[1706691660,2],[1706691720,4]]},{"id":8,"points":[[1706691600,9],[1706691660,8],[1706691720,7]]}]"#,
    r#"{"a":[{"t":1706691600,"v":1},{"t":1706691660,"v":2},{"t":1706691720,"v":4}],"b":[{"t":1706691600,"v":9},{"t":1706691660,"v":8},{"t":1706691720,"v":7}]}"#,
    r#"{"tables":[{"columns":[{"name":"time"},{"name":"vm"},{"name":"cpu"}],"rows":[[1706691600,"a",1],[1706691600,"b",9],[1706691660,"a",2],[1706691660,"b",8],[1706691720,"a",4],[1706691720,"b",7]]}]}"#,
];

#[test]
fn series_in_nested_groups_are_all_read_and_described_columns_have_their_names() {
    for text in GROUPS {
        assert_eq!(loads(text, SUM), Ok(vec![10.0, 10.0, 11.0]), "{text}");
        assert!(loads(text, Wanted::default()).unwrap_err().to_string().contains("--sum"), "{text}");
    }
    assert_eq!(
        loads(GROUPS[3], Wanted { name: Some("cpu"), series: Some("vm=b"), sum: false }),
        Ok(vec![9.0, 8.0, 7.0])
    );
}

#[test]
fn a_total_is_not_added_to_its_parts_and_a_row_for_each_request_is_counted() {
    let endpoints = "time,name,rps\n60,/,1\n60,/cart,2\n60,Aggregated,3\n120,/,4\n120,/cart,2\n120,Aggregated,6\n";
    assert_eq!(loads(endpoints, SUM), Ok(vec![3.0, 6.0]));
    let request = |second| format!("reqs,{0},1\nduration,{0},{second}.5\n", 1_706_691_600 + second);
    let log = format!("metric_name,timestamp,metric_value\n{}", [0, 0, 0, 2, 2].map(request).concat());
    assert_eq!(loads(&log, Wanted { series: Some("reqs"), ..Wanted::default() }), Ok(vec![3.0, 0.0, 2.0]));
    assert!(loads(&log, SUM).unwrap_err().to_string().contains("different metrics"));
}

#[test]
fn fuzzed_histories_give_a_load_or_a_message() {
    let samples: Vec<Vec<u8>> = DIALECTS.iter().chain(&GROUPS).map(|text| text.as_bytes().to_vec()).collect();
    crate::fuzz::run(&samples, 3_000, |_, bytes| {
        let Ok(table) = SampleTable::read(bytes, &TimeZone::UTC) else { return };
        for load in [Wanted::default(), SUM].into_iter().filter_map(|wanted| table.load(wanted).ok()) {
            let step = load.spacing().min(Span::DAY);
            let _ =
                load.bin(step).map(|trace| assert!(trace.history.load().iter().all(|it| it.is_nan() || *it >= 0.0)));
        }
    });
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn order_repeats_and_dialect_change_nothing(
        rows in prop::collection::vec(0..4_000_000_u32, 3..30).prop_flat_map(|loads| Just(loads.into_iter().enumerate().collect::<Vec<_>>()).prop_shuffle()),
        (delimiter, mark) in prop::sample::select(vec![(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
        ending in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        clock in 0..3,
    ) {
        let line = |&(minute, load): &(usize, u32)| {
            let time = jiff::Timestamp::from_second(1_706_691_600 + 60 * minute as i64).unwrap();
            let time = [time.as_second().to_string(), time.as_millisecond().to_string(), time.to_string()][clock as usize].clone();
            format!("{time}{delimiter}{}{mark}{:02}{ending}", load / 4, load % 4 * 25)
        };
        let text: String = rows.iter().chain(&rows[..2]).map(line).collect();
        let mut sorted = rows.clone();
        sorted.sort_unstable();
        let expected: Vec<f32> = sorted.iter().map(|(_, load)| *load as f32 / 4.0).collect();
        prop_assert_eq!(minutes(format!("time{delimiter}load{ending}{text}")), Ok(format!("28444860 {expected:?}")));
    }

    #[test]
    fn damage_gives_a_short_history_or_a_message(edits in prop::collection::vec((0..CLEAN.len(), prop::sample::select(b"0159,;.\t\n\r\"-+eE:/ {\xff\x00\xc3".to_vec())), 1..8)) {
        let mut bytes = CLEAN.as_bytes().to_vec();
        edits.into_iter().for_each(|(index, byte)| bytes[index] = byte);
        match SampleTable::read(bytes.as_slice(), &TimeZone::UTC).and_then(|table| table.load(Wanted::default())?.bin(Span::minutes(1))) {
            Ok(trace) => prop_assert!(trace.history.len() <= MAX_BINS && trace.history.load().iter().all(|load| load.is_nan() || *load >= 0.0)),
            Err(error) => prop_assert!(error.to_string().len() > 10),
        }
    }
}

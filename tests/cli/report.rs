//! The HTML pages, in headless Chromium.

use crate::*;

/// Counts the pixels drawn on each chart, zooms the first one in and out, and writes it all into the page's title.
const PROBE: &str = r#"<script>
const charts = [...document.querySelectorAll("canvas")], first = charts[0], box = first.getBoundingClientRect();
const pixels = (chart, red) => chart.getContext("2d").getImageData(0, 0, chart.width, chart.height).data.filter((value, at) => at % 4 == 0 && value == red).length;
const blue = first.getContext("2d").getImageData(0, 0, first.width, first.height).data.filter((value, at, all) => at % 4 == 0 && value < 40 && all[at + 2] > 150 && all[at + 3] > 200).length;
const span = () => first.dataset.view.split(" ").reduce((from, to) => to - from);
const seen = { blue, orange: charts.map((chart) => pixels(chart, 0xe6)), red: pixels(first, 0xd5), whole: span(), markup: document.querySelectorAll("img").length };
for (const [type, share] of [["pointerdown", 0.4], ["pointerup", 0.6]]) first.dispatchEvent(new PointerEvent(type, { clientX: box.left + share * box.width, bubbles: true }));
seen.zoomed = span();
first.dispatchEvent(new MouseEvent("dblclick"));
document.title = JSON.stringify({ ...seen, reset: span() });
</script>"#;

fn rendered(desk: &Desk) -> Option<(Value, String)> {
    browser::render(&desk.path().join("report.html"), PROBE)
}

#[test]
fn the_backtest_report_draws_marks_breaches_zooms_and_keeps_names_as_text() {
    let desk = Desk::new(5, |bin| office_hours(bin) * if bin == 600 { 3.0 } else { 1.0 });
    desk.write("load.csv", &desk.read("load.csv").replace("requests", "</script><img src=x>"));
    desk.run("backtest load.csv --model seasonal --report report.html").unwrap();
    assert!(!desk.read("report.html").contains("://"));
    let Some((seen, page)) = rendered(&desk) else { return };

    assert!(
        seen["orange"][0].as_u64() > Some(100)
            && seen["orange"][1].as_u64() > Some(10)
            && seen["red"].as_u64() > Some(10),
        "{seen}"
    );
    assert!(seen["blue"].as_u64() > Some(1_000), "the bound hides the capacity: {seen}");
    assert!(
        seen["zoomed"].as_f64().unwrap() < 0.3 * seen["whole"].as_f64().unwrap() && seen["reset"] == seen["whole"],
        "{seen}"
    );
    assert!(
        seen["markup"] == 0
            && page.contains("&lt;/script&gt;&lt;img src=x&gt;</span>")
            && page.contains("Cheapest HPA</td>")
    );
}

#[test]
fn the_evaluation_report_draws_forecasts_and_errors_by_step() {
    let desk = Desk::new(5, office_hours);
    desk.run("evaluate load.csv --model linear --horizon 4 --report report.html").unwrap();
    let Some((seen, page)) = rendered(&desk) else { return };
    assert!(
        seen["orange"][0].as_u64() > Some(100) && seen["orange"][1].as_u64() > Some(10) && page.contains("linear</td>"),
        "{seen}"
    );
}

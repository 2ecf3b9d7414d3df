//! The HTML pages, in headless Chromium.

use crate::*;

/// Points at the first chart, zooms it by mouse, touch and keys, and writes what it shows into the page's title.
const PROBE: &str = r#"<script>
const first = document.querySelector(".chart svg"), box = first.getBoundingClientRect();
const fire = (type, share, target = first) => target.dispatchEvent(new PointerEvent(type, { clientX: box.left + share * box.width, bubbles: true }));
const press = (key) => first.dispatchEvent(new KeyboardEvent("keydown", { key }));
const span = () => first.dataset.view.split(" ").reduce((from, to) => to - from);
const lines = (chart) => [...chart.querySelectorAll("[data-series]")].map((path) => [path.dataset.series, path.getBBox().width > 0, parseFloat(path.style.strokeWidth)]);
const seen = { lines: [...document.querySelectorAll(".chart svg")].map(lines), whole: span(), top: +first.dataset.top, markup: document.querySelectorAll("img").length };
seen.labels = [...first.querySelectorAll("text")].map((text) => text.textContent);
fire("pointermove", 0.5);
seen.pointed = document.querySelector("output").textContent;
const dot = first.querySelector('[data-series="Above the threshold"]')?.getPointAtLength(0);
if (dot) fire("pointermove", (dot.x + 4) / box.width);
seen.nearDot = document.querySelector("output").textContent;
fire("pointerdown", 0.1), fire("pointercancel", 0.1), fire("pointerup", 0.9, document.body), fire("pointerup", 0.9);
seen.scrolled = span();
fire("pointerdown", 0.1), fire("pointerup", 0.3);
Object.assign(seen, { zoomed: span(), zoomedTop: +first.dataset.top });
press("Escape");
seen.reset = span();
press("+");
document.title = JSON.stringify({ ...seen, keyed: span() });
</script>"#;

fn rendered(desk: &Desk) -> Option<(Value, String)> {
    browser::render(&desk.path().join("report.html"), "", PROBE)
}

#[test]
fn the_backtest_report_draws_each_line_names_values_in_local_time_zooms_and_keeps_names_as_text() {
    let desk = Desk::new(5, |bin| office_hours(bin) * if bin == 600 { 9.0 } else { 1.0 });
    let name = "</script><img src=x>";
    desk.write("load.csv", &desk.read("load.csv").replace("requests", name));
    desk.run("backtest load.csv --model seasonal --time-zone Asia/Kolkata --report report.html").unwrap();
    assert!(!desk.read("report.html").contains("://"));
    let Some((seen, page)) = rendered(&desk) else { return };
    let figure = |name: &str| seen[name].as_f64().unwrap();

    let [load, bound, capacity, breaches] = [0, 1, 2, 3].map(|index| &seen["lines"][0][index]);
    assert!(
        [load, bound, capacity].iter().all(|line| line[1] == true) && breaches[0] == "Above the threshold",
        "{seen}"
    );
    assert!(bound[2].as_f64() > capacity[2].as_f64().map(|width| width + 1.0), "one line hides the other: {seen}");
    let (labels, pointed) = (seen["labels"].to_string(), seen["pointed"].as_str().unwrap());
    assert!(labels.contains("img src=x") && labels.contains("Asia/Kolkata time"), "{labels}");
    // The middle of the chart is at about 05:00 UTC.
    assert!(pointed.starts_with("2023-11-18 1") && pointed.contains("Upper bound: "), "{pointed}");
    assert!(seen["nearDot"].as_str().unwrap().contains("Above the threshold: "), "{seen}");
    assert_eq!([figure("scrolled"), figure("reset"), 2.0 * figure("keyed")], [figure("whole"); 3]);
    assert!(figure("zoomed") < 0.3 * figure("whole") && figure("zoomedTop") < 0.7 * figure("top"), "{seen}");
    assert!(
        seen["markup"] == 0
            && page.contains("&lt;/script&gt;&lt;img src=x&gt;</button>")
            && page.contains("Cheapest HPA</td>")
    );
}

#[test]
fn the_evaluation_report_names_the_better_model_and_says_what_its_errors_are_of() {
    let desk = Desk::new(5, office_hours);
    desk.run("evaluate load.csv --model seasonal --horizon 6 --report report.html").unwrap();
    let Some((seen, page)) = rendered(&desk) else { return };
    assert!(seen["lines"][0][1][1] == true && seen["lines"][1][0][0] == "seasonal", "{seen}");
    for part in [r#""lead">seasonal is the best of these"#, "over the steps from 10m to 1h ahead.</li>", "<li>MAPE is"]
    {
        assert!(page.contains(part), "{part}");
    }
}

//! The survey's table in a terminal, and its page in Chromium.

use serde_json::json;
use tempfile::tempdir;

use super::{browser, own_flags, shop::Shop};

/// Sorts by cores both ways and by name, and follows a link there and back.
const USE: &str = r##"<script>
const table = [...document.querySelectorAll("table")].at(-1), names = () => [...table.tBodies].map((body) => body.rows[0].cells[0].textContent.slice(7));
const sorted = (text) => ([...table.rows[0].cells].find((heading) => heading.textContent == text).click(), names());
const seen = { first: names(), most: sorted("Cores"), least: sorted("Cores"), byName: sorted("Workload") };
const link = table.querySelector("td a");
link.click();
seen.there = document.activeElement.textContent == link.textContent;
document.activeElement.parentElement.querySelector("nav a").click();
seen.back = document.activeElement == link;
const chart = document.querySelector(".chart"), lines = () => chart.querySelectorAll("[data-series]").length;
seen.lines = [lines(), (chart.querySelector(".legend button").click(), lines())];
document.title = JSON.stringify(seen);
</script>"##;

/// Makes a thousand workloads of the page's own, before its script reads them.
const MULTIPLY: &str = r#"<script>{
const data = JSON.parse(document.getElementById("data").textContent), table = data.tables.at(-1), chart = data.charts[0];
const long = (index) => ["a-namespace-with-a-long-name/" + "x".repeat(40) + index, ...table.rows[chart.row].slice(1)];
table.rows = Array.from({ length: 1000 }, (_, index) => long(index));
table.remarks = table.rows.map(() => table.remarks.join("; "));
data.charts = table.rows.map((_, row) => ({ ...chart, row }));
document.getElementById("data").textContent = JSON.stringify(data);
}</script><script>"use strict";"#;

const LOOK: &str = r#"<script>
const cells = [...document.querySelectorAll("td, th")], drawn = () => [...document.querySelectorAll(".chart svg")].filter((chart) => chart.querySelector("[data-series]")).length;
const seen = {
  fits: document.documentElement.scrollWidth <= innerWidth && cells.every((cell) => cell.scrollWidth <= cell.clientWidth + 1),
  leads: [".totals b", ".bar"].every((part) => document.querySelector(part).getBoundingClientRect().bottom < innerHeight),
  paper: getComputedStyle(document.body).backgroundColor,
  drawn: drawn(),
};
dispatchEvent(new Event("beforeprint"));
seen.printed = drawn();
const filter = [...document.querySelectorAll("input")].at(-1), shown = (selector) => document.querySelectorAll(selector).length;
const filtered = (text) => ((filter.value = text), filter.dispatchEvent(new Event("input")), [shown(".chart:not([hidden])"), filter.nextSibling.textContent]);
seen.filtered = [filtered("x999 "), filtered("keep")];
document.body.replaceChildren();
document.title = JSON.stringify(seen);
</script>"#;

#[test]
fn the_table_and_the_page_lead_with_what_matters_and_fit_any_screen() {
    let (shop, folder) = (Shop::shared(), tempdir().unwrap());
    let others = "team!=pair,team!=batch,team!=events,team!=database,team!=young,team!=queue,team!=absolute";
    let flags = own_flags(shop, &format!("-l {others} --currency EUR --report survey.html"));
    let said = shop.survey(&folder, None, &flags).unwrap();
    let (totals, below) = said.split_once('\n').unwrap();
    assert!(totals.starts_with("Workloads: 3 to adopt, 0 to keep, 1 unknown. The pods request "), "{said}");
    assert!(below.lines().all(|line| line.chars().count() <= 120), "{said}");
    assert!(said.contains("in EUR: 23 for a core and 3 for a GiB") && said.contains("CPU use"), "{said}");
    assert!(shop.survey(&folder, None, &own_flags(shop, "-l team=wasteful -o wide")).unwrap().contains("Really ran"));

    let path = folder.path().join("survey.html");
    let html = std::fs::read_to_string(&path).unwrap();
    assert!(!html.contains("://"));
    let Some((seen, page)) = browser::render(&path, "", USE) else { return };
    assert_eq!(seen["first"], json!(["wasteful", "idle", "tight", "unsized"]));
    assert_eq!(seen["most"], json!(["wasteful", "tight", "idle", "unsized"]));
    assert_eq!(seen["least"], json!(["unsized", "idle", "tight", "wasteful"]));
    assert_eq!(seen["byName"], json!(["idle", "tight", "unsized", "wasteful"]));
    assert!(seen["there"] == true && seen["back"] == true, "{seen}");
    assert_eq!(seen["lines"], json!([4, 3]));
    assert!(page.contains("survey.idle.deployment.yaml</td>") && page.contains("data-heading=\"CPU\">1 → "));
    let top = page.split_once("<h1>").unwrap().1.split_once("<table>").unwrap().0;
    for part in [totals, "Cluster ", "Money in EUR", "The promise: ", "Requests that are too large: "] {
        assert!(top.contains(part), "{part} is not in {top}");
    }

    std::fs::write(&path, html.replace(r#"<script>"use strict";"#, MULTIPLY)).unwrap();
    // Headless Chromium is never narrower than 500 pixels.
    let dark_phone = "--window-size=500,900 --blink-settings=preferredColorScheme=0";
    for (flags, paper) in [("--window-size=1440,900", "rgb(255, 255, 255)"), (dark_phone, "rgb(18, 23, 30)")] {
        let (seen, _) = browser::render(&path, flags, LOOK).unwrap();
        let filtered = json!([[1, " 1 of 1000 rows"], [0, " No row matches."]]);
        let expected =
            json!({"fits": true, "leads": true, "paper": paper, "drawn": 4, "printed": 1_000, "filtered": filtered});
        assert_eq!(seen, expected, "{flags}");
    }

    // As in a hidden frame, where no chart has a width.
    std::fs::write(&path, html.replace("<body>", "<body hidden>")).unwrap();
    browser::render(&path, "", "<script>document.title = 'true'</script>").unwrap();
}

//! Reports as one self-contained page. All is drawn here as inline SVG; the script only shows and hides.
//!
//! `maud` escapes whatever is spliced in, and users' names go only into text, never into an id, a style or the script.

mod bench;
mod chart;
mod map;
mod network;
mod places;
mod run;
mod soak;
mod timeline;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::base::error::{Result, printable};
use crate::base::units::Time;
use crate::report::{Columns, Verdict};
use crate::tools::report::AnyReport;

/// The page may fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

/// What a kind of report puts on the page.
struct Section {
    /// The few numbers that matter, each with its name.
    figures: Vec<(&'static str, String)>,
    pictures: Markup,
}

pub fn page(reports: &[AnyReport]) -> Result<String> {
    let articles = reports.iter().map(article).collect::<Result<Vec<_>>>()?;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                link rel="icon" href="data:,";
                title { "oxcard: " (headline(&reports[0])) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                @for article in articles { (article) }
                footer { "Made by oxcard " (env!("CARGO_PKG_VERSION")) }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    Ok(page.into_string())
}

fn article(report: &AnyReport) -> Result<Markup> {
    let Section { figures, pictures } = match report {
        AnyReport::Run(run) => run::section(run)?,
        AnyReport::Plan(plan) => run::plan_section(plan)?,
        AnyReport::Soak(soak) => soak::section(soak),
        AnyReport::Restoration(bench) => bench::restoration(bench),
        AnyReport::Throughput(bench) => bench::throughput(bench),
        AnyReport::Udp(bench) => bench::udp(bench),
        #[cfg(unix)]
        AnyReport::Kernels(bench) => bench::kernels(bench),
    };
    let text = report.to_string();
    let text = text.split_once('\n').map_or("", |(_, rest)| rest.trim_start_matches('\n'));
    let details = html! { section { h2 { "In words" } pre { (text) } } };
    let failed = report.verdict() == Some(Verdict::Fail);
    Ok(html! {
        article {
            h1 {
                @if let Some(verdict) = report.verdict() { span.verdict.fail[failed] { (verdict) } " " }
                (headline(report))
            }
            dl.figures { @for (name, value) in figures { div { dt { (name) } dd { (value) } } } }
            @if failed { (details) (pictures) } @else { (pictures) (details) }
        }
    })
}

/// The first line of its text, less the verdict.
fn headline(report: &AnyReport) -> String {
    let (text, verdict) = (report.to_string(), report.verdict().map(|verdict| verdict.to_string()).unwrap_or_default());
    let first = text.lines().next().unwrap_or_default();
    printable(first.strip_prefix(&verdict).unwrap_or(first).trim_start())
}

/// Its first row is the headings.
fn table(columns: &Columns) -> Markup {
    html! {
        div.scroll { table {
            @for (place, row) in columns.rows.iter().enumerate() {
                tr { @for (column, cell) in row.iter().enumerate() {
                    @let number = column >= columns.words;
                    @if place == 0 { th.number[number] { (cell) } } @else { td.number[number] { (cell) } }
                } }
            }
        } }
    }
}

fn time(micros: f64) -> String {
    Time::from_reported(micros).to_string()
}

/// A coordinate, with no more digits than a screen can show.
fn px(value: f64) -> String {
    crate::base::units::trimmed(value, 1)
}

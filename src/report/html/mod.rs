//! Reports as one self-contained page. All is drawn here as inline SVG; the script only shows, hides and saves.
//!
//! `maud` escapes whatever is spliced in, and users' names go only into text, never into an id, a style or the script.

pub mod chart;
mod map;
mod network;
mod places;
pub mod run;
pub mod scatter;
mod timeline;
mod trace;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::base::error::printable;
use crate::base::units::trimmed;
use crate::report::{Columns, Verdict};

/// The page may fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

/// What a kind of report puts on the page.
pub struct Section {
    /// The few numbers that matter, each with its name.
    pub figures: Vec<(&'static str, String)>,
    pub pictures: Markup,
}

/// One report on a page.
pub struct Article {
    /// `None` for a report that only measures.
    pub verdict: Option<Verdict>,
    /// The report as it is printed. Its first line becomes the heading.
    pub text: String,
    pub section: Section,
}

/// The whole page. There must be at least one article.
pub fn page(articles: &[Article]) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                link rel="icon" href="data:,";
                title { "oxcard: " (articles[0].headline()) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                @for article in articles { (article.markup()) }
                footer { "Made by oxcard " (env!("CARGO_PKG_VERSION")) }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    page.into_string()
}

impl Article {
    fn markup(&self) -> Markup {
        let Section { figures, pictures } = &self.section;
        let body = self.text.split_once('\n').map_or("", |(_, rest)| rest.trim_start_matches('\n'));
        let details = html! { section { h2 { "In words" } pre { (body) } } };
        let failed = self.verdict == Some(Verdict::Fail);
        html! {
            article {
                h1 {
                    @if let Some(verdict) = self.verdict { span.verdict.fail[failed] { (verdict) } " " }
                    (self.headline())
                }
                dl.figures { @for (name, value) in figures { div { dt { (name) } dd { (value) } } } }
                // The text says what went wrong, so after a failure it comes first.
                @if failed { (details) (pictures) } @else { (pictures) (details) }
            }
        }
    }

    /// The first line of its text, less the verdict.
    fn headline(&self) -> String {
        let verdict = self.verdict.map(|verdict| verdict.to_string()).unwrap_or_default();
        let first_line = self.text.lines().next().unwrap_or_default();
        printable(first_line.strip_prefix(&verdict).unwrap_or(first_line).trim_start())
    }
}

/// `columns` as an HTML table, with its first row as the headings.
pub fn table(columns: &Columns) -> Markup {
    html! {
        div.scroll { table {
            @for (place, row) in columns.rows.iter().enumerate() {
                tr { @for (column, cell) in row.iter().enumerate() {
                    @let number = column >= columns.text_columns;
                    @if place == 0 { th.number[number] { (cell) } } @else { td.number[number] { (cell) } }
                } }
            }
        } }
    }
}

/// A coordinate, with no more digits than a screen can show.
fn px(value: f64) -> String {
    trimmed(value, 1)
}

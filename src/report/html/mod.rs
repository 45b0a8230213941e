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

use crate::base::units::trimmed;
use crate::report::{Block, Columns, Document, Verdict};

/// The page may fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

/// What a kind of report puts on the page.
pub struct Section {
    /// The few numbers that matter, each with its name.
    pub figures: Vec<(&'static str, String)>,
    /// What comes before the report's tables, and what after.
    pub pictures: Markup,
    pub more_pictures: Markup,
}

impl Section {
    pub fn new(figures: Vec<(&'static str, String)>, pictures: Markup) -> Self {
        Self { figures, pictures, more_pictures: Markup::default() }
    }
}

/// One report on a page.
pub struct Article {
    pub document: Document,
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
                title { "oxcard: " (articles[0].document.headline) }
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
        let Section { figures, pictures, more_pictures } = &self.section;
        let Document { verdict, headline, blocks, .. } = &self.document;
        let body = html! {
            section.document { @for block in blocks { @match block {
                Block::Paragraph(paragraph) => p { (paragraph) },
                Block::Columns(columns) => (table(columns)),
            } } }
        };
        let failed = *verdict == Some(Verdict::Fail);
        html! {
            article {
                h1 { @if let Some(verdict) = verdict { span.verdict.fail[failed] { (verdict) } " " } (headline) }
                dl.figures { @for (name, value) in figures { div { dt { (name) } dd { (value) } } } }
                // The rows say what went wrong, so after a failure they come first.
                @if failed { (body) (pictures) } @else { (pictures) (body) }
                (more_pictures)
            }
        }
    }
}

pub fn table(columns: &Columns) -> Markup {
    let is_number = |column: usize| columns.holds_numbers(column);
    html! {
        div.scroll.rows[columns.headings.is_empty()] { table {
            tr { @for (column, cell) in columns.headings.iter().enumerate() { th.number[is_number(column)] { (cell.shown) } } }
            @for row in &columns.rows {
                tr { @for (column, cell) in row.iter().enumerate() { td.number[is_number(column)] { (cell.shown) } } }
            }
        } }
    }
}

/// A coordinate, with no more digits than a screen can show.
fn px(value: f64) -> String {
    trimmed(value, 1)
}

//! Verdicts as JUnit XML, which CI systems show as tests.

use maud::{PreEscaped, html};

use super::Verdict;
use crate::base::error::printable;

pub struct TestCase {
    pub name: String,
    /// `None` for a report that only measures.
    pub verdict: Option<Verdict>,
    pub seconds: Option<f64>,
    /// Its first line is the message of a failure.
    pub text: String,
}

/// One suite, which has the name of the `command`.
pub fn document(command: &str, cases: &[TestCase]) -> String {
    let suite = format!("oxcard {command}");
    let with = |verdict| cases.iter().filter(|case| case.verdict == verdict).count();
    // XML has no way to write most control characters.
    let lines = |text: &str| Vec::from_iter(text.lines().map(printable)).join("\n");
    let message = |case: &TestCase| printable(case.text.lines().next().unwrap_or_default());
    let document = html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites {
            testsuite name=(suite) tests=(cases.len()) failures=(with(Some(Verdict::Fail))) errors="0" skipped=(with(None)) {
                @for case in cases {
                    testcase classname=(suite) name=(printable(&case.name)) time=[case.seconds.map(|it| format!("{it:.3}"))] {
                        @match case.verdict {
                            Some(Verdict::Pass) => system-out { (lines(&case.text)) },
                            Some(Verdict::Fail) => failure message=(message(case)) { (lines(&case.text)) },
                            None => skipped message="it measures, and has no verdict" {},
                        }
                    }
                }
            }
        }
    };
    document.into_string() + "\n"
}
